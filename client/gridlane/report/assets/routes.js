// The routes of one pair in one period (Tables 4, 8 and 9), and the battery along the chosen one (Figure 9).
"use strict";

class RouteBrowser {
  constructor(routes, report) {
    Object.assign(this, { routes, report, chosen: null, chargers: new Set(routes.chargers) });
    byId("pair").append(...routes.pairs.map((pair) => element("option", {}, `${pair.from} → ${pair.to}`)));
    byId("pair").onchange = () => this.draw();
    onResize(byId("routes"), () => this.draw());
  }

  /** Nodes alone cannot tell parallel roads apart, so the roads are named too. */
  describe({ nodes, roads }) {
    const steps = roads.map((road, step) => (this.chargers.has(road) ? ` (plugs in at ${road})` : ` → ${nodes[step + 1]}`));
    return [nodes[0] + steps.join(""), `by ${roads.join(", ")}`];
  }

  draw() {
    const pair = this.routes.pairs[byId("pair").selectedIndex];
    const routes = pair.routes.filter((route) => route.period === this.report.period);
    const charging = routes.filter((route) => route.energy_kwh.length);
    const name = (route) => JSON.stringify([route.class, route.roads]);
    const shown = charging.find((route) => name(route) === this.chosen) ?? charging.find((route) => route.energy_kwh.some(Boolean)) ?? charging[0];
    const rows = routes.map((route) => {
      const [path, detail] = this.describe(route);
      const choose = () => {
        this.chosen = name(route);
        this.draw();
      };
      const label = charging.includes(route) ? element("button", { className: "link", onclick: choose }, path) : path;
      const energy = route.energy_kwh.length ? route.energy_kwh.reduce((sum, kwh) => sum + kwh) : null;
      const figures = [route.trips, route.time_min, route.cost, energy === null ? null : route.payment, energy];
      return element(
        "tr",
        { className: route === shown ? "chosen" : "" },
        element("td", {}, route.class),
        element("td", {}, label, element("div", { className: "soft" }, detail)),
        ...figures.map((value) => element("td", { className: "number" }, formatNumber(value))),
      );
    });
    const none = element("tr", {}, element("td", { colSpan: 7 }, "The result lists no route for this trip in this period."));
    byId("route-rows").replaceChildren(...(rows.length ? rows : [none]));
    byId("battery").hidden = !shown;
    return shown && this.drawBattery(shown, pair);
  }

  drawBattery(route, pair) {
    const box = byId("chart-battery");
    const modelled = route.soc.length > 0;
    byId("battery-caption").textContent =
      `${route.class}, ${pair.from} → ${pair.to} at ${this.report.periods[route.period]}: the route marked above. ` +
      (modelled ? "Choose another there." : "This case has no battery model.");
    const nodes = route.nodes.map(plotText);
    const energy = {
      type: "bar",
      name: "Energy taken",
      x: route.roads.map((_, step) => step + 0.5),
      y: route.energy_kwh,
      width: 0.6,
      customdata: route.roads.map(plotText),
      marker: { color: "#e69f00" },
      hovertemplate: "%{customdata}: %{y:.4~r} kWh<extra></extra>",
    };
    const charge = {
      type: "scatter",
      mode: "lines+markers",
      name: "State of charge",
      y: route.soc.map((share) => 100 * share),
      yaxis: "y2",
      customdata: nodes,
      line: { color: "#0072b2" },
      hovertemplate: "%{customdata}: %{y:.1f}%<extra></extra>",
    };
    const step = labelStep(route.nodes, box.clientWidth);
    const ticks = nodes.map((_, place) => place).filter((place) => place % step === 0);
    const upper = { domain: [0.5, 1], title: { text: "SOC (%)", standoff: 8, font: { size: 12 } }, gridcolor: "#e8ecf0", automargin: true };
    return drawChart(box, modelled ? [charge, energy] : [energy], {
      hovermode: "closest",
      uirevision: JSON.stringify(route.roads),
      xaxis: { title: { text: "Node" }, tickvals: ticks, ticktext: ticks.map((place) => nodes[place]), range: [-0.2, nodes.length - 0.8], zeroline: false, showgrid: true },
      yaxis: { title: { text: "Energy (kWh)" }, domain: [0, modelled ? 0.42 : 1], rangemode: "nonnegative" },
      ...(modelled ? { yaxis2: upper } : {}),
    });
  }
}

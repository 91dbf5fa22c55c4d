// The charts of one run, from what the coordinator holds: residuals, loads and prices.
"use strict";

const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#1c2530"]; // Okabe and Ito's
const DASHES = ["solid", "dash", "dot", "dashdot"];

/** `station` is the one to draw alone, or "" for all. */
function drawRun(run, station) {
  const periods = run.interface.periods.map(plotText);
  const rounds = run.history.map((record) => String(record.round));
  const column = (name) => run.history.map((record) => record[name]);
  const line = (name, x, y, style) => ({
    name: plotText(name),
    x,
    y,
    mode: x.length <= 24 ? "lines+markers" : "lines",
    marker: { size: 5 },
    line: { color: COLOURS[style], dash: DASHES[style % DASHES.length] },
    hovertemplate: "%{y:.4~g}",
  });
  const draw = (name, traces, x, y, more = {}) => {
    const box = byId(`chart-${name}`);
    box.parentNode.hidden = traces.length === 0;
    const yaxis = { title: { text: y }, ...more };
    const layout = { xaxis: { type: "category", title: { text: x } }, yaxis, barmode: "stack", uirevision: run.id };
    if (traces.length) drawChart(box, traces, layout);
  };
  const across = (series, combine) => periods.map((_, period) => combine(Object.values(series).map((row) => row[period])));
  const sum = (values) => values.reduce((total, value) => total + value, 0);

  /** A line for each of a few stations; for many, their median and range. */
  const stations = (series) => {
    const rows = Object.entries(series).filter(([name]) => !station || name === station);
    if (rows.length <= COLOURS.length) return rows.map(([name, y], style) => line(name, periods, y, style));
    const rank = (share) => across(series, (values) => {
      const [sorted, place] = [values.sort((a, b) => a - b), share * (values.length - 1)];
      return (sorted[Math.floor(place)] + sorted[Math.ceil(place)]) / 2;
    });
    const band = { fill: "tonexty", fillcolor: "rgba(86,180,233,0.2)" };
    return [
      line("Lowest", periods, rank(0), 4),
      { ...line("Highest", periods, rank(1), 4), ...band },
      line(`Median of ${rows.length}`, periods, rank(0.5), 0),
    ];
  };

  const coordinated = run.options.case >= 3;
  const residuals = [
    line("Primal", rounds, column("primal_residual_mw"), 0),
    line("Dual", rounds, column("dual_residual_mw"), 1),
    { ...line("Tolerance", rounds, column("tolerance_mw"), 6), mode: "lines" },
  ];
  const totals = [
    line("Drawn by drivers", periods, across(run.tso_loads_mw, sum), 0),
    line("Planned by the grid", periods, across(run.dso_loads_mw, sum), 1),
  ];
  const times = [["Road operator", "tso_seconds"], ["Grid operator", "dso_seconds"]].map(([name, key], style) => (
    { type: "bar", name, x: rounds, y: column(key), marker: { color: COLOURS[style] }, hovertemplate: "%{y:.3~r} s" }
  ));
  draw("residuals", coordinated ? residuals : [], "Round", "Residual (MW)", { type: "log", exponentformat: "power", dtick: 1 });
  draw("total", totals, "Period", "Load (MW)", { rangemode: "tozero" });
  draw("loads", stations(run.tso_loads_mw), "Period", "Load (MW)", { rangemode: "tozero" });
  draw("prices", coordinated ? stations(run.prices_per_mwh) : [], "Period", "Price (currency/MWh)");
  draw("times", times, "Round", "Time (s)");
}

// Draws the page from its data, and keeps all that shows one period in step with the slider.
"use strict";

(async () => {
  const report = JSON.parse(byId("data").textContent);
  const followers = [];
  const breathe = () => new Promise((resume) => setTimeout(resume));

  const slider = byId("period");
  const showPeriod = () => {
    report.period = +slider.value;
    const label = report.periods[report.period];
    byId("period-label").textContent = label;
    slider.setAttribute("aria-valuetext", label);
    for (const span of document.querySelectorAll(".at-period")) span.textContent = slider.max > 0 ? ` at ${label}` : "";
    for (const redraw of followers) redraw();
  };
  if (slider) {
    byId("period-label").style.width = `${largest(report.periods.map((label) => label.length)) + 1}ch`; // the slider must not move
    let frame;
    slider.oninput = () => {
      cancelAnimationFrame(frame);
      frame = requestAnimationFrame(showPeriod);
    };
    showPeriod();
  }

  const follow = (redraw) => {
    followers.push(redraw);
    return redraw();
  };
  for (const [key, network] of Object.entries(report.maps ?? {})) {
    if (!network) continue;
    const map = new NetworkMap(byId(`map-${key}`), network, report);
    follow(() => map.draw());
  }
  await new Promise((resume) => addEventListener("DOMContentLoaded", resume)); // Plotly comes last in the page
  for (const [key, { data, layout }] of Object.entries(report.figures)) {
    await breathe(); // the page answers while the charts further down are drawn
    const box = byId(`chart-${key}`);
    const draw = () => {
      const traces = data.map(({ y_by_period, ...trace }) => (y_by_period ? { ...trace, y: y_by_period[report.period] } : trace));
      return drawChart(box, traces, structuredClone(layout));
    };
    onResize(box, draw);
    await (data.some((trace) => trace.y_by_period) ? follow(draw) : draw());
  }
  if (report.routes) {
    const routes = new RouteBrowser(report.routes, report);
    await follow(() => routes.draw());
  }
  document.body.dataset.drawn = "true";
})();

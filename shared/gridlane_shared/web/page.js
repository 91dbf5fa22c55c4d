// What the report and the console share. Names come from users: they reach a page only as text nodes,
// and a chart only through plotText.
"use strict";

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Plotly reads tags, entities and %{templates} in any text. */
function plotText(text) {
  return text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function formatNumber(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential(1);
  const precision = Math.abs(value) >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en-US", precision).replace("-", "−");
}

/** The step between labelled categories at which the labels stay level and apart. */
function labelStep(labels, width) {
  const longest = labels.reduce((most, label) => Math.max(most, label.length), 1);
  const room = Math.max(1, Math.floor((width - 90) / (7 * longest + 10)));
  const step = Math.ceil(labels.length / room);
  const divisors = [1, 2, 3, 4, 6, 8, 12, 16, 24].filter((even) => even >= step && labels.length % even === 0);
  return divisors[0] < 2 * step ? divisors[0] : step;
}

function drawChart(box, data, layout) {
  const axis = (own = {}) => ({
    automargin: true,
    gridcolor: "#e8ecf0",
    zerolinecolor: "#aeb8c2",
    exponentformat: "none",
    separatethousands: true,
    ...own,
    title: { standoff: 8, font: { size: 12 }, ...own.title },
  });
  const xaxis = axis({ showgrid: false, ticks: "outside", tickcolor: "#aeb8c2", ...layout.xaxis });
  if (xaxis.type === "category") {
    // Plotly keeps categories in a plain object, where "constructor" and its like are already taken.
    const labels = data[0].x.map((label) => (label in {} ? `${label}\u200b` : label));
    data = data.map((trace) => ({ ...trace, x: labels }));
    const rowNames = (layout.yaxis.ticktext ?? []).map((name) => 6 * name.length);
    const width = box.clientWidth - Math.max(0, ...rowNames);
    const step = labelStep(labels, width);
    // Periods and rounds can be counted between labels. Names cannot, so they turn to make room.
    const turned = layout.meta === "names" && step > 1 && 15 * labels.length < width - 120;
    Object.assign(xaxis, turned ? { tickangle: -90, dtick: 1 } : { tickangle: 0, dtick: step });
  }
  const whole = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#39444f" },
    margin: { l: 50, r: 20, t: 12, b: 40 },
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1.02, yanchor: "bottom", maxheight: 0.4 },
    showlegend: true,
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    modebar: { orientation: "v" },
    uirevision: true,
    width: box.clientWidth,
    height: box.clientHeight,
    ...layout,
    xaxis,
    yaxis: axis(layout.yaxis),
  };
  // Only these buttons: Plotly's own set can offer to upload the chart.
  const buttons = [["toImage", "resetScale2d"]];
  const picture = { filename: box.id, scale: 3 };
  const config = { displaylogo: false, modeBarButtons: buttons, typesetMath: false, toImageButtonOptions: picture };
  return Plotly.react(box, data, whole, config);
}

/** Call `redraw` whenever the width of `box` changes. */
function onResize(box, redraw) {
  let width = box.clientWidth;
  new ResizeObserver(() => {
    if (box.clientWidth === width || box.clientWidth === 0) return;
    width = box.clientWidth;
    requestAnimationFrame(redraw);
  }).observe(box);
}

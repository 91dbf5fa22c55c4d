// One network drawn as SVG, in screen coordinates, so that lines and labels keep their size under zoom.
"use strict";

const PADDING = 26;
const MARK_SHAPES = {
  Substation: "M-1,-1H1V1H-1Z",
  Station: "M0,-1.2L1.1,0.8H-1.1Z",
  Charger: "M0,-1.2L1.1,0.8H-1.1Z",
  Generator: "M0,-1.3L1.3,0L0,1.3L-1.3,0Z",
  "Solar or wind": "M0,-1.4L0.4,-0.4L1.4,0L0.4,0.4L0,1.4L-0.4,0.4L-1.4,0L-0.4,-0.4Z",
  Storage: "M-1.3,-0.6H1.3V0.6H-1.3Z",
};
const LABEL_WAYS = [[0, -1], [0.8, -0.8], [-0.8, -0.8], [-1, 0], [1, 0], [0, 1], [-0.8, 0.8], [0.8, 0.8]];
const MARK_COLOURS = { Substation: "#1c2530", Station: "#0072b2", Charger: "#0072b2" };

function svgElement(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function markShape(kind, x, y, size) {
  const transform = `translate(${x},${y}) scale(${size})`;
  const fill = MARK_COLOURS[kind] ?? "#009e73";
  return svgElement("path", { d: MARK_SHAPES[kind], transform, fill, stroke: "#fff", "stroke-width": 0.15 });
}

const ring = (cx, cy, r) => svgElement("circle", { cx, cy, r, fill: "none", stroke: "#000", "stroke-width": r > 5 ? 1.6 : 0.9 });
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);

/** Where everything lies in a box `width` wide, seen through `camera`. Both runs' views share it. */
class Geometry {
  constructor(network, width, camera) {
    const { nodes, links, shape } = network;
    const [spanX, spanY] = [largest(nodes.x), largest(nodes.y)];
    const tallest = Math.min(nodes.id.length > 100 ? 680 : 400, 1.5 * width);
    let [scaleX, scaleY] = [(width - 2 * PADDING) / (spanX || 1e-9), (tallest - 2 * PADDING) / (spanY || 1e-9)];
    if (shape === "tree") [scaleX, scaleY] = [Math.min(scaleX, 110), Math.min(scaleY, 48)];
    else scaleX = scaleY = Math.min(scaleX, scaleY);
    this.width = width;
    this.height = Math.max(120, Math.round(spanY * scaleY + 2 * PADDING));
    const see = (place, size, centre) => (place + size * (0.5 - centre)) * camera.zoom + size / 2;
    this.x = nodes.x.map((x) => see((x - spanX / 2) * scaleX, width, camera.x));
    this.y = nodes.y.map((y) => see((y - spanY / 2) * scaleY, this.height, camera.y));

    const lengths = links.ends.map(([a, b]) => Math.hypot(this.x[a] - this.x[b], this.y[a] - this.y[b]));
    const typical = lengths.filter(Boolean).sort((a, b) => a - b);
    const spacing = shape === "tree" ? Math.min(scaleX, scaleY) * camera.zoom : (typical[typical.length >> 1] ?? 60);
    this.spacing = spacing;
    this.widest = clamp(spacing / (network.directed ? 7 : 5), 2.4, network.directed ? 8 : 5);
    this.radius = network.directed ? clamp(spacing / 14, 0, 4.5) : clamp(spacing / 3.6, 2.2, 7);
    this.lines = this.route(network);
    this.marks = this.placeMarks(network);
  }

  /** One symbol for each kind of equipment at a node, in a row below it. */
  placeMarks({ marks, directed }) {
    const kinds = new Map();
    for (const { node, kind } of marks) kinds.set(node, (kinds.get(node) ?? new Set()).add(kind));
    const small = directed ? clamp(this.spacing / 5, 4, 6) : clamp(this.spacing / 5, 2.6, 4.5);
    return [...kinds].flatMap(([node, own]) => [...own].map((kind, rank) => ({
      kind,
      x: this.x[node] + this.radius + small * (0.9 + 2.6 * rank),
      y: this.y[node] + this.radius + small,
      size: kind === "Substation" ? 4.5 : small,
    })));
  }

  /** Each link's corners. Links between the same two nodes lie side by side, each on its own right. */
  route({ links, shape, directed }) {
    const sizes = new Map();
    const ranks = links.ends.map((ends) => {
      const key = String(directed ? ends : [...ends].sort());
      sizes.set(key, (sizes.get(key) ?? 0) + 1);
      return sizes.get(key) - 1;
    });
    return links.ends.map(([a, b], link) => {
      if (!directed && this.x[a] > this.x[b]) [a, b] = [b, a];
      const [x1, y1, x2, y2] = [this.x[a], this.y[a], this.x[b], this.y[b]];
      if (shape === "tree") return [[x1, y1], [x1, y2], [x2, y2]];
      const length = Math.hypot(x2 - x1, y2 - y1);
      const lane = this.widest * (this.spacing > 60 ? 1.3 : 1.05);
      if (length === 0) {
        const side = a === b ? lane * (ranks[link] + 2) : 0;
        return [[x1, y1], [x1 + side, y1], [x1 + side, y1 - side], [x1, y1 - side], [x1, y1]];
      }
      const middle = directed && sizes.has(String([b, a])) ? -0.5 : ((sizes.get(String([a, b])) ?? 1) - 1) / 2;
      const offset = (ranks[link] - middle) * lane;
      const [alongX, alongY] = [(x2 - x1) / length, (y2 - y1) / length];
      const inset = Math.min(length / 4, 2.5 * Math.abs(offset));
      const beside = (x, y, ahead) => [x + alongX * ahead - alongY * offset, y + alongY * ahead + alongX * offset];
      return offset ? [[x1, y1], beside(x1, y1, inset), beside(x2, y2, -inset), [x2, y2]] : [[x1, y1], [x2, y2]];
    });
  }

  /** The centre, length and direction of a link's main stretch. */
  stretch(link) {
    const line = this.lines[link];
    const [[x1, y1], [x2, y2]] = line.length === 2 ? line : line.slice(1, 3);
    const length = Math.hypot(x2 - x1, y2 - y1);
    return { x: (x1 + x2) / 2, y: (y1 + y2) / 2, length, dx: (x2 - x1) / (length || 1), dy: (y2 - y1) / (length || 1) };
  }

  shows(x, y, margin = 0) {
    return x > -margin && x < this.width + margin && y > -margin && y < this.height + margin;
  }

  /** The node or link under the pointer, as {on, index}, or null. */
  nearest(x, y, nodeReach) {
    let [best, reach] = [null, nodeReach];
    this.x.forEach((nodeX, index) => {
      const distance = Math.hypot(nodeX - x, this.y[index] - y);
      if (distance < reach) [best, reach] = [{ on: "nodes", index }, distance];
    });
    if (best) return best;
    reach = 12;
    this.lines.forEach((_, index) => {
      const part = this.stretch(index);
      const along = clamp((x - part.x) * part.dx + (y - part.y) * part.dy, -part.length / 2, part.length / 2);
      const distance = Math.hypot(part.x + along * part.dx - x, part.y + along * part.dy - y);
      if (distance < reach) [best, reach] = [{ on: "links", index }, distance];
    });
    return best;
  }

  /** As many names as fit without touching each other or a node. None where the drawing is crowded. */
  labels({ nodes, links, directed }) {
    const visible = nodes.id.map((_, node) => node).filter((node) => this.shows(this.x[node], this.y[node]));
    if (visible.length > (this.width * this.height) / (directed ? 3600 : 1200)) return [];
    const r = this.radius;
    const taken = visible.map((node) => [this.x[node] - r, this.y[node] - r, 2 * r, 2 * r]);
    for (const { x, y, size } of this.marks) taken.push([x - size, y - size, 2 * size, 2 * size]);
    const leaving = nodes.id.map(() => []);
    links.ends.forEach((ends, link) => {
      for (const node of ends) {
        const [x, y, line] = [this.x[node], this.y[node], this.lines[link]];
        const outward = line[0][0] === x && line[0][1] === y ? line : line.toReversed();
        const next = outward.map((point) => [point[0] - x, point[1] - y]).find((step) => Math.hypot(...step) > 0.5);
        if (next) leaving[node].push(next.map((part) => part / Math.hypot(...next)));
      }
    });
    const placed = [];
    const ruler = element("canvas").getContext("2d");
    ruler.font = `11px ${getComputedStyle(document.body).fontFamily}`;
    const place = (name, spots, style) => {
      const text = name.length > 20 ? `${name.slice(0, 19)}…` : name;
      const width = ruler.measureText(text).width;
      const touches = (x, y) => taken.some(([l, t, w, h]) => x < l + w + 2 && l < x + width + 2 && y < t + h && t < y + 11);
      const spot = spots(width)
        .map(([x, y]) => [clamp(x, 2, this.width - width - 2), clamp(y, 1, this.height - 13)])
        .find(([x, y]) => !touches(x, y));
      if (!spot) return;
      taken.push([...spot, width, 11]);
      placed.push({ text, x: spot[0], y: spot[1] + 9, style });
    };
    for (const node of visible) {
      const [x, y, gap] = [this.x[node], this.y[node], r + 4];
      const towards = (width, [dx, dy]) => [x + dx * gap + (Math.sign(dx) - 1) * width / 2, y + dy * gap + (Math.sign(dy) - 1) * 5.5];
      const free = (way) => -largest(leaving[node].map(([dx, dy]) => 1 + (dx * way[0] + dy * way[1]) / Math.hypot(...way)));
      const roomy = (way) => Math.min(free(way), -1.3); // any way clear of the links by 70° is as good as another
      const ways = LABEL_WAYS.toSorted((a, b) => roomy(b) - roomy(a)).slice(0, 6);
      place(nodes.id[node], (width) => ways.map((way) => towards(width, way)), "");
    }
    if (directed && links.id.length <= 12) {
      links.id.forEach((name, link) => {
        const { x, y, dx, dy } = this.stretch(link);
        if (!this.shows(x, y)) return;
        const beside = (width, side) => [x - side * dy * (width / 2 + 10) - width / 2, y + side * dx * 16 - 5];
        place(name, (width) => [beside(width, 1), beside(width, -1)], "italic");
      });
    }
    return placed;
  }
}

/** Fill `svg` with the network. `look` gives each element's colour and weight. */
function drawNetwork(svg, network, geometry, look) {
  const { radius, widest } = geometry;
  const fixed = (point) => point.map((value) => value.toFixed(1));
  const links = svgElement("g", { class: "links" });
  for (const link of look.linkOrder) {
    const { x, y, dx, dy, length } = geometry.stretch(link);
    if (!geometry.shows(x, y, length + geometry.height)) continue;
    const width = Math.max(network.directed ? 1.1 : 1.3, widest * (0.3 + 0.7 * look.linkWeight(link)));
    const colour = look.linkColour(link);
    const d = `M${geometry.lines[link].map(fixed).join("L")}`;
    links.append(svgElement("path", { d, stroke: colour, "stroke-width": width.toFixed(2), "data-link": link }));
    if (network.directed && length > 28 && geometry.spacing > 36) {
      const size = 0.5 * width + clamp(geometry.spacing / 20, 2.5, 4);
      const corners = [[1.3, 0], [-0.7, 1], [-0.7, -1]].map(([on, off]) => [x + size * (on * dx - off * dy), y + size * (on * dy + off * dx)]);
      links.append(svgElement("polygon", { points: corners.map(fixed).join(" "), fill: colour }));
    }
  }
  const nodes = svgElement("g", { class: "nodes" });
  for (const node of radius > 1.5 ? look.nodeOrder : []) {
    const [cx, cy] = [geometry.x[node], geometry.y[node]];
    if (!geometry.shows(cx, cy, radius)) continue;
    const edge = { stroke: "#55616e", "stroke-width": radius > 3 ? 0.8 : 0.3 };
    nodes.append(svgElement("circle", { cx, cy, r: radius, fill: look.nodeColour(node), ...edge, "data-node": node }));
  }
  const marks = svgElement("g", { class: "marks" }, ...geometry.marks.map(({ kind, x, y, size }) => markShape(kind, x, y, size)));
  const rings = look.broken.map((node) => ring(geometry.x[node], geometry.y[node], radius + (radius > 3 ? 2.6 : 1.2)));
  const labels = geometry.labels(network).map(({ text, x, y, style }) => svgElement("text", { x, y, "font-style": style || "normal" }, text));
  svg.setAttribute("height", geometry.height);
  svg.setAttribute("viewBox", `0 0 ${geometry.width} ${geometry.height}`);
  svg.replaceChildren(links, nodes, svgElement("g", { class: "broken" }, ...rings), marks, ...labels);
}

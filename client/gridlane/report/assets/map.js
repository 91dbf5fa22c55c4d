// A map's colours, controls and tooltip. It has one view for each run, and they move together.
"use strict";

const NO_VALUE = "#b3bcc5";

function rampColour(ramp, share) {
  const position = clamp(share, 0, 1) * (ramp.length - 1);
  const stop = Math.min(Math.floor(position), ramp.length - 2);
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  const mix = (at) => channel(ramp[stop], at) * (stop + 1 - position) + channel(ramp[stop + 1], at) * (position - stop);
  return `rgb(${[1, 3, 5].map((at) => Math.round(mix(at)))})`;
}

const withUnit = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
const formatCell = (layer, value) => (layer.unit === "p.u." && value !== null ? value.toFixed(4) : formatNumber(value));

class NetworkMap {
  constructor(figure, network, report) {
    Object.assign(this, { figure, network, report, found: null });
    this.layer = network.layers[0];
    this.camera = { zoom: 1, x: 0.5, y: 0.5 };
    this.tip = figure.appendChild(element("div", { className: "tip", hidden: true }));
    this.views = network.runs.map((label) => {
      const svg = svgElement("svg", { role: "img", "aria-label": `${network.nouns.links} network: ${label}` });
      const worst = element("span");
      const heading = element("h4", {}, network.runs.length > 1 ? `${label} ` : "", worst);
      figure.querySelector(".views").append(element("div", { className: "view" }, heading, svg));
      this.follow(svg);
      return { svg, worst };
    });
    const choice = figure.querySelector(".layer");
    choice.append(...network.layers.map((layer) => element("option", {}, layer.name)));
    choice.onchange = () => {
      this.layer = network.layers[choice.selectedIndex];
      this.draw();
    };
    for (const button of figure.querySelectorAll("[data-zoom]")) button.onclick = () => this.zoom(+button.dataset.zoom);
    figure.querySelector(".find").oninput = (event) => this.find(event.target);
    onResize(figure, () => this.draw());
  }

  value(layer, run, index) {
    const row = layer.values[run][index];
    return Array.isArray(row) ? row[this.report.period] : row;
  }

  /** From 0 to 1, and beyond where the scale is capped. Null where there is no value. */
  darkness(run, index) {
    const value = this.value(this.layer, run, index);
    const [low, high] = this.layer.span;
    return value === null ? null : (this.layer.low_is_dark ? high - value : value - low) / (high - low);
  }

  look(run) {
    const { network, layer } = this;
    const darkness = layer ? network[layer.on].id.map((_, index) => this.darkness(run, index)) : [];
    const colour = (index) => (darkness[index] === null ? NO_VALUE : rampColour(this.report.ramp, darkness[index]));
    const between = (link) => rampColour(this.report.ramp, network.links.ends[link].reduce((sum, end) => sum + darkness[end] / 2, 0));
    const order = (on) => {
      const indices = network[on].id.map((_, index) => index);
      return layer?.on === on ? indices.sort((a, b) => (darkness[a] ?? -1) - (darkness[b] ?? -1)) : indices;
    };
    const flow = network.layers.find((other) => other.sets_width);
    const most = flow && largest(flow.span.map(Math.abs));
    return {
      linkOrder: order("links"),
      nodeOrder: order("nodes"),
      linkColour: layer?.on === "links" ? colour : layer?.tints_links ? between : () => NO_VALUE,
      nodeColour: layer?.on === "nodes" ? colour : () => "#fff",
      linkWeight: (link) => (flow ? Math.min(1, Math.abs(this.value(flow, run, link)) / most) : 0),
      broken: network.broken?.[run][this.report.period] ?? [],
    };
  }

  draw() {
    const { network, layer } = this;
    this.geometry = new Geometry(network, this.views[0].svg.parentNode.clientWidth, this.camera);
    this.views.forEach(({ svg, worst }, run) => {
      const look = this.look(run);
      drawNetwork(svg, network, this.geometry, look);
      svg.classList.toggle("zoomed", this.camera.zoom > 1);
      if (this.found) {
        const { x, y } = this.place(this.found);
        svg.querySelector(".marks").after(svgElement("circle", { class: "found", cx: x, cy: y, r: 16 }));
      }
      if (!layer) return;
      const index = (layer.on === "links" ? look.linkOrder : look.nodeOrder).at(-1);
      const where = `${network.nouns[layer.on].toLowerCase()} ${network[layer.on].id[index]}`;
      const figure = `${formatCell(layer, this.value(layer, run, index))} ${layer.unit}`.trim();
      worst.textContent = `${layer.low_is_dark ? "Lowest" : "Highest"}: ${figure}, ${where}`;
    });
    this.figure.querySelector(".keys").replaceChildren(...(layer ? [this.scale()] : []), ...this.symbols());
  }

  scale() {
    const { span: [low, high], low_is_dark, capped } = this.layer;
    const power = Math.floor(Math.log10((high - low) / 5));
    const step = [1, 2, 5, 10].map((lead) => lead * 10 ** power).find((size) => (high - low) / size <= 6);
    const decimals = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 12);
    const ticks = [];
    for (let count = Math.ceil(low / step - 1e-9) + 0; count * step <= high + 1e-9 * step; count++) {
      const text = (count * step).toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
      ticks.push(element("span", {}, text));
      ticks.at(-1).style.left = `${(100 * (count * step - low)) / (high - low)}%`;
    }
    const title = withUnit(this.layer) + (capped ? `, darkest from ${formatNumber(high, 3)} up` : "");
    const ramp = element("div", { className: "ramp" });
    ramp.style.background = `linear-gradient(to ${low_is_dark ? "left" : "right"}, ${this.report.ramp})`;
    return element("div", { className: "scale" }, title, ramp, element("div", { className: "ticks" }, ...ticks));
  }

  symbols() {
    const key = (shape, name) => element("span", {}, svgElement("svg", { width: 18, height: 18 }, shape), ` ${name}`);
    const kinds = [...new Set(this.network.marks.map((mark) => mark.kind))];
    const anyBroken = this.network.broken?.some((run) => run.some((buses) => buses.length));
    return [...kinds.map((kind) => key(markShape(kind, 9, 9, 5), kind)), ...(anyBroken ? [key(ring(9, 9, 7), "Voltage limit broken")] : [])];
  }

  place({ on, index }) {
    return on === "links" ? this.geometry.stretch(index) : { x: this.geometry.x[index], y: this.geometry.y[index] };
  }

  /** Zoom by `factor`, or out to the whole for 0, keeping the point (x, y) of the view where it is. */
  zoom(factor, x = 0.5, y = 0.5) {
    const { camera } = this;
    const zoom = clamp(camera.zoom * factor, 1, 256);
    const kept = 1 / camera.zoom - 1 / zoom;
    this.move(zoom, camera.x + (x - 0.5) * kept, camera.y + (y - 0.5) * kept);
  }

  move(zoom, x, y) {
    const edge = 0.5 / zoom;
    this.camera = { zoom, x: clamp(x, edge, 1 - edge), y: clamp(y, edge, 1 - edge) };
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  find(input) {
    const { network } = this;
    const name = input.value.trim();
    const matches = [
      ...(network.directed ? ["links", "nodes"] : ["nodes", "links"]).map((on) => ({ on, index: network[on].id.indexOf(name) })),
      { on: "links", index: network.stations?.indexOf(name) ?? -1 },
      { on: "nodes", index: network.marks.find((mark) => mark.id === name)?.node ?? -1 },
    ];
    this.found = matches.find(({ index }) => index >= 0) ?? null;
    input.setAttribute("aria-invalid", Boolean(name) && !this.found);
    if (!this.found) return this.draw();
    this.geometry = new Geometry(network, this.geometry.width, { zoom: 1, x: 0.5, y: 0.5 });
    const { x, y } = this.place(this.found);
    this.move(clamp(45 / this.geometry.spacing, 1, 16), x / this.geometry.width, y / this.geometry.height);
  }

  follow(svg) {
    const within = (event) => {
      const box = svg.getBoundingClientRect();
      return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
    };
    let last = null;
    svg.ondblclick = (event) => this.zoom(2, ...within(event));
    svg.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoom(2 ** clamp(-event.deltaY / 100, -0.5, 0.5), ...within(event));
    }, { passive: false });
    svg.onpointerdown = (event) => {
      svg.setPointerCapture(event.pointerId);
      last = within(event);
      this.describe(event, ...last);
    };
    svg.onpointerup = svg.onpointercancel = () => (last = null);
    svg.onpointerleave = (event) => (this.tip.hidden ||= event.pointerType !== "touch");
    addEventListener("scroll", () => (this.tip.hidden = true));
    svg.onpointermove = (event) => {
      const [x, y] = within(event);
      if (!last) return this.describe(event, x, y);
      const { camera } = this;
      this.tip.hidden = true;
      this.move(camera.zoom, camera.x - (x - last[0]) / camera.zoom, camera.y - (y - last[1]) / camera.zoom);
      last = [x, y];
    };
  }

  describe(event, x, y) {
    const { network, geometry, tip } = this;
    const target = geometry.nearest(x * geometry.width, y * geometry.height, geometry.radius + (network.directed ? 1 : 4));
    tip.hidden = !target;
    if (!target) return;
    const { on, index } = target;
    const facts = on === "links"
      ? [network.links.ends[index].map((node) => network.nodes.id[node]).join(" → "), network.stations?.[index] && `station ${network.stations[index]}`]
      : network.marks.filter((mark) => mark.node === index).map((mark) => `${mark.kind} ${mark.id}`);
    const row = (name, cells) => element("tr", {}, element("th", {}, name), ...cells.map((cell) => element("td", { className: "number" }, cell)));
    const rows = network.layers
      .filter((layer) => layer.on === on)
      .map((layer) => row(withUnit(layer), network.runs.map((_, run) => formatCell(layer, this.value(layer, run, index)))));
    if (rows.length && network.runs.length > 1) rows.unshift(row("", network.runs));
    tip.replaceChildren(
      element("strong", {}, `${network.nouns[on]} ${network[on].id[index]}`),
      element("div", { className: "soft" }, facts.filter(Boolean).join(", ")),
      element("table", {}, ...rows),
    );
    tip.style.left = "0";
    tip.style.left = `${clamp(event.clientX + 14, 4, document.documentElement.clientWidth - tip.offsetWidth - 4)}px`;
    const below = event.clientY + 18 + tip.offsetHeight < innerHeight;
    tip.style.top = `${below ? event.clientY + 18 : event.clientY - 18 - tip.offsetHeight}px`;
  }
}

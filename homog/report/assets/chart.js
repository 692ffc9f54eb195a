// Draws the charts that charts.py describes, as SVG.

function scaleOf(axis, from, to) {
  const warp = axis.log ? Math.log : (value) => value;
  const [low, high] = [warp(axis.low), warp(axis.high)];
  return (value) => Math.round((from + ((warp(value) - low) / (high - low)) * (to - from)) * 10) / 10;
}

// The stretches of positions at which a series has values.
function stretches(values) {
  const found = [];
  values.forEach((value, index) => {
    if (Number.isNaN(value)) return;
    if (index === 0 || Number.isNaN(values[index - 1])) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}

function pathOf(layer, x, y, box) {
  const point = (index, values = layer.y) => `${x(layer.x[index])},${y(values[index])}`;
  const atPoints = (shape) =>
    stretches(layer.y)
      .flat()
      .map((i) => `M${x(layer.x[i])},${clamp(y(layer.y[i]), box.top + 4, box.bottom - 4)}${shape}`);
  const outline = {
    // A value with a gap on both sides would be invisible as a line.
    line: () =>
      stretches(layer.y).map((run) => `M${run.map((i) => point(i)).join("L")}${run.length > 1 ? "" : "m-.7,0h1.4"}`),
    dots: () => atPoints("h.01"),
    crosses: () => atPoints("m-3,-3l6,6m0,-6l-6,6"),
    band: () =>
      stretches(layer.y).map(
        (run) => `M${[...run.map((i) => point(i)), ...run.reverse().map((i) => point(i, layer.upper))].join("L")}Z`,
      ),
    bars: () =>
      layer.x.map(
        (at, i) => `M${x(at - layer.width / 2)},${y(0)}V${y(layer.y[i] || 0)}H${x(at + layer.width / 2)}V${y(0)}Z`,
      ),
    rules: () => layer.x.map((at) => `M${x(at)},${box.top}V${box.bottom}`),
    spans: () => layer.x.map((at, i) => `M${x(at)},${box.top + 2}H${x(layer.upper[i])}`),
    marks: () => layer.x.map((at) => `M${x(at)},${box.bottom - 9}l5,9h-10Z`),
  };
  return outline[layer.kind]().join("");
}

function painted(layer, d) {
  const { colour, width, opacity, dashed } = NETWORK.styles[layer.style];
  if (["band", "bars", "marks"].includes(layer.kind)) return svg("path", { d, fill: colour, opacity });
  return svg("path", {
    d,
    opacity,
    fill: "none",
    stroke: colour,
    "stroke-width": layer.kind === "crosses" ? 1.3 : width,
    "stroke-dasharray": dashed && "4 4",
    "stroke-linecap": dashed ? "butt" : "round",
    "stroke-linejoin": "round",
  });
}

const KEYS = {
  line: "M1,7H19",
  spans: "M3,7H17",
  dots: "M4,9h.01M8,4h.01M11,10h.01M16,6h.01",
  crosses: "M7,4l6,6m0,-6l-6,6",
  rules: "M10,1V13",
  marks: "M10,2l5,9h-10Z",
};
const keyOf = (layer) =>
  svg("svg", { width: 20, height: 14, "aria-hidden": "true" }, painted(layer, KEYS[layer.kind] ?? "M3,2h14v10h-14Z"));

function axesOf(chart, x, y, box) {
  const ticksOf = (axis, most) => axis.ticks ?? roundTicks(axis.low, axis.high, most, axis.whole ? 1 : 0);
  const across = (at, name) => svg("path", { class: name, d: `M${box.left},${at}H${box.right}` });
  const upright = (at, top, bottom) => svg("path", { class: "axis", d: `M${at},${top}V${bottom}` });
  return [
    ...ticksOf(chart.y, (box.bottom - box.top) / 30).flatMap((tick) => [
      across(y(tick), "grid"),
      svg(
        "text",
        { x: box.left - 6, y: y(tick) + 4, "text-anchor": "end" },
        plain(chart.y.mirrored ? Math.abs(tick) : tick),
      ),
    ]),
    ...ticksOf(chart.x, (box.right - box.left) / 50 + 1).flatMap((tick) => [
      upright(x(tick), box.bottom, box.bottom + 4),
      svg("text", { x: x(tick), y: box.bottom + 17, "text-anchor": "middle" }, plain(tick)),
    ]),
    across(box.bottom, "axis"),
    chart.y.baseline != null && across(y(chart.y.baseline), "axis"),
    chart.x.baseline != null && upright(x(chart.x.baseline), box.top, box.bottom),
    svg("text", { x: 0, y: 11 }, chart.y.label),
    svg("text", { x: (box.left + box.right) / 2, y: box.bottom + 34, "text-anchor": "middle" }, chart.x.label),
  ];
}

// The values under the pointer, of the layers that offer them.
function readout(chart, layers, x, pointer) {
  const decimals = chart.y.whole
    ? 0
    : chart.y.log
      ? 2
      : clamp(3 - Math.ceil(Math.log10(chart.y.high - chart.y.low)), 0, 8);
  const nearest = (layer) =>
    layer.x.reduce((best, at, i) => (Math.abs(x(at) - pointer) < Math.abs(x(layer.x[best]) - pointer) ? i : best), 0);
  const at = layers[0].x[nearest(layers[0])];
  const lines = layers.map((layer) => {
    const value = layer.y[nearest(layer)];
    return html(
      "div",
      {},
      keyOf(layer),
      `${layer.label} `,
      html("b", {}, fixed(chart.y.mirrored ? Math.abs(value) : value, decimals)),
    );
  });
  return [html("b", {}, `${chart.x.label} ${Math.floor(at + 0.25)}`), ...lines];
}

function chartCard(chart, aspect = 0.5) {
  if (!chart.layers.length) return card(chart.title, note(chart.caption));
  const layers = chart.layers.map((layer) => ({
    ...layer,
    ...Object.fromEntries(["x", "y", "upper"].filter((name) => layer[name]).map((name) => [name, unpack(layer[name])])),
  }));
  const readable = layers.filter((layer) => layer.readout);
  const bandsFirst = [...layers].sort((a, b) => (b.kind === "band") - (a.kind === "band"));
  const tip = tooltip();
  const holder = html("div", { class: "chart", onpointerleave: tip.hide });
  whenSized(holder, (width) => {
    const height = Math.round(clamp(width * aspect, 240, 360));
    const box = {
      left: Math.max(42, 14 + 7.5 * chart.y.high.toFixed(0).length),
      right: width - 14,
      top: 22,
      bottom: height - (chart.x.label ? 38 : 22),
    };
    const [x, y] = [scaleOf(chart.x, box.left, box.right), scaleOf(chart.y, box.bottom, box.top)];
    const area = { x: box.left, y: box.top, width: box.right - box.left, height: box.bottom - box.top };
    const marks = svg(
      "svg",
      { ...area, "aria-hidden": "true", viewBox: Object.values(area).join(" ") },
      bandsFirst.map((layer) => painted(layer, pathOf(layer, x, y, box))),
    );
    const onpointermove = (event) => {
      const corner = holder.getBoundingClientRect();
      const [left, top] = [event.clientX - corner.left, event.clientY - corner.top];
      if (readable.length) tip.show(left, top, ...readout(chart, readable, x, left));
    };
    const attributes = {
      width,
      height,
      role: "img",
      "aria-label": chart.title,
      onpointermove,
      onpointerdown: onpointermove,
    };
    holder.replaceChildren(svg("svg", attributes, axesOf(chart, x, y, box), marks), tip.node);
  });
  const keys = layers.filter((layer) => layer.label).map((layer) => html("li", {}, keyOf(layer), layer.label));
  return card(chart.title, keys.length > 1 && html("ul", { class: "legend" }, keys), holder, note(chart.caption));
}

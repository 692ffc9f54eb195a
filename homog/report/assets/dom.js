// Building blocks. Text only ever enters the page as text nodes, never as markup.

const SVG = "http://www.w3.org/2000/svg";

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const count = (number) => number.toLocaleString("en");

function fixed(value, decimals, signed = false) {
  if (!Number.isFinite(value)) return "–";
  const digits = Math.abs(value).toFixed(decimals);
  return (Number(digits) === 0 ? "" : value < 0 ? "−" : signed ? "+" : "") + digits;
}

const plain = (value) => String(Number(value.toPrecision(10))).replace("-", "−");

function degrees(value, positive, negative, decimals) {
  const size = Math.abs(value);
  return `${decimals == null ? plain(size) : size.toFixed(decimals)}°${value > 0 ? positive : value < 0 ? negative : ""}`;
}
const latitude = (value, decimals) => degrees(value, "N", "S", decimals);
const longitude = (value, decimals) => degrees(value - 360 * Math.round(value / 360), "E", "W", decimals);

// Multiples of 1, 2 or 5 times a power of ten, about `most` of them at most.
function roundTicks(low, high, most, leastStep = 0) {
  const rough = Math.max((high - low) / Math.max(most, 2), leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * (1 - 1e-9));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

// The reverse of `packed` in payload.py.
function unpack({ values, start, step, length, unit, log }) {
  const numbers = values?.map((value) => value * unit) ?? Array.from({ length }, (_, index) => start + index * step);
  return log ? numbers.map(Math.exp) : numbers;
}

// Draw now that the width is known, and again when it changes.
function whenSized(node, draw) {
  let drawn = 0;
  new ResizeObserver(() => {
    if (node.clientWidth && node.clientWidth !== drawn) {
      drawn = node.clientWidth;
      requestAnimationFrame(() => draw(drawn));
    }
  }).observe(node);
  return node;
}

function tooltip() {
  const node = html("div", { class: "tooltip", hidden: "" });
  const show = (x, y, ...lines) => {
    node.replaceChildren(...lines);
    node.hidden = false;
    const room = node.parentNode.clientWidth;
    const left = x + 14 + node.offsetWidth < room ? x + 14 : Math.max(x - 14 - node.offsetWidth, 0);
    Object.assign(node.style, { left: `${left}px`, top: `${Math.max(y - node.offsetHeight - 8, 0)}px` });
  };
  return { node, show, hide: () => (node.hidden = true) };
}

const card = (title, ...children) => html("section", { class: "card" }, html("h2", {}, title), ...children);
const note = (text) => html("p", { class: "note" }, text);

function tile(label, value, detail) {
  const parts = [html("dt", {}, label), html("dd", { class: "value" }, value), html("dd", { class: "note" }, detail)];
  return html("div", { class: "tile" }, parts);
}

// Each column has a `title`, a `cell(row)` and perhaps a `class`.
const tableRow = (columns, row) =>
  html(
    "tr",
    {},
    columns.map((c) => html("td", { class: c.class }, c.cell(row))),
  );

function simpleTable(columns, rows) {
  const head = html(
    "tr",
    {},
    columns.map((column) => html("th", { class: column.class, scope: "col" }, column.title)),
  );
  const body = html(
    "tbody",
    {},
    rows.map((row) => tableRow(columns, row)),
  );
  return html("div", { class: "scroll" }, html("table", {}, html("thead", {}, head), body));
}

// Tables of text, such as the normals, under the variable's headings for them.
function productCards(variable, tables = {}) {
  return Object.entries(tables).map(([key, rows]) => {
    const heading = variable.headings[key];
    const columns = heading.columns.map((title, n) => ({ title, class: n ? "number" : "id", cell: (row) => row[n] }));
    return card(heading.title, simpleTable(columns, rows), note(heading.note));
  });
}

function address(variable, station) {
  const query = new URLSearchParams({ variable: variable.name });
  if (station != null) query.set("station", NETWORK.ids[station]);
  return `#${query}`;
}

// Positions past the last station are those of the surroundings, which have no pages.
const isOwn = (station) => station < NETWORK.ids.length;
const idOf = (station) => NETWORK.ids[station] ?? NETWORK.surroundings[station - NETWORK.ids.length];
const stationLink = (variable, station) =>
  isOwn(station) ? html("a", { href: address(variable, station) }, idOf(station)) : html("span", {}, idOf(station));

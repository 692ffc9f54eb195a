// One station: the report's charts and tables, with the month in question marked.

const ZOOM_YEARS = 12;
const asMonth = (date) => date.padEnd(7, "-01"); // annual records date a break by its year
const yearOf = (month) => Number(month.slice(0, 4)) + (Number(month.slice(5)) - 1) / 12;

function monthOf(year) {
  const months = Math.floor(year * 12);
  return `${Math.floor(months / 12)}-${String((months % 12) + 1).padStart(2, "0")}`;
}

function markedCard(chart, aspect, { date, zoomed, pick }) {
  if (!chart.layers.length) return chartCard(chart);
  let { x, layers } = chart;
  if (date) {
    const at = yearOf(date);
    const mark = {
      kind: "rules",
      style: "in question",
      label: chart.caption && "In question",
      x: { values: [at], unit: 1 },
    };
    layers = [...layers, mark];
    if (zoomed) x = { ...x, low: Math.max(x.low, at - ZOOM_YEARS), high: Math.min(x.high, at + ZOOM_YEARS) };
  }
  const node = chartCard({ ...chart, x, layers }, aspect);
  node.addEventListener("click", (event) => {
    const plot = event.target.closest(".chart")?.querySelector("svg > svg");
    if (!plot) return;
    const left = plot.parentNode.getBoundingClientRect().left + plot.x.baseVal.value;
    pick(monthOf(x.low + clamp((event.clientX - left) / plot.width.baseVal.value, 0, 0.9999) * (x.high - x.low)));
  });
  return node;
}

function evidence(data, variable, view, rulings) {
  const [departure, series] = data.charts;
  const breaks = breaksCard(
    { ...variable, size_decimals: 2 },
    data.breaks,
    ["Adjusted", "No breaks found"].includes(data.status),
  );
  breaks.querySelectorAll("tbody tr").forEach((row, index) => {
    const { time } = data.breaks[index];
    const date = asMonth(time);
    row.cells[0].replaceChildren(
      html("button", { "aria-pressed": String(date === view.date), onclick: () => view.choose(date) }, time),
    );
  });
  return [
    data.cautions.length > 0 &&
      html(
        "ul",
        { class: "notices card" },
        data.cautions.map((text) => html("li", {}, text)),
      ),
    markedCard(departure, 0.26, view),
    rulings,
    data.pairs.length > 0 && html("h2", {}, "Against single neighbours"),
    data.pairs.length > 0 &&
      html(
        "p",
        { class: "lead" },
        `Raw against raw, by ${data.annual ? "" : "month and by "}year. A step of this station shows in every pair. Blue triangles are the neighbour's own breaks.`,
      ),
    html(
      "div",
      { class: "pair" },
      data.pairs.map((chart) => markedCard(chart, 0.3, view)),
    ),
    changesCard(data.changes),
    breaks,
    markedCard(series, 0.24, view),
  ].filter(Boolean);
}

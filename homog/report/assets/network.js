// The network's page.

const MOST_STATIONS_NAMED = 60;

const withUnits = (text, units) => [text, html("small", {}, ` ${units}`)];
const trendText = (variable, value) => fixed(value, variable.trend_decimals, true);

function trendTile(variable, label, value, detail) {
  if (!Number.isFinite(value)) return tile(label, "–", "record too short");
  return tile(label, withUnits(trendText(variable, value), variable.trend_units), detail);
}

function networkTiles(variable) {
  const { breaks, trend, table } = variable;
  const [adjusted, clean] = [0, 1].map((wanted) => table.status.filter((status) => status === wanted).length);
  const untested = NETWORK.ids.length - adjusted - clean;
  const outcomes = [
    [adjusted, "adjusted"],
    [clean, "with no break found"],
    [untested, "not tested"],
    [NETWORK.surroundings.length, "more series as surroundings"],
  ];
  const size = variable.by_ratio
    ? `${fixed(breaks.median_size, 0)}%`
    : `${fixed(breaks.median_size, variable.size_decimals)} ${variable.units}`;
  const documented = breaks.documented ? `, ${count(breaks.documented)} documented` : "";
  const weak = variable.trend_is_weak ? ". The network is too small to fix its trend." : "";
  const interval = `${trendText(variable, trend.lower)} to ${trendText(variable, trend.upper)}`;
  return html(
    "dl",
    { class: "tiles" },
    tile(
      "Stations",
      count(NETWORK.ids.length),
      outcomes
        .filter(([n]) => n)
        .map(([n, words]) => `${count(n)} ${words}`)
        .join(", "),
    ),
    tile(
      "Breaks",
      count(breaks.count),
      breaks.count
        ? `${fixed(breaks.a_century, 1)} in a century of record, median size ${size}${documented}`
        : "none found",
    ),
    trendTile(variable, "Raw trend", trend.raw, `of the network's mean, ${variable.trend_period}`),
    trendTile(
      variable,
      "Adjusted trend",
      trend[""],
      Number.isFinite(trend.lower) ? `${interval} (90%, from the adjustments alone)${weak}` : "",
    ),
  );
}

function colourScale({ bounds, colours, units, title, classes }) {
  const swatches = colours.map((colour, index) =>
    html("span", { style: { background: colour } }, index > 0 && html("i", {}, plain(bounds[index - 1]))),
  );
  const specks = [classes.includes(-1) && "has no value", NETWORK.surroundings.length && "is of the surroundings"];
  const hollow = specks.some(Boolean) ? `; a grey speck ${specks.filter(Boolean).join(" or ")}` : "";
  return [
    html("div", { class: "scale" }, swatches),
    note(`${title}${units && ` (${units})`}${hollow}. Choose a station to open it.`),
  ];
}

function mapCard(variable) {
  if (!NETWORK.map) return card("Map", note("No station has a position."));
  let shown;
  const map = stationMap({
    variable,
    // Stations that have a trend are drawn last, on top.
    stations: NETWORK.names
      .map((_, station) => station)
      .filter(isPlaced)
      .sort((a, b) => Number.isFinite(variable.table.trend[a]) - Number.isFinite(variable.table.trend[b])),
    box: NETWORK.map.box,
    look: (station) => ({ colour: shown.colours[shown.classes[station]] }),
    describe(station) {
      if (!isOwn(station)) return "Of the surroundings";
      const value = variable.table[shown.key][station];
      if (Number.isNaN(value)) return `${NETWORK.statuses[variable.table.status[station]]}; no value`;
      return `${shown.title}: ${shown.key === "breaks" ? value : trendText(variable, value)} ${shown.units}`;
    },
  });
  const scale = html("div", { class: "key" });
  const buttons = variable.colourings.map((colouring, index) =>
    html("button", { onclick: () => choose(index) }, colouring.title),
  );
  function choose(chosen) {
    shown = variable.colourings[chosen];
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", index === chosen));
    scale.replaceChildren(...colourScale(shown));
    map.draw();
  }
  choose(0);
  return card("Map", html("div", { class: "choice" }, buttons), map.node, scale);
}

function noticesCard(variable) {
  const items = variable.notices.map(({ text, stations }) => {
    if (!stations.length) return html("li", {}, text);
    const links = stations.slice(0, MOST_STATIONS_NAMED).map((station) => stationLink(variable, station));
    const more = stations.length > links.length && `and ${count(stations.length - links.length)} more`;
    return html("li", {}, html("details", {}, html("summary", {}, text), html("p", { class: "links" }, links, more)));
  });
  return card("Warnings", items.length ? html("ul", { class: "notices" }, items) : note("None."));
}

function networkPage(variable) {
  const [notices, table] = [noticesCard(variable), stationTable(variable)];
  const find = () => {
    table.scrollIntoView();
    table.querySelector("input").focus();
  };
  const warnings = `${variable.notices.length} warning${variable.notices.length === 1 ? "" : "s"}`;
  const shortcuts = [
    variable.notices.length > 0 &&
      html("button", { class: "warning", onclick: () => notices.scrollIntoView() }, warnings),
    html("button", { onclick: find }, "Find a station"),
  ];
  const title = html("div", {}, html("h1", {}, variable.title), html("p", { class: "lead" }, variable.period));
  return html(
    "div",
    {},
    html("div", { class: "title" }, title, html("div", { class: "controls" }, shortcuts)),
    networkTiles(variable),
    mapCard(variable),
    html(
      "div",
      { class: "pair" },
      variable.charts.map((chart) => chartCard(chart, 0.56)),
    ),
    productCards(variable, variable.tables),
    notices,
    table,
  );
}

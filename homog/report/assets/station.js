// A station's page.

function loadStation(variable, station) {
  const src = variable.files[Math.floor(station / NETWORK.stations_in_a_file)];
  return new Promise((resolve, reject) => {
    const script = html("script", {
      src,
      onload() {
        script.remove();
        if (script.stations) resolve(script.stations[station % NETWORK.stations_in_a_file]);
        else reject(new Error(`The file ${src} is damaged. Copy or write the report again.`));
      },
      onerror: () => reject(new Error(`The file ${src} is missing. Keep the folder homog-report beside index.html.`)),
    });
    document.head.append(script);
  });
}

function breaksCard(variable, breaks, tested) {
  if (!breaks.length) return card("Breaks", note(tested ? "None found." : "This station was not tested."));
  const size = (value) => fixed(value, variable.size_decimals, !variable.by_ratio);
  const range = (from, to) => html("span", { class: "note" }, from === to ? from : `${from} to ${to}`);
  const basis = (row) =>
    [
      row.provisional && "provisional",
      row.documented && "documented",
      row.forced && "set by an analyst",
      row.in_days && "found in the spread of the days",
    ]
      .filter(Boolean)
      .join(", ");
  const cycle = { title: "Cycle", class: "number", cell: (row) => fixed(row.cycle_size, variable.size_decimals) };
  const columns = [
    { title: "Date", class: "id", cell: (row) => row.time },
    {
      title: variable.by_ratio ? "Ratio" : `Size${variable.units && ` (${variable.units})`}`,
      class: "number",
      cell: (row) => html("b", {}, size(row.size)),
    },
    { title: "Its interval", class: "number", cell: (row) => range(size(row.size_lower), size(row.size_upper)) },
    ...(breaks.some((row) => Number.isFinite(row.cycle_size)) ? [cycle] : []),
    { title: "Date's interval", class: "number", cell: (row) => range(row.time_lower, row.time_upper) },
    {
      title: "Probability",
      class: "number",
      cell: (row) => (row.probability > 0.99 ? "> 0.99" : fixed(row.probability, 2)),
    },
    ...(breaks.some(basis) ? [{ title: "Note", class: "id", cell: basis }] : []),
  ];
  const meaning = variable.by_ratio ? "A ratio is after over before" : "A size is after minus before";
  return card(
    "Breaks",
    simpleTable(columns, breaks),
    note(
      `${meaning}; a date is the first month or year at the new level. Intervals are 90%.` +
        (columns.includes(cycle) ? " Cycle is the amplitude of the change in the annual cycle." : ""),
    ),
  );
}

function changesCard(changes) {
  const columns = [
    { title: "Date", class: "id", cell: (row) => row.time },
    { title: "Change", cell: (row) => row.note },
  ];
  return card(
    "Documented changes",
    changes.length ? simpleTable(columns, changes) : note("None were given for this station."),
  );
}

function findingsCard({ rows, count: all }) {
  if (!all) return null;
  const number = (value) => (Number.isFinite(value) ? String(value) : "");
  const columns = [
    { title: "Date", class: "id", cell: (row) => (row.start === row.end ? row.start : `${row.start} to ${row.end}`) },
    { title: "Values", class: "number", cell: (row) => count(row.count) },
    { title: "Check", cell: (row) => row.check + (row.accepted ? " (accepted by an analyst)" : "") },
    { title: "Value", class: "number", cell: (row) => html("b", {}, number(row.value)) },
    { title: "Nearest stations", cell: (row) => html("span", { class: "note" }, row.neighbours) },
    { title: "Likely cause", cell: (row) => row.likely_cause },
    { title: "Suggested", class: "number", cell: (row) => number(row.suggested) },
  ];
  const rest = all > rows.length ? ` These are the first ${rows.length} of ${count(all)}; homog check lists all.` : "";
  return card(
    "Values that failed a check",
    simpleTable(columns, rows),
    note(`They stay in the raw series, and no suggestion is applied. Of a stretch, the largest value is shown.${rest}`),
  );
}

function neighboursCard(variable, station, neighbours) {
  const rows = neighbours.station.map((_, row) => row).sort((a, b) => neighbours.weight[b] - neighbours.weight[a]);
  if (!rows.length) return card("Neighbours", note("None."));
  const number = (title, values, decimals) => ({ title, class: "number", cell: (row) => fixed(values[row], decimals) });
  const columns = [
    { title: "Station", class: "id", cell: (row) => stationLink(variable, neighbours.station[row]) },
    { title: "Name", class: "name", cell: (row) => NETWORK.names[neighbours.station[row]] },
    number("km", neighbours.distance, 0),
    number("Correlation", neighbours.correlation, 2),
    number("Weight", neighbours.weight, 3),
  ];
  const placed = [...rows.map((row) => neighbours.station[row]).reverse(), station].filter(isPlaced);
  const weightOf = (other) => neighbours.weight[neighbours.station.indexOf(other)];
  const heaviest = neighbours.weight[rows[0]] || 1;
  const map =
    placed.length > 0 &&
    stationMap({
      variable,
      stations: placed,
      box: boxAround(placed),
      tallest: 380,
      look: (other) =>
        other === station
          ? { colour: NETWORK.styles.raw.colour, size: 1.4 }
          : {
              colour: NETWORK.styles.adjusted.colour,
              size: 0.4 + 0.8 * Math.sqrt(Math.max(weightOf(other) / heaviest || 0, 0)),
            },
      describe: (other) => (other === station ? "This station" : `Weight ${fixed(weightOf(other), 3)}`),
    }).node;
  return card(
    "Neighbours",
    html("div", { class: "pair neighbours" }, map, simpleTable(columns, rows)),
    note(
      "The station is orange; a larger blue dot has more weight in its reference. Correlations are of the changes from one value to the next." +
        (neighbours.station.every(isOwn) ? "" : " Those without a link are of the surroundings."),
    ),
  );
}

function stationPage(variable, station, data) {
  const { table } = variable;
  const tested = Number.isFinite(table.breaks[station]);
  const facts = [
    variable.title,
    NETWORK.names[station] && NETWORK.ids[station],
    isPlaced(station)
      ? `${latitude(NETWORK.lat[station], 2)} ${longitude(NETWORK.lon[station], 2)}`
      : "position unknown",
    Number.isFinite(NETWORK.elevation[station]) && `${fixed(NETWORK.elevation[station], 0)} m`,
  ];
  const period = Number.isFinite(table.first[station]) ? `${table.first[station]}–${table.last[station]}` : "–";
  const found = data.breaks.length === 1 ? "1 break" : `${data.breaks.length || "no"} breaks`;
  const step = (label, other) => other in NETWORK.ids && html("a", { href: address(variable, other) }, label);
  const [series, departure, autocorrelation] = data.charts;
  return html(
    "div",
    {},
    html(
      "nav",
      { class: "steps" },
      html("a", { href: address(variable) }, "← All stations"),
      step("Previous", station - 1),
      step("Next", station + 1),
    ),
    html("h1", {}, NETWORK.names[station] || NETWORK.ids[station]),
    html("p", { class: "lead" }, facts.filter(Boolean).join(" · ")),
    html(
      "dl",
      { class: "tiles" },
      tile("Outcome", NETWORK.statuses[table.status[station]], tested ? found : "left unchanged"),
      tile(
        "Record",
        period,
        `${data.annual ? `${count(data.months / 12)} usable years` : `${count(data.months)} usable months`}, ${count(table.outliers[station])} set aside as outliers`,
      ),
      trendTile(variable, "Raw trend", table.raw_trend[station], "over its own record"),
      trendTile(
        variable,
        "Adjusted trend",
        table.trend[station],
        `changed by ${trendText(variable, table.trend_change[station])}`,
      ),
    ),
    chartCard(series, 0.24),
    chartCard(departure, 0.7),
    breaksCard(variable, data.breaks, tested),
    changesCard(data.changes),
    productCards(variable, data.tables),
    data.wet_days && card("Wet days", note(data.wet_days)),
    findingsCard(data.findings),
    chartCard(autocorrelation, 0.2),
    neighboursCard(variable, station, data.neighbours),
  );
}

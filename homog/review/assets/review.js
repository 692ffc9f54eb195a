// The list of breaks, the keys, and the talk with the server.

const FILTERS = ["to look at", "departing", "provisional", "new", "large", "doubtful", "all"];
const MOST_LISTED = 200;
const byId = (id) => document.getElementById(id);
const state = {
  filter: FILTERS[0],
  listed: [],
  item: null,
  data: null,
  zoomed: false,
  reason: "",
  busy: false,
  month: null,
};
let NETWORK; // the overview, under the name by which the report's charts look for their styles

async function ask(path, fields) {
  const key = document.querySelector("[name=review-key]").content;
  const request = fields && { method: "POST", headers: { "X-Review-Key": key }, body: JSON.stringify(fields) };
  const response = await fetch(path, request).catch(() => {
    throw new Error("The review's server does not answer. Start `homog review` again.");
  });
  const answer = JSON.parse(await response.text(), function (_, value) {
    return value === null && Array.isArray(this) ? NaN : value;
  });
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function say(text, isFault = false) {
  byId("message").textContent = text;
  byId("message").className = isFault ? "fault" : "";
}

const nameOf = (station) => (Object.hasOwn(NETWORK.stations, station) && NETWORK.stations[station]) || station;
const passes = (item, filter) =>
  filter === "all" || (filter === FILTERS[0] ? item.why.length : item.why.includes(filter));

function sizeText({ variable, size }) {
  const { by_ratio, units } = NETWORK.variables[variable];
  return size == null ? "" : by_ratio ? `×${fixed(size, 2)}` : `${fixed(size, 2, true)} ${units}`;
}

// A search finds every break of a station, and stations that have none.
function matching() {
  const words = byId("search").value.trim().toLowerCase();
  if (!words) return NETWORK.breaks.filter((item) => passes(item, state.filter));
  const found = new Set(
    Object.keys(NETWORK.stations).filter((id) => `${id} ${nameOf(id)}`.toLowerCase().includes(words)),
  );
  const breaks = NETWORK.breaks.filter((item) => found.has(item.station));
  const listed = new Set(breaks.map((item) => `${item.variable} ${item.station}`));
  const others = Object.keys(NETWORK.variables).flatMap((variable) =>
    [...found].map((station) => ({ variable, station, why: [] })),
  );
  return [...breaks, ...others.filter((item) => !listed.has(`${item.variable} ${item.station}`))];
}

const isCurrent = (item) => ["variable", "station", "date"].every((key) => item[key] === state.item?.[key]);

function drawQueue() {
  const filterButton = (filter) => {
    const onclick = () => {
      [state.filter, byId("search").value] = [filter, ""];
      drawQueue();
    };
    const number = NETWORK.breaks.filter((item) => passes(item, filter)).length;
    return html(
      "button",
      { "aria-pressed": String(filter === state.filter), disabled: !number && "", onclick },
      `${filter} ${count(number)}`,
    );
  };
  const row = (item) => {
    const verdict = verdictOn(NETWORK.decisions, item);
    const variable = Object.keys(NETWORK.variables).length > 1 && item.variable;
    const parts = [
      html("span", {}, nameOf(item.station)),
      html("b", {}, sizeText(item)),
      html("span", { class: "note" }, [variable, item.date ?? "no break", ...item.why].filter(Boolean).join(" · ")),
      html("span", { class: "note ruled" }, verdict),
    ];
    return html(
      "li",
      {},
      html("button", { "aria-current": isCurrent(item) && "true", onclick: () => open(item) }, parts),
    );
  };
  state.listed = matching();
  const shown = state.listed.slice(0, Math.max(MOST_LISTED, state.listed.findIndex(isCurrent) + 20));
  byId("filters").replaceChildren(...FILTERS.map(filterButton));
  byId("queue").replaceChildren(...shown.map(row));
  byId("queue").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  const since = NETWORK.last_review
    ? `“New” means since ${NETWORK.last_review.slice(0, 10)}.`
    : "This is the first review.";
  byId("count").textContent =
    `${count(shown.length)} of ${count(state.listed.length)}. J and K step through them. ${since}`;
  const stations = NETWORK.waiting.length;
  byId("waiting").textContent = stations
    ? `Rulings on ${stations === 1 ? "1 station" : `${stations} stations`} wait for: homog reprocess CONFIG --decided`
    : "";
}

function drawStation() {
  const { item, data, zoomed } = state;
  const [rulings, verdict] = [rulingsOn(NETWORK.decisions, item), verdictOn(NETWORK.decisions, item)];
  const facts = [
    item.station,
    item.variable,
    item.date,
    sizeText(item),
    item.probability != null && `probability ${item.probability > 0.99 ? "> 0.99" : fixed(item.probability, 2)}`,
    verdict ?? item.why.join(", "),
    data.redone && "shown with your rulings",
  ];
  byId("heading").replaceChildren(
    html("h1", {}, nameOf(item.station)),
    html("p", { class: "lead" }, facts.filter(Boolean).join(" · ")),
  );
  const button = (title, key, enabled, onclick) =>
    html("button", { "data-key": key, disabled: !enabled && "", onclick }, title, html("kbd", {}, key.toUpperCase()));
  const toggleZoom = () => {
    state.zoomed = !zoomed;
    drawStation();
  };
  byId("actions").replaceChildren(
    ...ACTIONS.map((action) =>
      button(action.title, action.key, !action.onBreak || (item.date && !verdict), () => begin(action)),
    ),
    button("Undo", "u", rulings.length, () => undo(rulings.at(-1))),
    button(zoomed ? "Whole record" : "Zoom", "z", item.date, toggleZoom),
  );
  const choose = (date) => {
    const { size, probability } = data.breaks.find((row) => asMonth(row.time) === date);
    open({ ...item, date, size, probability, why: [] });
  };
  const view = { date: item.date, zoomed, pick, choose };
  byId("evidence").replaceChildren(
    ...evidence(data, NETWORK.variables[item.variable], view, rulingsCard(rulings, undo)),
  );
}

async function load(item) {
  state.item = item;
  byId("evidence").ariaBusy = "true";
  drawQueue();
  const { variable, station, date = "" } = item;
  const data = await ask(`station?${new URLSearchParams({ variable, station, date })}`);
  if (state.item !== item) return;
  state.data = data;
  Object.assign(NETWORK, { decisions: data.decisions, waiting: data.waiting });
  drawQueue();
  drawStation();
  byId("evidence").ariaBusy = "false";
}

// The buttons go at once: a key must never rule on one station while another is in sight.
function open(item) {
  if (state.busy) return;
  closeForm();
  say("");
  byId("actions")
    .querySelectorAll("button")
    .forEach((button) => (button.disabled = true));
  load(item).catch((error) => say(error.message, true));
}

async function write(path, fields, done) {
  if (state.busy) return;
  state.busy = true;
  say("Working…");
  try {
    await ask(path, fields);
    closeForm();
    if (state.item) await load(state.item);
    say(done);
  } catch (error) {
    say(error.message, true);
  }
  state.busy = false;
}

const undo = (ruling) => write("undo", ruling, `Undone: ${rulingText(ruling)} (${ruling.reason}).`);

function closeForm() {
  byId("form").replaceChildren();
  state.month = null;
}

function begin(action) {
  const { item, data, reason } = state;
  const isRecent = item.why.includes("departing") || item.why.includes("provisional");
  const period = action.action === "exclude_period" && isRecent ? { start: item.date, end: data.end } : {};
  const save = (ruling) => {
    state.reason = ruling.reason;
    write("rule", ruling, `Saved: ${rulingText(ruling)}.`);
  };
  const form = rulingForm(action, item, { reason, ...period }, save, closeForm);
  form.addEventListener("focusin", ({ target }) => target.pattern && (state.month = target));
  byId("form").replaceChildren(form);
  say("");
  form.elements[0].focus();
  form.elements[0].select();
}

function pick(month) {
  if (!state.month) return;
  const fields = [...state.month.form.elements];
  state.month.value = month;
  const next = fields[fields.indexOf(state.month) + 1];
  next.focus();
  next.select();
}

function step(by) {
  const at = state.listed.findIndex(isCurrent);
  const sameStation = state.listed.findIndex((item) => item.station === state.item?.station);
  const item = state.listed[at >= 0 ? at + by : Math.max(sameStation, 0)];
  if (item) open(item);
}

function onKey(event) {
  if (event.key === "Escape") return (closeForm(), event.target.blur?.());
  if (event.target.matches("input") || event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.toLowerCase();
  const button = [...byId("actions").children].find((button) => button.dataset.key === key);
  if (!button && !["j", "k"].includes(key)) return;
  event.preventDefault();
  if (button) button.click();
  else step(key === "j" ? 1 : -1);
}

async function start() {
  NETWORK = await ask("overview");
  NETWORK.styles["in question"] = { colour: "#b3261e", width: 1.5, opacity: 0.8 };
  NETWORK.styles.months = { ...NETWORK.styles.months, width: 3, opacity: 0.7 }; // a date is judged by single months
  document.title = byId("title").textContent = `Review of ${NETWORK.name}, run ${NETWORK.run}`;
  byId("search").addEventListener("input", drawQueue);
  byId("finish").addEventListener("click", () =>
    write("finish", {}, "Finished. From now on, only breaks that this run lacks are new."),
  );
  addEventListener("keydown", onKey);
  drawQueue();
  if (state.listed.length) open(state.listed[0]);
  else byId("heading").replaceChildren(note("No break asks for a look. Search for a station to see it."));
}

start().catch((error) => say(error.message, true));

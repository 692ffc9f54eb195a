// Shows the page that the address names: #variable=tmax, or #variable=tmax&station=ID.

const networkPages = new Map(); // kept, so that going back finds the search, the zoom and the place as they were
let networkScroll = 0;

async function pageFor(variable, id) {
  if (id == null) {
    if (!networkPages.has(variable)) networkPages.set(variable, networkPage(variable));
    return networkPages.get(variable);
  }
  try {
    const station = NETWORK.ids.indexOf(id);
    if (station < 0) throw new Error(`This result has no station “${id}”.`);
    return stationPage(variable, station, await loadStation(variable, station));
  } catch (error) {
    return card(
      "This station cannot be shown",
      html("p", {}, error.message),
      html("a", { href: address(variable) }, "All stations"),
    );
  }
}

async function route() {
  const { hash } = location;
  const query = new URLSearchParams(hash.slice(1));
  const id = query.get("station");
  const variable = NETWORK.variables.find(({ name }) => name === query.get("variable")) ?? NETWORK.variables[0];
  const page = await pageFor(variable, id);
  if (location.hash !== hash) return;

  const [holder, provenance] = ["page", "provenance"].map((name) => document.getElementById(name));
  if (!provenance.hidden) networkScroll = scrollY;
  provenance.hidden = id != null;
  document.getElementById("brief").hidden = id != null || variable !== NETWORK.variables[0];
  holder.replaceChildren(page);
  scrollTo(0, id == null ? networkScroll : 0);

  const station = NETWORK.ids.includes(id) ? NETWORK.ids.indexOf(id) : null;
  const tab = (other) =>
    html("a", { href: address(other, station), "aria-current": other === variable && "page" }, other.name);
  document
    .getElementById("variables")
    .replaceChildren(...(NETWORK.variables.length > 1 ? NETWORK.variables.map(tab) : []));
  document.getElementById("home").href = address(variable);
  document.title = [id, variable.title, "Homogenization report"].filter(Boolean).join(" · ");
}

function printBrief() {
  document.body.classList.add("brief-only");
  addEventListener("afterprint", () => document.body.classList.remove("brief-only"), { once: true });
  print();
}

Object.assign(document.getElementById("print"), { hidden: false, onclick: printBrief });
history.scrollRestoration = "manual";
addEventListener("hashchange", route);
route();

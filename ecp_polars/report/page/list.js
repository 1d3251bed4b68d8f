// Searching, filtering and sorting the list, which is already in the page as HTML.

const ENTRIES_AT_ONCE = 40;
const MEMBERS_AT_ONCE = 15; // until the reader asks for more
const MAX_OPEN_AT_FIRST = 3; // in a report of so few changes, all the charts are open

const control = (id) => document.getElementById(id);
const detailsOf = (node) => node.firstElementChild;
const textOf = (node) => detailsOf(node).querySelector(".text").textContent.trim();
// Case and accents do not matter to a search.
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

// Each order gives a change a number, and says how an incident combines those. The lowest is first.
const sum = (numbers) => numbers.reduce((a, b) => a + b);
const least = (numbers) => extent(numbers)[0];
const ORDERS = {
  importance: [(change) => -change.weight.importance, sum],
  size: [(change) => -change.weight.size, least],
  difference: [(change) => -change.weight.difference, least],
  duration: [(change) => -change.weight.duration, least],
  newest: [(change) => -change.time, least],
  oldest: [(change) => change.time, least],
  series: [(change) => change.facets.series, least],
};

// An <ol> that shows the first of its items, and a button for more.
class PagedList {
  constructor(node, pageSize, onShow) {
    Object.assign(this, { node, pageSize, onShow, items: [], count: 0 });
    this.more = html("button", { type: "button", class: "more" });
    node.after(this.more);
    this.more.addEventListener("click", () => {
      const next = this.items[this.count];
      this.show(2 * this.count);
      detailsOf(next.node).firstElementChild.focus();
    });
  }

  set(items) {
    for (const item of this.items) item.node.hidden = true;
    this.items = items;
    this.count = 0;
    this.show(this.pageSize);
  }

  show(count) {
    for (const item of this.items.slice(this.count, count)) {
      item.node.hidden = false;
      this.node.append(item.node);
      this.onShow(item);
    }
    this.count = Math.min(Math.max(count, this.count), this.items.length);
    const left = this.items.length - this.count;
    this.more.hidden = !left;
    this.more.textContent = `Show more (${formatNumber(left)} left)`;
  }
}

function readChange(node) {
  const change = { ...REPORT.changes[node.dataset.index], node, text: textOf(node) };
  const date = node.querySelector("time")?.dateTime ?? "";
  change.searched = folded(`${change.text} ${date}`);
  const drawIfOpen = () => {
    const holder = detailsOf(node).open && node.querySelector(".chart");
    if (holder && !holder.firstChild) showChart(holder, change);
  };
  detailsOf(node).addEventListener("toggle", drawIfOpen);
  drawIfOpen(); // It may have been opened while the page was loading.
  return change;
}

function readEntry(node) {
  const isIncident = node.classList.contains("incident");
  const changes = (isIncident ? [...node.querySelectorAll(".change")] : [node]).map(readChange);
  const entry = { node, changes, matching: changes, text: textOf(node) };
  if (isIncident) {
    entry.members = new PagedList(node.querySelector(".members"), MEMBERS_AT_ONCE, addSparkline);
    for (const change of changes) change.node.hidden = true;
  }
  node.hidden = true;
  return entry;
}

// An incident's `item` has the sparkline of one of its changes.
async function addSparkline(item, change = item) {
  if (item.hasSparkline || !change.charts.length) return;
  item.hasSparkline = true;
  item.node.querySelector(".text").after(await sparkline(change));
}

function showEntry(entry) {
  if (!entry.members) return addSparkline(entry.changes[0]);
  const { matching, changes } = entry;
  const isFiltered = matching.length < changes.length;
  const isUp = mostlyRise(changes);
  addSparkline(
    entry,
    changes.find((change) => change.up === isUp),
  );
  entry.members.set(matching);
  const count =
    (isFiltered ? `${formatNumber(matching.length)} of ` : "") + formatNumber(changes.length);
  entry.node.querySelector(".count").textContent = count;
  // The reader is looking for these changes, and not for the incident.
  if (isFiltered) detailsOf(entry.node).open = true;
}

// Returns the first and the last time that the filters allow. A date includes its whole day.
function chosenRange() {
  const { start, end } = REPORT.axis;
  const [from, to] = [control("from").value, control("to").value];
  const low = from === "" ? start : IS_DATED ? Date.parse(from) : Number(from);
  const high = to === "" ? end : IS_DATED ? Date.parse(to) + DAY - 1 : Number(to);
  return [Math.max(low, start), Math.min(high, end)];
}

// Returns a test for each filter that is set.
function filters() {
  const words = folded(control("search").value).split(/\s+/).filter(Boolean);
  const tests = words.map((word) => (change) => change.searched.includes(word));
  for (const name of Object.keys(REPORT.changes[0].facets)) {
    const { value } = control(name);
    if (value) tests.push((change) => change.facets[name] === Number(value));
  }
  const [low, high] = chosenRange();
  if (control("from").value || control("to").value)
    tests.push(({ time }) => low <= time && time <= high);
  return tests;
}

function start() {
  const entries = [...control("entries").children].map(readEntry);
  const list = new PagedList(control("entries"), ENTRIES_AT_ONCE, showEntry);
  const fields = [...control("controls").querySelectorAll("input, select")];
  let applied = null;

  function update() {
    // A field also reports a change when it is left. Rebuilding the list then would lose the click.
    const values = JSON.stringify(fields.map((field) => field.value));
    if (values === applied) return;
    applied = values;
    const tests = filters();
    const order = control("sort").value;
    const [keyOf, combine] = ORDERS[order];
    const ties = (a, b) => (order === "series" ? a.time - b.time : 0);
    for (const entry of entries) {
      entry.matching = entry.changes.filter((change) => tests.every((test) => test(change)));
      entry.matching.sort((a, b) => keyOf(a) - keyOf(b) || ties(a, b));
      entry.key = entry.matching.length && combine(entry.matching.map(keyOf));
    }
    const shown = entries.filter((entry) => entry.matching.length);
    list.set(shown.sort((a, b) => a.key - b.key || ties(a.matching[0], b.matching[0])));
    redrawTimeline();

    const count = shown.reduce((total, entry) => total + entry.matching.length, 0);
    const matches = `${formatNumber(count)} of ${formatNumber(REPORT.changes.length)} changes match.`;
    const meaning = order === "importance" ? "Large changes that lasted come first." : "";
    control("status").textContent = tests.length ? matches : meaning;
    control("reset").hidden = !tests.length;
  }

  function redrawTimeline() {
    const range = chosenRange();
    const { start, end } = REPORT.axis;
    drawTimeline(list.items, range[0] <= range[1] ? range : [start, end], open);
  }

  function open(entry) {
    list.show(list.items.indexOf(entry) + 1);
    detailsOf(entry.node).open = true;
    if (entry.matching.length === 1) detailsOf(entry.matching[0].node).open = true;
    detailsOf(entry.node).firstElementChild.focus({ preventScroll: true });
    entry.node.scrollIntoView({ block: "start" });
  }

  control("overview").hidden = control("controls").hidden = false;
  for (const type of ["input", "change"]) control("controls").addEventListener(type, update);
  control("reset").addEventListener("click", () => {
    for (const field of fields) if (field.id !== "sort") field.value = "";
    update();
    control("search").focus();
  });
  update();
  onWidth(control("timeline"), redrawTimeline);
  if (REPORT.changes.length <= MAX_OPEN_AT_FIRST) {
    for (const details of control("entries").querySelectorAll("li > details")) details.open = true;
  }
}

if (REPORT.changes.length) start();
document.body.dataset.ready = "true";

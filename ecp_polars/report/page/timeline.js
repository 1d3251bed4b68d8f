// The timeline. Each entry of the list is a mark: above the line if it rose, and below if it fell.

const TIMELINE = {
  height: 170,
  axis: 22,
  margin: 14,
  minStem: 8,
  dot: 3.5,
  incident: 9,
  reach: 20,
}; // pixels

function mostlyRise(changes) {
  return 2 * changes.filter((change) => change.up).length >= changes.length;
}

// `entries` are those that pass the filters, within the `range` of times. `open` is called with
// the one that is chosen.
function drawTimeline(entries, range, open) {
  const holder = document.getElementById("timeline");
  const pointed = document.getElementById("pointed");
  const width = holder.clientWidth;
  const bottom = TIMELINE.height - TIMELINE.axis;
  const middle = bottom / 2;
  const toX = scale(range, [TIMELINE.margin, width - TIMELINE.margin]);
  // The root spreads out the many small changes.
  const toStem = scale([0, 1], [TIMELINE.minStem, middle - TIMELINE.incident - 2]);
  const median = (numbers) => numbers.sort((a, b) => a - b)[Math.floor(numbers.length / 2)];

  function mark(entry) {
    const { matching } = entry;
    const count = matching.length;
    const isUp = mostlyRise(matching);
    const time = median(matching.map((change) => change.time));
    const x = toX(time);
    const stem = toStem(Math.sqrt(median(matching.map((change) => change.weight.size))));
    const y = isUp ? middle - stem : middle + stem;
    const text = count > 1 ? entry.text : matching[0].text;
    const radius =
      count > 1 ? TIMELINE.incident + Math.max(String(count).length - 2, 0) * 3 : TIMELINE.dot;
    const node = svg(
      "g",
      { class: `mark ${isUp ? "up" : "down"}`, role: "button", tabindex: -1, "aria-label": text },
      svg("line", { x1: x, x2: x, y1: middle, y2: y, "pointer-events": "none" }),
      svg("circle", { cx: x, cy: y, r: radius }),
      count > 1 && svg("text", { x, y: y + 3.5, "text-anchor": "middle" }, String(count)),
    );
    node.addEventListener("focus", () => {
      pointed.textContent = text;
    });
    return { entry, node, text, time, x, y, count };
  }

  const marks = entries.map(mark).sort((a, b) => a.time - b.time);
  const ticks =
    REPORT.axis.kind === "label" ? labelledTimes(range, width) : timeTicks(range, width);
  // Incidents are drawn last, so that single changes do not hide them.
  const picture = svg(
    "svg",
    {
      width,
      height: TIMELINE.height,
      role: "group",
      "aria-label": "The arrow keys move between changes.",
    },
    timeAxis(ticks, toX, bottom, width),
    svg("line", { class: "cursor", x1: 0, x2: width, y1: middle, y2: middle }),
    [...marks].sort((a, b) => a.count - b.count).map(({ node }) => node),
  );

  // A finger is wider than a mark, so the nearest mark counts.
  function nearest(event) {
    const box = picture.getBoundingClientRect();
    const distance = ({ x, y }) =>
      Math.hypot(box.left + x - event.clientX, box.top + y - event.clientY);
    const best = marks.reduce((a, b) => (distance(b) < distance(a) ? b : a), marks[0]);
    return best && distance(best) < TIMELINE.reach ? best : null;
  }
  picture.addEventListener("pointermove", (event) => {
    pointed.textContent = nearest(event)?.text ?? pointed.textContent;
  });
  picture.addEventListener("click", (event) => {
    const chosen = nearest(event) ?? marks.find(({ node }) => node.contains(event.target));
    if (chosen) open(chosen.entry);
  });

  // The timeline is one stop for the Tab key.
  let focused = 0;
  marks[0]?.node.setAttribute("tabindex", 0);
  picture.addEventListener("keydown", (event) => {
    const index = marks.findIndex(({ node }) => node === event.target);
    const target = movedByKey(event, index, marks.length);
    if (target !== null) {
      marks[focused].node.setAttribute("tabindex", -1);
      marks[(focused = target)].node.setAttribute("tabindex", 0);
      marks[focused].node.focus();
    } else if (event.key === "Enter" || event.key === " ") {
      event.preventDefault();
      open(marks[index].entry);
    }
  });
  holder.replaceChildren(picture);
}

// Returns ticks for labels, such as versions, at those of the changes that have room.
function labelledTimes(range, width) {
  const toX = scale(range, [0, width]);
  const ticks = [];
  for (const { value, text } of [...document.getElementById("from").options].slice(1)) {
    if (value < range[0] || value > range[1]) continue;
    const room = Math.max(TICK_PIXELS, 1.5 * text.length * PLOT.letter);
    if (!ticks.length || toX(value) - toX(ticks.at(-1)[0]) >= room)
      ticks.push([Number(value), text]);
  }
  return ticks;
}

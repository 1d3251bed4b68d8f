// The chart of a change, and the sparkline beside its sentence.

const PLOT = { height: 250, top: 14, bottom: 24, right: 6, letter: 6.5 }; // pixels
const SPARKLINE = { width: 130, height: 32 };
// The expected curve has its full width if it travels no more pixels, and never under this share.
const CURVE = { width: 1.5, boldTravel: 6000, thinnest: 0.25 };
const PIXELS_PER_DOT = 4; // points that lie closer get no dots
const GAP_STEPS = 12; // a line is broken where the rows lie this many usual steps apart
// Far outliers would flatten a chart, so its y axis leaves them out.
const OUTLIER_DISTANCE = 3; // from the band, in multiples of the range that it covers
const MAX_OUTLIER_SHARE = 0.1; // of the points; if more are that far away, the axis shows them all
const LEVEL_DIGITS = 4;

// Returns the ends of the y axis, and the values that lie beyond them.
function valueRange({ points, isFitted }, marked = []) {
  const values = points.map(({ value }) => value);
  if (!isFitted) return { range: extent([...values, ...marked]), beyond: [] };
  const [low, high] = extent([...points.flatMap((point) => [point.low, point.high]), ...marked]);
  const distance = OUTLIER_DISTANCE * (high - low);
  const isNear = (value) => low - distance <= value && value <= high + distance;
  const beyond = values.filter((value) => !isNear(value));
  if (!distance || beyond.length > MAX_OUTLIER_SHARE * values.length) {
    return { range: extent([low, high, ...values]), beyond: [] };
  }
  return { range: extent([low, high, ...values.filter(isNear)]), beyond };
}

function clamped(toY, range) {
  return (value) => toY(Math.min(Math.max(value, range[0]), range[1]));
}

// Divides points at the long gaps between them.
function runsOf(points) {
  const steps = points.slice(1).map((point, i) => point.x - points[i].x);
  const usual = [...steps].sort((a, b) => a - b)[Math.floor(0.9 * steps.length)];
  const runs = [[points[0]]];
  steps.forEach((step, i) => {
    if (step > GAP_STEPS * usual) runs.push([]);
    runs.at(-1).push(points[i + 1]);
  });
  return runs;
}

// Thins a curve that goes up and down many times, or it would hide the values.
function curveWidth(points, toY) {
  const heights = points.map(({ expected }) => toY(expected));
  const travel = heights.reduce((total, y, i) => total + Math.abs(y - (heights[i - 1] ?? y)), 0);
  return CURVE.width * Math.max(Math.min(CURVE.boldTravel / travel, 1), CURVE.thinnest);
}

// Returns the paths of the band, the values and the expected curve.
function curves({ points, isFitted }, toX, toY, hasDots) {
  const runs = runsOf(points);
  const at = (name) => (point) => `${toX(point.x).toFixed(1)},${toY(point[name]).toFixed(1)}`;
  const line = (name) => runs.map((run) => `M${run.map(at(name)).join(" ")}`).join("");
  const outline = (run) =>
    `M${[...run.map(at("high")), ...run.map(at("low")).reverse()].join(" ")}Z`;
  const dotted = hasDots ? points : runs.filter((run) => run.length === 1).flat();
  return [
    isFitted && svg("path", { class: "band", d: runs.map(outline).join("") }),
    svg("path", { class: "value", d: line("value") }),
    isFitted &&
      svg("path", {
        class: "expected",
        d: line("expected"),
        "stroke-width": curveWidth(points, toY),
      }),
    svg("path", { class: "dots", d: dotted.map((point) => `M${at("value")(point)}h0`).join("") }),
  ];
}

function vertical(name, x, top, bottom) {
  return svg("line", { class: name, x1: x, x2: x, y1: top, y2: bottom });
}

async function sparkline(change) {
  const view = await load(change.charts[0], { isAdjusted: true });
  const { range } = valueRange(view);
  const toX = scale(view.range, [0, SPARKLINE.width]);
  const toY = clamped(scale(range, [SPARKLINE.height, 0]), range);
  const line = curves({ ...view, isFitted: false }, toX, toY, false);
  const cut = vertical("cut", toX(change.time), 0, SPARKLINE.height);
  return svg("svg", { class: "sparkline", ...SPARKLINE, "aria-hidden": true }, cut, line);
}

function valueWriter(chart) {
  return (value, digits = MAX_DIGITS - 1) =>
    chart.share ? `${formatNumber(100 * value, digits)}%` : formatNumber(value, digits);
}

// Marks the two levels of the change's sentence, each on its side.
function reportedLevels(levels, x, toY, write, width) {
  let digits = LEVEL_DIGITS;
  while (digits < MAX_DIGITS && write(levels[0], digits - 1) === write(levels[1], digits - 1))
    digits++;
  return levels.flatMap((level, side) => {
    const text = write(level, digits);
    const y = toY(level);
    const isHigher = level > levels[1 - side];
    const isRight = side === 1 && x + (text.length + 2) * PLOT.letter < width;
    const place = { x: x + (isRight ? 6 : -6), y: y + (isHigher ? -6 : 14) };
    return [
      svg("circle", { class: "reported", cx: x, cy: y, r: 3.5 }),
      svg("text", { class: "reported", ...place, "text-anchor": isRight ? "start" : "end" }, text),
    ];
  });
}

// Labels, such as versions, have no round values. So the ticks are put at points.
function labelTicks(points, pixels) {
  const longest = Math.max(...points.map(({ label }) => label.length)) + 3;
  const every = Math.ceil(
    points.length / Math.max(Math.floor(pixels / (1.5 * longest * PLOT.letter)), 1),
  );
  return points.filter((_, i) => i % every === 0).map(({ x, label }) => [x, label]);
}

function legend(view, hasInterval, beyond, write) {
  const entry = (text, shape) =>
    html("span", {}, svg("svg", { width: 16, height: 10 }, shape), text);
  const line = (name) => svg("path", { class: name, d: "M0,5H16" });
  const box = (name) => svg("rect", { class: name, width: 16, height: 10 });
  const furthest = [...new Set(extent(beyond))].map((value) => write(value, LEVEL_DIGITS));
  return html(
    "p",
    { class: "legend" },
    entry("measured", line("value")),
    view.isFitted && [entry("expected", line("expected")), entry("usual range (95%)", box("band"))],
    entry("this change", vertical("cut", 8, 0, 10)),
    hasInterval && entry("when it may have begun", box("interval")),
    view.changes.length > 0 && entry("other changes", vertical("other", 8, 0, 10)),
    view.holidays.length > 0 && entry("holiday", holidayMark(8, 9)),
    beyond.length > 0 && html("span", {}, `Outliers run off the chart: ${furthest.join(" to ")}`),
  );
}

function holidayMark(x, y, name) {
  return svg(
    "path",
    { class: "holiday", d: `M${x - 4},${y}h8l-4,-7z` },
    name && svg("title", {}, name),
  );
}

// Returns a line of text that follows the pointer and the arrow keys over a plot's points.
function readout(plot, view, toX, write, first) {
  const { points } = view;
  const hint = "Point at the chart, or use the arrow keys, to read its values.";
  const text = html("p", { class: "readout", "aria-live": "polite" }, hint);
  const cursor = svg("line", { class: "cursor", y1: 0, y2: PLOT.height - PLOT.bottom });
  const day = (x) => (IS_DATED ? Math.floor(x / DAY) : x);
  let index = first;

  function show(target) {
    const point = points[(index = target)];
    const holiday = view.holidays.find(([x]) => day(x) === day(point.x));
    const when = (point.label ?? formatTime(point.x)) + (holiday ? ` (${holiday[1]})` : "");
    text.textContent = `${when}: ${write(point.value)}`;
    if (view.isFitted) {
      const band = `${write(point.low)} to ${write(point.high)}`;
      text.append(`; expected ${write(point.expected)}, usually ${band}`);
    }
    plot.append(build(cursor, { x1: toX(point.x), x2: toX(point.x) }, []));
  }

  function follow(event) {
    const pixel = event.clientX - plot.getBoundingClientRect().left;
    const distance = (i) => Math.abs(toX(points[i].x) - pixel);
    show(points.reduce((best, _, i) => (distance(i) < distance(best) ? i : best), 0));
  }

  plot.addEventListener("pointermove", follow);
  plot.addEventListener("pointerdown", follow);
  plot.addEventListener("focus", () => show(index));
  plot.addEventListener("keydown", (event) => {
    const target = movedByKey(event, index, points.length);
    if (target !== null) show(target);
  });
  return text;
}

// Returns the plot of a view, its readout and its legend.
function figure(change, chart, loaded, width) {
  const isShown = (x) => loaded.range[0] <= x && x <= loaded.range[1];
  const view = {
    ...loaded,
    changes: loaded.changes.filter((x) => isShown(x) && x !== change.time),
    holidays: loaded.holidays.filter(([x]) => isShown(x)),
  };
  const { range, beyond } = valueRange(view, chart.levels);
  const write = valueWriter(chart);
  const yTicks = numberTicks(range, 6);
  const bottom = PLOT.height - PLOT.bottom;
  const left = 8 + PLOT.letter * Math.max(...yTicks.map((value) => write(value).length));
  const pixels = width - PLOT.right - left;
  const toX = clamped(scale(view.range, [left, left + pixels]), view.range);
  const toY = clamped(scale(range, [bottom - 12, PLOT.top]), range);
  const xTicks =
    view.points[0].label === undefined
      ? timeTicks(view.range, pixels)
      : labelTicks(view.points, pixels);
  const [low, high] = change.interval.map(toX);
  const x = toX(change.time);

  const label = `${chart.name} over ${REPORT.axis.title}. The arrow keys read its values.`;
  const plot = svg(
    "svg",
    { class: "plot", width, height: PLOT.height, tabindex: 0, role: "img", "aria-label": label },
    timeAxis(xTicks, toX, bottom, width),
    yTicks.flatMap((value) => [
      svg("line", { class: "grid", x1: left, x2: left + pixels, y1: toY(value), y2: toY(value) }),
      svg("text", { x: left - 6, y: toY(value) + 4, "text-anchor": "end" }, write(value)),
    ]),
    high > low &&
      svg("rect", { class: "interval", x: low, width: high - low, y: 0, height: bottom }),
    view.changes.map((other) => vertical("other", toX(other), 0, bottom)),
    view.holidays.map(([day, name]) => holidayMark(toX(day), bottom, name)),
    curves(view, toX, toY, pixels >= PIXELS_PER_DOT * view.points.length),
    vertical("cut", x, 0, bottom),
    chart.levels && reportedLevels(chart.levels, x, toY, write, width),
  );
  const first = Math.max(
    view.points.findIndex((point) => point.x >= change.time),
    0,
  );
  return [plot, legend(view, high > low, beyond, write), readout(plot, view, toX, write, first)];
}

// Fills a change's `holder` with its chart, and the buttons that choose what it shows.
function showChart(holder, change) {
  const state = { chart: change.charts[0], isWhole: false, isAdjusted: false };
  const area = html("div");
  const buttons = new Map(); // each has a function that says if it is pressed
  let latest = 0;

  function button(text, isPressed, press) {
    const node = html("button", { type: "button" }, text);
    node.addEventListener("click", () => {
      press();
      draw();
    });
    buttons.set(node, isPressed);
    return node;
  }

  async function draw() {
    const request = ++latest;
    const { chart } = state;
    const view = await load(chart, state);
    if (request !== latest || !area.clientWidth) return; // another was asked for, or it was closed
    for (const [node, isPressed] of buttons) node.setAttribute("aria-pressed", isPressed());
    adjust.hidden = !view.hasPattern;
    area.replaceChildren(...figure(change, chart, view, area.clientWidth));
  }

  const toggle = (text, name) =>
    button(
      text,
      () => state[name],
      () => {
        state[name] = !state[name];
      },
    );
  const adjust = toggle("Take out patterns", "isAdjusted");
  adjust.hidden = true;
  const subjects = change.charts.map((chart) =>
    button(
      chart.name,
      () => state.chart === chart,
      () => {
        state.chart = chart;
      },
    ),
  );
  if (subjects.length > 1) holder.append(html("div", { class: "buttons" }, subjects));
  holder.append(html("div", { class: "buttons" }, toggle("Whole series", "isWhole"), adjust), area);
  onWidth(area, draw);
}

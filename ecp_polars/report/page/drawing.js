"use strict";
// What the timeline and the charts share: elements, scales, ticks, and numbers and times as text.
// A user's text only ever enters the page as a text node.

const REPORT = JSON.parse(document.getElementById("data").textContent);
const IS_DATED = REPORT.axis.kind === "date";

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const MONTH = 30.44 * DAY;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
// The steps between ticks that fall on round times. Longer ones are whole months.
const CLOCK_STEPS = [
  ...[1, 5, 15, 30].flatMap((count) => [count * SECOND, count * MINUTE]),
  ...[1, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 4, 7, 14].map((count) => count * DAY),
].sort((a, b) => a - b);
const TICK_PIXELS = 95; // the least distance between the ticks of a time axis
const MAX_DIGITS = 15; // all that floating point guarantees

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) if (child) node.append(child);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Calls `draw` with an element's width, now and whenever that changes.
function onWidth(node, draw) {
  let drawn = 0;
  const update = () => {
    if (node.clientWidth === drawn) return;
    drawn = node.clientWidth; // 0 while the element is hidden
    if (drawn) draw(drawn);
  };
  update();
  new ResizeObserver(() => requestAnimationFrame(update)).observe(node);
}

// Returns a function from numbers to pixels. Halving keeps the largest numbers from overflowing.
function scale([low, high], [start, end]) {
  const length = high / 2 - low / 2;
  return (value) => start + (end - start) * (length ? (value / 2 - low / 2) / length : 0.5);
}

function extent(numbers) {
  return numbers.reduce(
    ([low, high], n) => [Math.min(low, n), Math.max(high, n)],
    [Infinity, -Infinity],
  );
}

function formatNumber(number, digits = MAX_DIGITS) {
  const size = Math.abs(number);
  const notation = size && (size < 1e-6 || size >= 1e15) ? "scientific" : "standard";
  return (number + 0).toLocaleString("en-US", { maximumSignificantDigits: digits, notation });
}

// Dates are local times that are stored as if they were UTC, so every reader sees the same.
function formatTime(x) {
  if (!IS_DATED) return `${REPORT.axis.title} ${Number(x.toPrecision(MAX_DIGITS))}`;
  const day = `${dayAndMonth(x)} ${new Date(x).getUTCFullYear()}`;
  return x % DAY ? `${day}, ${clock(x)}` : day;
}

function dayAndMonth(x) {
  return `${new Date(x).getUTCDate()} ${MONTHS[new Date(x).getUTCMonth()]}`;
}

function clock(x) {
  return new Date(x)
    .toISOString()
    .split("T")[1]
    .replace(/(:00)?\.000Z|Z/, "");
}

// Returns 1, 2 or 5 times a power of ten, and no less than `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function multiples(step, [low, high]) {
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

function numberTicks([low, high], most) {
  const least = Math.max(high / most - low / most, Math.abs(high) * 10 ** (1 - MAX_DIGITS));
  return high > low && least > 0 ? multiples(roundStep(least), [low, high]) : [low];
}

// Returns [x, text] for each tick of a time axis that is so many pixels wide.
function timeTicks(range, pixels) {
  const most = Math.max(pixels / TICK_PIXELS, 2);
  const least = (range[1] - range[0]) / most;
  if (!IS_DATED) {
    const ticks = numberTicks(range, most);
    const areWhole = range.every(Number.isInteger);
    const shown = areWhole ? ticks.filter(Number.isInteger) : ticks;
    return shown.map((x) => [x, String(Number(x.toPrecision(MAX_DIGITS)))]);
  }
  const step = CLOCK_STEPS.find((each) => each >= least);
  if (step) return multiples(step, range).map((x) => [x, x % DAY ? clock(x) : dayAndMonth(x)]);
  const months =
    [1, 2, 3, 6].find((count) => count * MONTH >= least) ??
    12 * Math.max(roundStep(least / MONTH / 12), 1);
  const [first, last] = range.map((x) => new Date(x));
  const inMonths = [first, last].map((date) => 12 * date.getUTCFullYear() + date.getUTCMonth());
  return multiples(months, inMonths)
    .map((month) => {
      const year = Math.floor(month / 12);
      const x = new Date(0).setUTCFullYear(year, month - 12 * year, 1);
      return [x, months < 12 ? `${MONTHS[month - 12 * year]} ${year}` : String(year)];
    })
    .filter(([x]) => x >= range[0]);
}

// Draws ticks under a plot. A text near an end is aligned so that it stays within the `width`.
function timeAxis(ticks, toX, y, width) {
  const anchor = (x) =>
    x < TICK_PIXELS / 3 ? "start" : x > width - TICK_PIXELS / 3 ? "end" : "middle";
  return ticks.flatMap(([time, text]) => [
    svg("line", { class: "grid", x1: toX(time), x2: toX(time), y1: 0, y2: y + 4 }),
    svg("text", { x: toX(time), y: y + 16, "text-anchor": anchor(toX(time)) }, text),
  ]);
}

// Returns the index that an arrow key, Home or End moves to among `count`, or null for other keys.
function movedByKey(event, index, count) {
  const target = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: count - 1 }[
    event.key
  ];
  if (target === undefined || event.altKey || event.ctrlKey || event.metaKey) return null;
  event.preventDefault();
  return Math.min(Math.max(target, 0), count - 1);
}

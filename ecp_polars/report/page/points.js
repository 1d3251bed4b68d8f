// The points of a chart, which are unpacked only when it is shown.

// Undoes packing.py. Returns the points, with the times of the changes and the holidays.
async function unpack(index) {
  const bytes = Uint8Array.from(atob(REPORT.stretches[index]), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const data = await new Response(stream).json();
  const unit = 10 ** data.exponent;
  let x = 0;
  let expected = 0;
  let level = 0;
  const points = data.x.map((step, i) => {
    x += step;
    const point = { x, label: data.labels?.[i], value: data.value[i] * unit };
    if (!data.expected) return point;
    expected += data.expected[i];
    level = data.level ? level + data.level[i] : expected;
    return {
      ...point,
      value: (expected + data.value[i]) * unit,
      expected: expected * unit,
      low: (expected - data.below[i]) * unit,
      high: (expected + data.above[i]) * unit,
      pattern: (expected - level) * unit,
    };
  });
  return {
    points,
    changes: data.changes,
    holidays: data.holidays,
    hasPattern: Boolean(data.level),
  };
}

// Returns what to draw of a chart, around its change or whole, and with or without its pattern.
async function load(chart, { isWhole = false, isAdjusted = false } = {}) {
  const stretch = await unpack(isWhole ? chart.whole : chart.near);
  const [start, end] = chart.window;
  const slack = (end - start) * 1e-9;
  let points = stretch.points;
  if (!isWhole) points = points.filter(({ x }) => start - slack <= x && x <= end + slack);
  if (isAdjusted && stretch.hasPattern) points = points.map(withoutPattern);
  const range = extent(points.map(({ x }) => x));
  return { ...stretch, points, range, isFitted: "expected" in points[0] };
}

function withoutPattern(point) {
  const names = ["value", "expected", "low", "high"];
  return {
    ...point,
    ...Object.fromEntries(names.map((name) => [name, point[name] - point.pattern])),
  };
}

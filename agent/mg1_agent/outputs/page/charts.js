// The two charts. Each is drawn at the width it is shown at, and reads out the point under the pointer.
// A table under each gives its figures to a keyboard or a screen reader.

import { durations, grid, linear, times } from "./axes.js";
import { html, svg } from "./dom.js";
import { clock, duration, finePercent, interval, percent, quantileName } from "./format.js";

const HEIGHT = 250;
const PIXELS_PER_TICK = 60;
const SERIES_COLOURS = 4;
const TABLE_ROWS = 15;

function frame(width) {
  const box = { left: 58, right: width - 24, top: 10, bottom: HEIGHT - 26 };
  const ticks = Math.max(2, Math.floor((box.right - box.left) / PIXELS_PER_TICK));
  return { box, across: [box.left, box.right], up: [box.bottom, box.top], ticks };
}

function chart(name, label, width, layers, legend, figures) {
  const picture = svg(
    "svg",
    { "data-chart": name, width, height: HEIGHT, role: "img", "aria-label": label },
    layers,
  );
  return html("figure", {}, picture, html("figcaption", {}, legend), figures);
}

/** At most TABLE_ROWS of the points, evenly picked, with the first and the last among them. */
function table(titles, points, cellsOf) {
  const length = Math.min(points.length, TABLE_ROWS);
  const picked = Array.from(
    { length },
    (_, row) => points[Math.round((row * (points.length - 1)) / (length - 1 || 1))],
  );
  const row = (tag, cells) =>
    html(
      "tr",
      {},
      cells.map((cell) => html(tag, { scope: tag === "th" && "col" }, cell)),
    );
  const rows = picked.map((point) => row("td", cellsOf(point)));
  return html(
    "details",
    {},
    html("summary", {}, "As a table"),
    html("table", {}, html("thead", {}, row("th", titles)), html("tbody", {}, rows)),
  );
}

function scaleNote({ wide }) {
  return wide && html("span", {}, "Logarithmic scale");
}

function key(style, text) {
  return html("span", { class: `key ${style}` }, text);
}

/** The unbroken stretches of points that have all these fields. A line never bridges a withheld figure. */
function stretches(points, ...fields) {
  const found = [[]];
  for (const point of points) {
    if (fields.every((field) => Number.isFinite(point[field]))) found.at(-1).push(point);
    else found.push([]);
  }
  return found.filter(({ length }) => length > 0);
}

/** A line in its band. Each point has a pixel `x`, and a `value`, `lower` and `upper` that may be missing. */
function series(points, y, style) {
  const trace = (run, field) => run.map((point) => `${point.x},${y(point[field])}`).join("L");
  const band = (run) => `M${trace(run, "upper")}L${trace([...run].reverse(), "lower")}Z`;
  const line = (run) => `M${trace(run, "value")}h0`; // a lone point is then a dot
  return svg(
    "g",
    { class: style },
    svg("path", { class: "band", d: stretches(points, "lower", "upper").map(band).join("") }),
    svg("path", { class: "line", d: stretches(points, "value").map(line).join("") }),
  );
}

function nearest(points, pointer) {
  if (pointer === null || points.length === 0) return null;
  return points.reduce((best, point) =>
    Math.abs(point.x - pointer) < Math.abs(best.x - pointer) ? point : best,
  );
}

function cursor(point, { top, bottom }) {
  return point && svg("line", { class: "cursor", x1: point.x, x2: point.x, y1: top, y2: bottom });
}

function interpolate(curve, w) {
  const next = curve.findIndex((point) => point.w >= w);
  if (next < 1) return curve[next]?.w === w ? curve[next].value : null;
  const [before, after] = [curve[next - 1], curve[next]];
  return before.value + ((after.value - before.value) * (w - before.w)) / (after.w - before.w);
}

export function cdfChart(curve, reference, width, pointer) {
  if (curve.length === 0) return null;
  const { box, across, up, ticks } = frame(width);
  const telling = [curve, reference].flatMap(withoutFlatEnds).map(({ w }) => w);
  const x = durations(telling, across, ticks);
  const y = linear(0, 1, up, 4);
  const placed = (points) =>
    points.filter(({ w }) => x.covers(w)).map((point) => ({ ...point, x: x(point.w) }));
  const at = nearest(placed(curve), pointer);
  const layers = [
    grid(box, x, x.say, y, percent),
    series(
      placed(reference).map(({ x, value }) => ({ x, value })),
      y,
      "reference",
    ),
    series(placed(curve), y, "series-0"),
    cursor(at, box),
  ];
  const now = at && `${finePercent(at.value)} within ${duration(at.w)} (${interval(at, finePercent)})`;
  const normal = at && `Normal: ${finePercent(interpolate(reference, at.w))}`;
  const legend = [
    key("series-0", now ?? "Now, with its 95% band"),
    reference.length > 0 && key("reference", normal ?? "Normal. Right of it is slower"),
    scaleNote(x),
  ];
  const figures = table(["Within", "Share of jobs", "95% interval", "Normal"], placed(curve), (point) => [
    duration(point.w),
    finePercent(point.value),
    interval(point, finePercent),
    finePercent(interpolate(reference, point.w)),
  ]);
  return chart(
    "cdf",
    "The share of jobs done within a time, now and normally",
    width,
    layers,
    legend,
    figures,
  );
}

/** The part of a CDF that is worth the room, with one point beyond it on each side. */
function withoutFlatEnds(curve) {
  const within = curve.filter(
    (_, index) => curve[index + 1]?.value > 0.02 && !(curve[index - 1]?.value > 0.99),
  );
  return within.length > 1 ? within : curve;
}

/** A moment's figures by name: its quantiles, or for want of any its mean. */
function figuresOf({ quantiles, mean }) {
  if (quantiles.length === 0 && mean.value !== null) return { Mean: mean };
  return Object.fromEntries(quantiles.map((quantile) => [quantileName(quantile.p), quantile]));
}

export function historyChart(history, width, pointer) {
  const all = history.map(figuresOf);
  const names = [...new Set([...all].reverse().flatMap(Object.keys))];
  if (names.length === 0) return null;
  const { box, across, up, ticks } = frame(width);
  const end = history.at(-1).time;
  const x = times(Math.min(history[0].time, end - 10), end, across, ticks - 1);
  // The wide bands of a queue's first moments may run off the chart; they must not flatten the rest.
  const latest = Object.values(all.at(-1)).map(({ upper }) => upper);
  const y = durations([...all.flatMap(Object.values).map(({ value }) => value), ...latest], up, 7);
  const moments = history.map(({ time }, index) => ({ time, x: x(time), figures: all[index] }));
  const at = nearest(moments, pointer);
  const style = (name) => `series-${names.indexOf(name) % SERIES_COLOURS}`;
  const points = (name) => moments.map((moment) => ({ x: moment.x, ...moment.figures[name] }));
  const layers = [
    grid(box, x, (time) => tickTime(time, x.step), y, y.say),
    names.map((name) => series(points(name), y, style(name))),
    Object.entries(all.at(-1)).map(([name, { value }]) =>
      svg("circle", { class: `dot ${style(name)}`, cx: x(end), cy: y(value), r: 3 }),
    ),
    cursor(at, box),
  ];
  const reading = (name) => (at ? ` ${duration(at.figures[name]?.value)}` : "");
  const legend = [
    names.map((name) => key(style(name), name + reading(name))),
    html("span", {}, at ? clock(at.time) : "Times in UTC"),
    scaleNote(y),
  ];
  const figures = table(["At", ...names], [...moments].reverse(), (moment) => [
    clock(moment.time),
    ...names.map((name) => duration(moment.figures[name]?.value)),
  ]);
  return chart("history", "Service times at the recent refreshes", width, layers, legend, figures);
}

function tickTime(time, step) {
  const [date, ofDay] = new Date(1000 * time).toISOString().split(/[T.]/);
  return step >= 86400 ? date.slice(5) : ofDay.slice(0, step < 60 ? 8 : 5);
}

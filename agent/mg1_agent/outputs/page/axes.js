// Scales from values to pixels, with round ticks, and the frame that a chart is drawn in.

import { svg } from "./dom.js";
import { duration, number } from "./format.js";

const LOG_FROM_RATIO = 12; // on a linear axis, the short times would share under a tenth of it

function scale(transform, low, high, [start, end], ticks) {
  const span = transform(high) - transform(low) || 1;
  const place = (value) => start + ((end - start) * (transform(value) - transform(low))) / span;
  const pixel = (value) => Number(place(Math.min(Math.max(value, low), high)).toFixed(1));
  return Object.assign(pixel, { ticks, covers: (value) => value >= low && value <= high });
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.floor(high / step + 1e-9) - first + 1 },
    (_, index) => (first + index) * step,
  );
}

export function linear(low, high, pixels, most) {
  const least = (high - low) / most;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 2.5, 5, 10].find((factor) => decade * factor >= least);
  return scale((value) => value, low, high, pixels, multiples(step, low, high));
}

function logarithmic(low, high, pixels, most) {
  const decades = multiples(1, Math.log10(low) - 1, Math.log10(high)).map((power) => 10 ** power);
  const within = (factors) =>
    decades
      .flatMap((decade) => factors.map((factor) => factor * decade))
      .filter((tick) => tick >= low && tick <= high);
  const ticks =
    [
      [1, 2, 5],
      [1, 3],
    ]
      .map(within)
      .find(({ length }) => length <= most) ?? within([1]);
  const every = Math.ceil(ticks.length / most);
  return scale(
    Math.log,
    low,
    high,
    pixels,
    ticks.filter((_, index) => index % every === 0),
  );
}

/** Durations that span much get a logarithmic scale, on which 20% slower looks the same everywhere. */
export function durations(values, pixels, most) {
  const positive = values.filter((value) => value > 0);
  const [low, high] = positive.length > 0 ? [Math.min(...positive), Math.max(...positive)] : [1, 1];
  const wide = high / low >= LOG_FROM_RATIO;
  const fitted = (size) =>
    wide
      ? logarithmic(low / size / 1.1, (1.1 * high) / size, pixels, most)
      : linear(0, (1.08 * high) / size, pixels, most);
  if (high < 300) return Object.assign(fitted(1), { say: duration, wide });
  // Round numbers of seconds are not round in minutes or hours, so these are ticked in their own unit.
  const [unit, size] = high < 18000 ? ["min", 60] : ["h", 3600];
  const inUnits = fitted(size);
  return Object.assign((seconds) => inUnits(seconds / size), {
    ticks: inUnits.ticks.map((tick) => tick * size),
    covers: (seconds) => inUnits.covers(seconds / size),
    wide,
    say: (seconds) => `${number(seconds / size)} ${unit}`,
  });
}

export function times(low, high, pixels, most) {
  const steps = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];
  const step =
    steps.find((seconds) => (high - low) / seconds <= most) ?? 86400 * Math.ceil((high - low) / 86400 / most);
  return Object.assign(
    scale((value) => value, low, high, pixels, multiples(step, low, high)),
    { step },
  );
}

/** Grid lines and the labels of both axes. */
export function grid({ left, right, top, bottom }, x, sayX, y, sayY) {
  return svg(
    "g",
    { class: "grid" },
    y.ticks.map((tick) => [
      svg("line", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, sayY(tick)),
    ]),
    x.ticks.map((tick) => [
      svg("line", { x1: x(tick), x2: x(tick), y1: top, y2: bottom }),
      svg("text", { x: x(tick), y: bottom + 18, "text-anchor": "middle" }, sayX(tick)),
    ]),
  );
}

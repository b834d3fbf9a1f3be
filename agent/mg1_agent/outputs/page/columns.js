// The columns of the list. Each has a `value` to sort by, and can `show` a queue's cell.

import { link } from "./address.js";
import { html, meter } from "./dom.js";
import { WITHHELD, duration, percent, quantileName, rateLike, totalTime, workers } from "./format.js";
import { badges } from "./summary.js";

const LEVELS = [0.5, 0.95, 0.99];
const byText = new Intl.Collator("en", { numeric: true }).compare;

/** A column that applies to no queue is left out. */
export function columnsOf({ queues, verdicts }) {
  const figure = (key, title, say, applies = () => true) => ({
    key,
    title,
    applies,
    value: (queue) => queue[key],
    show: (queue) => say(queue[key], queue),
  });
  const quantile = (level) => {
    const value = ({ quantiles }) => quantiles.find(([p]) => p === level)?.[1];
    return { ...figure(`p${level}`, quantileName(level)), value, show: (queue) => duration(value(queue)) };
  };
  const isPool = ({ kind }) => kind === "jobs";
  return [
    { ...figure("name", "Queue", name), value: (queue) => queue.title ?? queue.name, rising: true },
    {
      ...figure("rank", "Verdict", (_, queue) => badges(queue.verdicts, verdicts, { tabindex: -1 })),
      rising: true,
    },
    ...quantileLevels(queues).map(quantile),
    figure("mean", "Mean", duration),
    figure("rate", "Arrivals", (rate) => rateLike(rate)(rate)),
    figure("total", "Total time", totalTime),
    figure("load", "Load", load, ({ kind }) => kind !== "totals"),
    figure("wait", "Wait", duration, isPool),
    figure("workers", "Workers", (number, { estimated }) => workers(number, estimated), isPool),
    figure("score", "Drift", drift),
  ].filter(({ applies }) => queues.some(applies));
}

/** Queues without the figure come last in either direction, and ties keep the agent's order. */
export function sorted(queues, { value }, rising) {
  const compare = (one, other) => (typeof one === "string" ? byText(one, other) : one - other);
  const known = (queue) => (value(queue) ?? null) !== null;
  const sign = rising ? 1 : -1;
  return [
    ...queues.filter(known).sort((one, other) => sign * compare(value(one), value(other))),
    ...queues.filter((queue) => !known(queue)),
  ];
}

/** LEVELS, or the nearest that the agent is set to report. */
function quantileLevels(queues) {
  const reported = [...new Set(queues.flatMap(({ quantiles }) => quantiles.map(([p]) => p)))];
  const nearest = (level) => reported.sort((a, b) => Math.abs(a - level) - Math.abs(b - level))[0] ?? level;
  return [...new Set(LEVELS.map(nearest))];
}

function name(name, { title }) {
  const href = link({ queue: name, window: "" });
  return [
    html("a", { href, class: title ? "opens statement" : "opens" }, html("bdi", {}, title ?? name)),
    title && html("bdi", { class: "note" }, name),
  ];
}

function load(share) {
  return share === null ? WITHHELD : gauge(share, share > 1 ? "warn" : "", percent(share));
}

/** The evidence of drift, or else why there is none. */
function drift(score, { drift, verdicts }) {
  if (drift === "firing") return gauge(1, verdicts.includes("slower") ? "bad" : "info", "firing");
  if (drift !== "quiet") return html("span", { class: "note" }, drift);
  return score === null ? WITHHELD : gauge(score, "", percent(score));
}

function gauge(share, tone, words) {
  return html("span", { class: "gauge" }, meter(share, tone), words);
}

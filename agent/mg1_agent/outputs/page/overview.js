// All queues at a glance, worst first.

import { html, link, meter } from "./dom.js";
import { WITHHELD, count, duration, percent, quantileName, rateLike, workers } from "./format.js";
import { alarmTone, badge, hasEstimate, overloaded } from "./verdict.js";

const MOST_ROWS = 25;
const FILTER_FROM = 8;

export function overview({ queues, shown, filter }) {
  const wanted = filter.trim().toLowerCase();
  const matching = queues.filter(({ name }) => name.toLowerCase().includes(wanted));
  const levels = quantileLevels(queues);
  const shownColumns = columns(levels, queues);
  const titles = ["Queue", "Service times", ...shownColumns.map(([title]) => title)];
  const rows = matching.slice(0, MOST_ROWS).map((queue) => row(queue, shownColumns, queue.name === shown?.name));
  const more = matching.length - rows.length;
  return html(
    "section",
    { class: "card overview", "aria-label": "All queues" },
    (queues.length >= FILTER_FROM || filter) &&
      html("input", { type: "search", placeholder: "Find a queue", "aria-label": "Find a queue" }),
    html(
      "table",
      {},
      html(
        "thead",
        {},
        html(
          "tr",
          {},
          titles.map((title) => html("th", { scope: "col" }, title)),
        ),
      ),
      html("tbody", {}, rows),
    ),
    more > 0 &&
      html("p", { class: "note" }, `${count(more)} more, none of them worse. Type a name to find one.`),
    rows.length === 0 && html("p", { class: "note" }, "No queue has such a name."),
  );
}

/** The median and p95, or the nearest that the agent is set to report. */
function quantileLevels(queues) {
  const reported = [...new Set(queues.flatMap(({ quantiles }) => quantiles.map(({ p }) => p)))];
  const nearest = (level) => reported.sort((a, b) => Math.abs(a - level) - Math.abs(b - level))[0] ?? level;
  return [...new Set([nearest(0.5), nearest(0.95)])];
}

/** Each column's title, and what it shows of a queue: nothing where it does not apply. */
function columns(levels, queues) {
  const quantile = (level) => [
    quantileName(level),
    ({ quantiles }) => duration(quantiles.find(({ p }) => p === level)?.value),
  ];
  const countsJobs = ({ kind }) => kind === "jobs";
  const ofPools = [
    ["Wait", (queue) => countsJobs(queue) && duration(queue.wait.value)],
    ["Workers", (queue) => countsJobs(queue) && workers(queue.workers, hasEstimate(queue))],
  ];
  return [
    ...levels.map(quantile),
    ["Mean", ({ mean }) => duration(mean.value)],
    ["Arrivals", ({ arrival_rate: { value } }) => rateLike(value)(value)],
    ["Load", load],
    ...(queues.some(countsJobs) ? ofPools : []),
    ["Evidence of drift", evidence],
  ];
}

function load(queue) {
  const [share, over] = [queue.load.value, overloaded(queue)];
  return gauge(share, over ? "warn" : "", percent(share), over && html("small", { class: "warn" }, "overload"));
}

function evidence(queue) {
  const { state, score } = queue.drift;
  return state === "firing" ? gauge(score, alarmTone(queue), "firing") : gauge(score, "", percent(score));
}

function row(queue, shownColumns, isShown) {
  return html(
    "tr",
    { "aria-current": isShown && "true" },
    html("th", { scope: "row" }, html("a", { href: link(queue.name) }, html("bdi", {}, queue.name))),
    html("td", { class: "verdict" }, badge(queue)),
    shownColumns.map(([title, figure]) => html("td", { "data-title": title }, figure(queue))),
  );
}

function gauge(share, tone, ...words) {
  return share === null ? WITHHELD : html("span", { class: "gauge" }, meter(share, tone), words);
}

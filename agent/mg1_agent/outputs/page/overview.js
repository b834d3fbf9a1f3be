// All queues at a glance, worst first.

import { html, link, meter } from "./dom.js";
import { WITHHELD, count, duration, percent, quantileName, rateLike } from "./format.js";
import { badge, overloaded } from "./verdict.js";

const MOST_ROWS = 25;
const FILTER_FROM = 8;

export function overview({ queues, shown, filter }) {
  const wanted = filter.trim().toLowerCase();
  const matching = queues.filter(({ name }) => name.toLowerCase().includes(wanted));
  const levels = quantileLevels(queues);
  const titles = [
    "Queue",
    "Service times",
    ...levels.map(quantileName),
    "Arrivals",
    "Load",
    "Evidence of drift",
  ];
  const rows = matching
    .slice(0, MOST_ROWS)
    .map((queue) => row(queue, levels, titles, queue.name === shown?.name));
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

function row(queue, levels, titles, isShown) {
  const { name, quantiles, load, drift } = queue;
  const arrivals = queue.arrival_rate.value;
  const over = overloaded(queue);
  const figures = [
    ...levels.map((level) => duration(quantiles.find(({ p }) => p === level)?.value)),
    rateLike(arrivals)(arrivals),
    gauge(
      load.value,
      over ? "warn" : "",
      percent(load.value),
      over && html("small", { class: "warn" }, "overload"),
    ),
    gauge(
      drift.score,
      drift.state === "firing" ? "bad" : "",
      drift.state === "firing" ? "firing" : percent(drift.score),
    ),
  ];
  return html(
    "tr",
    { "aria-current": isShown && "true" },
    html("th", { scope: "row" }, html("a", { href: link(name) }, html("bdi", {}, name))),
    html("td", { class: "verdict" }, badge(queue)),
    figures.map((figure, index) => html("td", { "data-title": titles[index + 2] }, figure)),
  );
}

function gauge(share, tone, ...words) {
  return share === null ? WITHHELD : html("span", { class: "gauge" }, meter(share, tone), words);
}

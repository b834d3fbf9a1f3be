// One queue: the verdict and what to do, the figures, the charts, then the evidence behind them.

import { cdfChart, historyChart } from "./charts.js";
import { html, link, meter } from "./dom.js";
import * as format from "./format.js";
import { badge, overloaded, verdict } from "./verdict.js";

// These two follow detail.css.
const CARD_PADDING = 18;
const GAP = 28;

const TWO_COLUMNS_FROM = 760;
const NARROWEST_CHART = 200;
const MOST_EVENTS = 5;

export function detail({ shown, queues, pointer }, pageWidth) {
  const title = html("h2", {}, html("bdi", {}, shown.name));
  if (shown.error) {
    return html("section", { class: "card detail" }, title, html("p", {}, format.sentence(shown.error)));
  }
  const { report, curve, reference, history } = shown.data;
  const inner = Math.max(pageWidth - 2 * CARD_PADDING, NARROWEST_CHART);
  const wide = pageWidth >= TWO_COLUMNS_FROM;
  const width = Math.floor(wide ? (inner - GAP) / 2 : inner);
  const pointerIn = (chart) => (pointer?.chart === chart ? pointer.x : null);
  const lastSample = queues.find(({ name }) => name === shown.name)?.last_sample;
  return html(
    "section",
    { class: "card detail" },
    html("div", { class: "title" }, title, badge(report), windows(shown)),
    messages(report),
    report.status === "ok" && tiles(report),
    html(
      "div",
      { class: wide ? "columns two" : "columns" },
      part("Share of jobs done within a time", cdfChart(curve, reference, width, pointerIn("cdf"))),
      part("Recent quantiles", historyChart(history, width, pointerIn("history"))),
      part("Drift", drift(report.drift, shown.name)),
      part("Samples and screening", screening(report, lastSample)),
    ),
  );
}

function part(title, content) {
  return content && html("div", {}, html("h3", {}, title), content);
}

function windows({ name, window, data }) {
  const choice = (one) => html("a", { href: link(name, one), "aria-current": one === window && "true" }, one);
  return html(
    "nav",
    { class: "windows", "aria-label": "Window" },
    html("span", {}, "Window"),
    data.windows.map(choice),
  );
}

function messages(report) {
  const { status, warnings, advice, drift } = report;
  const say = (tone, text, code) =>
    html("p", { class: `message ${tone}` }, text, code && [" ", html("code", {}, code)]);
  const codes = status === "ok" ? warnings : [status, ...warnings];
  const tone = verdict(report).tone === "wait" ? "wait" : "warn";
  return html(
    "div",
    { class: "messages" },
    drift.state === "firing" && say("bad", format.sentence(drift.summary)),
    advice.map((text, index) => say(tone, text, codes[index])),
    overloaded(report) && say("warn", "Work arrives faster than it is done, so the backlog grows."),
  );
}

function tiles(report) {
  const tile = (name, figure, show) =>
    html(
      "div",
      {},
      html("dt", {}, name),
      html("dd", { class: "value" }, show(figure.value)),
      html("dd", { class: "note" }, format.interval(figure, show)),
    );
  return html(
    "div",
    {},
    html(
      "dl",
      { class: "tiles" },
      report.quantiles.map((quantile) => tile(format.quantileName(quantile.p), quantile, format.duration)),
      tile("Mean", report.mean, format.duration),
      tile("Arrivals", report.arrival_rate, format.rateLike(report.arrival_rate.value)),
      tile("Load", report.load, format.percent),
    ),
    html(
      "p",
      { class: "note" },
      "How long a job takes once it is served, waiting aside. Ranges are 95% intervals.",
    ),
  );
}

function drift({ state, score, summary, events }, name) {
  const firing = state === "firing";
  const standing = {
    off: "Drift detection is off for this queue.",
    learning: summary ? "" : "The first samples define what is normal.",
    quiet:
      score === null
        ? "Nothing can be said without samples."
        : `Evidence of a change stands at ${format.percent(score)} of what fires the alarm. More traffic adds none.`,
    firing:
      "The alarm ends by itself when service returns to normal. If this is the new normal, run this with the agent's token:",
  };
  // The message at the top has a later and better account of an alarm that is still firing.
  const event = ({ time, state, summary }, index) =>
    html(
      "li",
      {},
      html("b", { class: state === "firing" ? "bad" : "good" }, state === "firing" ? "Fired" : "Resolved"),
      ` at ${format.sampleTime(time)}. ${firing && index === 0 ? "" : format.sentence(summary)}`,
    );
  return html(
    "div",
    { class: "drift" },
    score !== null && meter(score, firing ? "bad" : ""),
    html("p", {}, standing[state], !firing && summary && ` ${format.sentence(summary)}`),
    firing && html("pre", {}, `mg1-agent accept ${format.shellWord(name)}`),
    events.length > 0 && html("ul", {}, events.slice(-MOST_EVENTS).reverse().map(event)),
  );
}

function screening(report, lastSample) {
  const { k, l, admissible, screened_ratio, zero_ratio } = report.screening;
  const facts = [
    ["Samples", format.count(report.samples), "In this window."],
    ["Last sample", lastSample ? format.clock(lastSample) : format.WITHHELD],
    ["Sampling interval", format.duration(report.interval)],
    ["Drain rate", format.number(report.drain_rate), "The work done in a second."],
    ["Resolution", format.duration(report.resolution), "A shorter job cannot be told from noise."],
    [
      "Screened pairs",
      format.percent(screened_ratio),
      "Pairs of samples that start with over one interval of backlog.",
    ],
    ["… with no arrival", format.percent(zero_ratio), "Screened pairs in which no work arrived."],
    [
      "First stage, Kₙ",
      format.count(k),
      "Screened pairs in the window's first half that got over two intervals of work.",
    ],
    ["Second stage, Lₙ", format.count(l), "Screened pairs in the window's second half."],
    [
      "Two-stage admissible",
      admissible ? "yes" : "no",
      "It needs 4 ≤ Kₙ < Lₙ. The likelihood estimator does not.",
    ],
  ];
  const fact = ([name, value, title]) => html("div", { title }, html("dt", {}, name), html("dd", {}, value));
  return html("dl", { class: "facts" }, facts.map(fact));
}

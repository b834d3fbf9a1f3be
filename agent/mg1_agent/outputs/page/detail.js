// One queue: the verdict and what to do, the figures, the charts, then the samples behind them.

import { cdfChart, historyChart } from "./charts.js";
import { html, link, meter } from "./dom.js";
import * as format from "./format.js";
import { alarmTone, badge, hasEstimate, isCollecting, overloaded } from "./verdict.js";

// These two follow detail.css.
const CARD_PADDING = 18;
const GAP = 28;

const TWO_COLUMNS_FROM = 760;
const NARROWEST_CHART = 200;
const MOST_EVENTS = 5;

export function detail({ shown, queues, failingProbes, pointer }, pageWidth) {
  const title = html("h2", {}, html("bdi", {}, shown.name));
  if (shown.error) {
    return html("section", { class: "card detail" }, title, html("p", {}, format.sentence(shown.error)));
  }
  const { report, curve, reference, history, gauges } = shown.data;
  const inner = Math.max(pageWidth - 2 * CARD_PADDING, NARROWEST_CHART);
  const wide = pageWidth >= TWO_COLUMNS_FROM;
  const width = Math.floor(wide ? (inner - GAP) / 2 : inner);
  const historyWidth = curve.length > 0 ? width : inner;
  const pointerIn = (chart) => (pointer?.chart === chart ? pointer.x : null);
  const lastSample = queues.find(({ name }) => name === shown.name)?.last_sample;
  return html(
    "section",
    { class: "card detail" },
    html("div", { class: "title" }, title, badge(report), windows(shown)),
    messages(report, Object.hasOwn(failingProbes, shown.name) && failingProbes[shown.name]),
    hasEstimate(report) && tiles(report),
    html(
      "div",
      { class: wide ? "columns two" : "columns" },
      part("Share of jobs done within a time", cdfChart(curve, reference, width, pointerIn("cdf"))),
      part("Recent estimates", historyChart(history, historyWidth, pointerIn("history")), !curve.length),
      part("Drift", drift(report, shown.name)),
      part("Samples", facts(report, lastSample, gauges)),
    ),
  );
}

function part(title, content, fullWidth = false) {
  return content && html("div", { class: fullWidth && "full" }, html("h3", {}, title), content);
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

/** The advice has a sentence for the status unless it is ok, one for each warning, and then hints. */
function messages(report, probeFault) {
  const { status, warnings, advice, drift } = report;
  const say = (tone, text, code) =>
    html("p", { class: `message ${tone}` }, text, code && [" ", html("code", {}, code)]);
  const codes = status === "ok" ? warnings : [status, ...warnings];
  const toneOf = (code) => (code === "mean_only" || isCollecting({ status: code }) ? "wait" : "warn");
  return html(
    "div",
    { class: "messages" },
    probeFault && say("bad", format.sentence(probeFault)),
    drift.state === "firing" && say(alarmTone(report), format.sentence(drift.summary) + loadSinceOnset(report)),
    codes.map((code, index) => say(toneOf(code), advice[index], code)),
    overloaded(report) && say("warn", "Work arrives faster than it is done, so the queue grows."),
    advice.slice(codes.length).map((hint) => html("p", { class: "note hint" }, `Hint: ${hint}`)),
  );
}

/** The window's own load lags the change. The drift alerts give this same figure. */
function loadSinceOnset({ drift, load, arrival_rate, workers }) {
  if ([drift.mean, load.value, arrival_rate.value].includes(null)) return "";
  return ` The load since then is about ${format.percent((arrival_rate.value * drift.mean) / (workers ?? 1))}.`;
}

function tiles(report) {
  const pool = report.kind === "jobs";
  const unlimited = pool && report.workers === null;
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
      !unlimited && tile("Load", report.load, format.percent),
      pool && tile("Mean wait", report.wait, format.duration),
    ),
    html(
      "p",
      { class: "note" },
      "How long a job takes once it is served, waiting aside. Ranges are 95% intervals.",
    ),
  );
}

function drift(report, name) {
  const { state, score, summary, events } = report.drift;
  const firing = state === "firing";
  const standing = {
    off: "Drift detection is off for this queue.",
    failed: "A slowdown would go unnoticed.",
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
      html("b", { class: state === "firing" ? "" : "good" }, state === "firing" ? "Fired" : "Resolved"),
      ` at ${format.sampleTime(time)}. ${firing && index === 0 ? "" : format.sentence(summary)}`,
    );
  return html(
    "div",
    { class: "drift" },
    score !== null && meter(score, firing ? alarmTone(report) : ""),
    html("p", {}, standing[state], !firing && summary && ` ${format.sentence(summary)}`),
    firing && html("pre", {}, `mg1-agent accept ${format.shellWord(name)}`),
    events.length > 0 && html("ul", {}, events.slice(-MOST_EVENTS).reverse().map(event)),
  );
}

function facts(report, lastSample, gauges) {
  const all = [
    ["Samples", format.count(report.samples), "In this window."],
    ["Last sample", lastSample ? format.clock(lastSample) : format.WITHHELD],
    ["Sampling interval", format.duration(report.interval)],
    ...(report.kind === "jobs" ? poolFacts(report, gauges) : workloadFacts(report)),
  ];
  const fact = ([name, value, title]) => html("div", { title }, html("dt", {}, name), html("dd", {}, value));
  return html("dl", { class: "facts" }, all.map(fact));
}

function poolFacts(report, { busy, waiting }) {
  return [
    ["Workers", format.workers(report.workers, hasEstimate(report)), "Jobs that can be served at once."],
    ["In service", format.count(busy), "Jobs, at the last sample."],
    ["Waiting", format.count(waiting), "Jobs, at the last sample."],
  ];
}

function workloadFacts(report) {
  const { k, l, admissible, screened_ratio, zero_ratio } = report.screening;
  return [
    ["Drain rate", format.number(report.drain_rate), "The work done in a second."],
    ["Resolution", format.duration(report.resolution), "A shorter job cannot be told from noise."],
    [
      "Screened pairs",
      format.percent(screened_ratio),
      "Pairs of samples that start with over one interval of work.",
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
}

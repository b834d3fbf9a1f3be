// One queue: the verdict and what to do, the figures, the charts, then the samples behind them.

import { agentUrl, link, runbook } from "./address.js";
import { cdfChart, historyChart } from "./charts.js";
import { html, meter, prose } from "./dom.js";
import * as format from "./format.js";
import { badges } from "./summary.js";

// These two follow detail.css.
const CARD_PADDING = 18;
const GAP = 28;

const TWO_COLUMNS_FROM = 760;
const NARROWEST_CHART = 200;
const MOST_EVENTS = 5;
const HARMLESS = ["mean_only", "too_few_samples", "too_few_jobs"];

export function detail({ shown, list, pointer }, pageWidth) {
  const { name, data, error } = shown;
  const text = data?.report.title ?? list.queues.find((queue) => queue.name === name)?.title;
  const lacking = error ? `There are no figures for this queue: ${error}.` : "Asking the agent.";
  return html(
    "section",
    { class: data && error ? "card detail outdated" : "card detail", "data-key": "detail" },
    html(
      "div",
      { class: "title" },
      html("h2", { tabindex: -1 }, html("bdi", {}, name)),
      data && badges(data.verdicts, list.verdicts),
      html("button", { type: "button", class: "back" }, "Back to the list"),
    ),
    text && html("pre", { class: "statement" }, html("bdi", {}, text)),
    shown.spans && windows(shown),
    data ? contents(shown, pointer, pageWidth) : html("p", { class: "lacking" }, lacking),
  );
}

function contents({ name, data }, pointer, pageWidth) {
  const { report, curve, reference, history } = data;
  const inner = Math.max(pageWidth - 2 * CARD_PADDING, NARROWEST_CHART);
  const wide = pageWidth >= TWO_COLUMNS_FROM;
  const width = Math.floor(wide ? (inner - GAP) / 2 : inner);
  const historyWidth = curve.length > 0 ? width : inner;
  const pointerIn = (chart) => (pointer?.chart === chart ? pointer.x : null);
  return [
    messages(data),
    hasEstimate(report) && tiles(report),
    html(
      "div",
      { class: wide ? "columns two" : "columns", "data-key": "columns" },
      part("Share of jobs done within a time", cdfChart(curve, reference, width, pointerIn("cdf"))),
      part("Recent estimates", historyChart(history, historyWidth, pointerIn("history")), !curve.length),
      part("Drift", drift(data, name)),
      part("Samples", facts(data)),
    ),
  ];
}

function hasEstimate({ status }) {
  return status === "ok" || status === "mean_only";
}

function alarmTone(verdicts) {
  return verdicts.includes("slower") ? "bad" : "info";
}

function part(title, content, fullWidth = false) {
  return (
    content && html("div", { class: fullWidth && "full", "data-key": title }, html("h3", {}, title), content)
  );
}

/** Each window with its length, and when the chosen one begins and ends. */
function windows({ name, window, spans, data }) {
  const current = window || data?.windows[0];
  const choice = ([one, [start, end]]) =>
    html(
      "a",
      { href: link({ queue: name, window: one }), "aria-current": one === current && "true" },
      start === null || end === null ? one : `${one}: ${format.duration(end - start)}`,
    );
  const { start = null, end = null } = data?.report ?? {};
  return html(
    "nav",
    { class: "windows", "aria-label": "Window" },
    html("span", {}, "Window"),
    Object.entries(spans).map(choice),
    start !== null &&
      end !== null &&
      html("span", { class: "span" }, `From ${format.sampleTime(start)} to ${format.sampleTime(end)}`),
  );
}

/** The advice has a sentence for the status unless it is ok, one for each warning, and then hints. */
function messages({ report, verdicts, probe_fault: probeFault }) {
  const { status, warnings, advice, drift, load } = report;
  const say = (tone, text, group, code, words = html("code", {}, code)) =>
    html(
      "p",
      { class: `message ${tone}` },
      prose(text),
      " ",
      html("a", { href: runbook(group, code) }, words),
    );
  const sayOf = (verdict, tone, text) =>
    verdicts.includes(verdict) && say(tone, text, "verdict", verdict, "What to do");
  const codes = [
    ...(status === "ok" ? [] : [["status", status]]),
    ...warnings.map((code) => ["warning", code]),
  ];
  const change = format.sentence(drift.summary) + (drift.paused ? "" : loadSinceOnset(report));
  const overload = `Work ${load.lower > 1 ? "" : "probably "}arrives faster than it is done, so the queue grows.`;
  return html(
    "div",
    { class: "messages", "data-key": "messages" },
    sayOf("unreachable", "bad", format.sentence(probeFault)),
    ["slower", "other_shape", "faster"].map((verdict) => sayOf(verdict, alarmTone(verdicts), change)),
    ["paused", "changed"]
      .map((verdict) => drift.state !== "firing" && sayOf(verdict, "warn", change))
      .find(Boolean),
    sayOf("overloaded", "warn", overload),
    codes.map(([group, code], index) =>
      say(HARMLESS.includes(code) ? "wait" : "warn", advice[index], group, code),
    ),
    advice.slice(codes.length).map((hint) => html("p", { class: "note hint" }, "Hint: ", prose(hint))),
  );
}

/** The window's own load lags the change. The drift alerts give this same figure. */
function loadSinceOnset({ drift, load, arrival_rate, workers }) {
  if ([drift.mean, load.value, arrival_rate.value].includes(null)) return "";
  return ` The load since then is about ${format.percent((arrival_rate.value * drift.mean) / (workers ?? 1))}.`;
}

function tiles(report) {
  const pool = report.kind === "jobs";
  const hasLoad = pool ? report.workers !== null : report.kind === "workload";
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
    { "data-key": "tiles" },
    html(
      "dl",
      { class: "tiles" },
      report.quantiles.map((quantile) => tile(format.quantileName(quantile.p), quantile, format.duration)),
      tile("Mean", report.mean, format.duration),
      tile("Arrivals", report.arrival_rate, format.rateLike(report.arrival_rate.value)),
      hasLoad && tile("Load", report.load, format.percent),
      pool && tile("Mean wait", report.wait, format.duration),
    ),
    html(
      "p",
      { class: "note" },
      report.kind === "totals"
        ? "How long a job takes, as its source times it."
        : "How long a job takes once it is served, waiting aside.",
      " Ranges are 95% confidence intervals.",
    ),
  );
}

function drift({ report, verdicts, accepts }, name) {
  const { state, score, summary, events, paused } = report.drift;
  const firing = state === "firing";
  const standing = {
    off: "Drift detection is off for this queue.",
    failed: "A slowdown would go unnoticed.",
    learning: "The reference that defines normal is still being learned, so the alarm cannot fire.",
    quiet:
      score === null
        ? "Nothing can be said without samples."
        : `Evidence of a change stands at ${format.percent(score)} of what fires the alarm.`,
    firing: "The alarm ends by itself when service times return to normal.",
  };
  const pause = "Drift detection is paused, so a change would go unnoticed.";
  // The message at the top has a later and better account of an alarm that is still firing.
  const event = ({ time, state, summary }, index) =>
    html(
      "li",
      {},
      html("b", { class: state === "firing" ? "" : "good" }, state === "firing" ? "Fired" : "Resolved"),
      ` at ${format.sampleTime(time)}. `,
      !(firing && index === 0) && prose(format.sentence(summary)),
    );
  return html(
    "div",
    { class: "drift" },
    score !== null && !paused && meter(score, firing ? alarmTone(verdicts) : ""),
    html(
      "p",
      {},
      paused ? pause : standing[state],
      !(firing || paused || report.drift.change) && summary && [" ", prose(format.sentence(summary))],
    ),
    firing && traffic(report.drift),
    firing && howToAccept(name, accepts),
    events.length > 0 && html("ul", {}, events.slice(-MOST_EVENTS).reverse().map(event)),
  );
}

function traffic({ traffic_ratio: ratio }) {
  const steps = html("a", { href: "page/runbook.html#mg1servicetimedrift" }, "Is it traffic or code?");
  return (
    ratio !== null && html("p", {}, `Traffic is at ${format.percent(ratio)} of the reference's. `, steps)
  );
}

function howToAccept(name, accepts) {
  if (!accepts) {
    const advice = "To accept a change as the new normal, start the agent with a token in `MG1_HTTP_TOKEN`.";
    return html("p", {}, prose(advice));
  }
  const authority = agentUrl.startsWith("https:")
    ? " For a private certificate authority, add `--ca-file`."
    : "";
  const words = ["mg1-agent", "accept", "--url", agentUrl, ...(name.startsWith("-") ? ["--"] : []), name];
  return [
    html(
      "p",
      {},
      prose(`If this is the new normal, run this with the token in \`MG1_HTTP_TOKEN\`.${authority}`),
    ),
    html("pre", {}, words.map(format.shellWord).join(" ")),
  ];
}

function facts({ report, last_sample: lastSample, gauges }) {
  const ofKind = { jobs: poolFacts, workload: workloadFacts }[report.kind];
  const all = [
    ["Samples", format.count(report.samples), "In this window."],
    ["Status", html("a", { href: runbook("status", report.status) }, report.status)],
    ["Last sample", lastSample ? format.clock(lastSample) : format.WITHHELD],
    ["Sampling interval", format.duration(report.interval)],
    ...(ofKind?.(report, gauges) ?? []),
  ];
  const fact = ([name, value, title]) => html("div", { title }, html("dt", {}, name), html("dd", {}, value));
  return html("dl", { class: "facts" }, all.map(fact));
}

function poolFacts(report, { busy, waiting }) {
  return [
    ["Workers", format.workers(report.workers, hasEstimate(report)), "Jobs that can be served at once."],
    ["In service", format.count(busy), "Jobs, at the last sample."],
    ["Waiting", format.count(waiting), "Jobs, at the last sample."],
    ...(report.stuck_jobs
      ? [["Stuck", format.count(report.stuck_jobs), "Jobs that never end. They are left out."]]
      : []),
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

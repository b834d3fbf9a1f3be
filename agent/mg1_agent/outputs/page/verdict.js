// What to make of a queue, and of all of them. Green is only for a queue that is known to be normal.

import { html } from "./dom.js";
import { clock, count, sentence } from "./format.js";

const COLLECTING = ["too_few_samples", "too_few_jobs"];

/** `mean_only` is an estimate too, and no fault. */
export function hasEstimate({ status }) {
  return status === "ok" || status === "mean_only";
}

export function isCollecting({ status }) {
  return COLLECTING.includes(status);
}

/** As in the alert rules, a change that is not known to be harmless counts as a slowdown. */
function isSlower({ drift }) {
  return drift.state === "firing" && !["faster", "shape"].includes(drift.change);
}

export function alarmTone(report) {
  return isSlower(report) ? "bad" : "info";
}

// The first that applies is the verdict, and the list of queues is in this order.
const VERDICTS = [
  { applies: isSlower, tone: "bad", word: "Slower", headline: "Jobs have got slower on" },
  {
    applies: ({ status }) => status === "stale",
    tone: "warn",
    word: "Silent",
    headline: "Samples have stopped on",
  },
  {
    applies: (report) => !hasEstimate(report) && !isCollecting(report),
    tone: "warn",
    word: "No estimate",
    headline: "There is no estimate for",
  },
  {
    applies: ({ drift }) => drift.state === "failed",
    tone: "warn",
    word: "Unwatched",
    headline: "The drift detector has failed on",
  },
  {
    applies: ({ warnings }) => warnings.length > 0,
    tone: "warn",
    word: "In doubt",
    headline: "Estimates are in doubt for",
  },
  {
    applies: ({ drift }) => drift.state === "firing" && drift.change === "shape",
    tone: "info",
    word: "Other shape",
    headline: "Service times have changed, but are no slower, on",
  },
  {
    applies: ({ drift }) => drift.state === "firing",
    tone: "info",
    word: "Faster",
    headline: "Jobs have got faster on",
  },
  { applies: isCollecting, tone: "wait", word: "Collecting", headline: "Collecting samples for" },
  {
    applies: ({ drift }) => drift.state === "learning",
    tone: "wait",
    word: "Learning",
    headline: "Learning what is normal for",
  },
  {
    applies: ({ drift }) => drift.state === "quiet",
    tone: "good",
    word: "Normal",
    headline: "Service times are normal on",
  },
  { applies: () => true, tone: "wait", word: "Estimating", headline: "Estimating service times on" },
];

function verdict(report) {
  return VERDICTS.find(({ applies }) => applies(report));
}

export function badge(report) {
  const { tone, word } = verdict(report);
  return html("span", { class: `badge ${tone}` }, word);
}

export function overloaded({ load }) {
  return load.lower > 1;
}

/** The agent gives the queues by name, and that order holds within a verdict. */
export function worstFirst(queues) {
  const rank = (queue) => VERDICTS.indexOf(verdict(queue));
  return [...queues].sort((one, other) => rank(one) - rank(other));
}

export function headline({ queues, problem, failingProbes, unreachable, updated }) {
  if (unreachable) {
    const old = updated ? `The figures below are from ${clock(updated)}. ` : "";
    return { tone: "bad", text: "The agent does not answer", hint: `${old}This page keeps trying.` };
  }
  if (problem) {
    return { tone: "bad", text: "The agent is not ready", hint: sentence(problem) };
  }
  const failing = Object.entries(failingProbes);
  if (failing.length > 0 && !queues.some(isSlower)) {
    const [[name, cause], ...others] = failing;
    const text = `The agent cannot poll ${name}${others.length > 0 ? ` and ${count(others.length)} more` : ""}`;
    return { tone: "bad", text, hint: sentence(cause) };
  }
  if (queues.length === 0) {
    const hint =
      "A probe's queues appear as it finds them. Over MQTT, with the default settings, publish at a steady " +
      'interval either counts to mg1/NAME/jobs, as {"t": UNIX_TIME, "waiting": 3, "busy": 4, "arrived": 1021}, ' +
      'or unfinished work in seconds to mg1/NAME/workload, as {"t": UNIX_TIME, "w": 0.42}.';
    return { tone: "wait", text: "Waiting for the first sample", hint };
  }
  const worst = verdict(queues[0]);
  const alike = queues.filter((queue) => verdict(queue) === worst).length;
  const all = queues.length === 1 ? "this queue" : `all ${count(queues.length)} queues`;
  const which = alike < queues.length ? `${count(alike)} of ${count(queues.length)} queues` : all;
  return { tone: worst.tone, text: `${worst.headline} ${which}` };
}

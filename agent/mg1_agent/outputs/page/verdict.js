// What to make of a queue, and of all of them. Green is only for a queue that is known to be normal.

import { html } from "./dom.js";
import { clock, count } from "./format.js";

const COLLECTING = ["too_few_samples", "too_few_jobs"];

// The first that applies is the verdict, and the list of queues is in this order.
const VERDICTS = [
  {
    applies: ({ drift }) => drift.state === "firing",
    tone: "bad",
    word: "Changed",
    headline: "Service times have changed on",
  },
  {
    applies: ({ status }) => status === "stale",
    tone: "warn",
    word: "Silent",
    headline: "Samples have stopped on",
  },
  {
    applies: ({ status }) => status !== "ok" && !COLLECTING.includes(status),
    tone: "warn",
    word: "No estimate",
    headline: "There is no estimate for",
  },
  {
    applies: ({ warnings }) => warnings.length > 0,
    tone: "warn",
    word: "In doubt",
    headline: "Estimates are in doubt for",
  },
  {
    applies: ({ status }) => status !== "ok",
    tone: "wait",
    word: "Collecting",
    headline: "Collecting samples for",
  },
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

export function verdict(report) {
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

export function headline({ queues, ready, unreachable, updated }) {
  if (unreachable) {
    const old = updated ? `The figures below are from ${clock(updated)}. ` : "";
    return { tone: "bad", text: "The agent does not answer", hint: `${old}This page keeps trying.` };
  }
  if (!ready) {
    const hint = "No samples are coming in. The agent keeps trying, and its log names the cause.";
    return { tone: "bad", text: "The agent is not subscribed at its broker", hint };
  }
  if (queues.length === 0) {
    const hint =
      "With the default settings, publish a queue's unfinished work in seconds to mg1/NAME/workload, on a steady " +
      'beat, as {"t": UNIX_TIME, "w": 0.42}. To try it first, run: ' +
      "mg1-agent simulate | mg1-agent replay - --topic mg1/test/workload --speed max";
    return { tone: "wait", text: "Waiting for the first sample", hint };
  }
  const worst = verdict(queues[0]);
  const alike = queues.filter((queue) => verdict(queue) === worst).length;
  const all = queues.length === 1 ? "this queue" : `all ${count(queues.length)} queues`;
  const which = alike < queues.length ? `${count(alike)} of ${count(queues.length)} queues` : all;
  return { tone: worst.tone, text: `${worst.headline} ${which}` };
}

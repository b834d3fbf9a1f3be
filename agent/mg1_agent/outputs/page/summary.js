// The state of all queues in one line, and the verdicts as badges. The agent decides the verdicts.

import { runbook } from "./address.js";
import { html } from "./dom.js";
import { count, sentence } from "./format.js";

const CALM_TONES = ["good", "wait"];
const PHRASES = { no_estimate: "without an estimate", other_shape: "of another shape" };

/** A badge leads to its entry in the runbook. */
export function badges(codes, verdicts, attributes = {}) {
  const badge = (code) =>
    html(
      "a",
      { class: `badge ${verdicts[code].tone}`, href: runbook("verdict", code), ...attributes },
      verdicts[code].word,
    );
  return html("span", { class: "badges" }, codes.map(badge));
}

/** Each verdict that occurs, worst first, with its number of queues. One queue may count in several. */
export function tally({ queues, verdicts }) {
  const number = (code) => queues.filter((queue) => queue.verdicts.includes(code)).length;
  return Object.entries(verdicts)
    .map(([code, verdict]) => ({ ...verdict, code, number: number(code) }))
    .filter(({ number }) => number > 0);
}

export function headline({ list, unreachable }) {
  if (unreachable) return { tone: "bad", text: "The agent does not answer", hint: sentence(unreachable) };
  if (!list) return { tone: "wait", text: "Asking the agent" };
  const ofQueues = list.queues.length > 0 && queuesHeadline(list);
  if (list.problem) {
    const hint = [sentence(list.problem), ofQueues && sentence(ofQueues.text + ofQueues.also)]
      .filter(Boolean)
      .join(" ");
    return { tone: "bad", text: "The agent is not ready", hint };
  }
  const [failing, ...others] = Object.entries(list.failing_probes);
  if (failing) {
    const more = others.length > 0 ? ` and ${count(others.length)} more` : "";
    const text = `The agent cannot poll ${failing[0]}${more}`;
    if (!ofQueues) return { tone: "bad", text, hint: sentence(failing[1]) };
    return { ...ofQueues, tone: "bad", hint: `${text}. ${sentence(failing[1])}` };
  }
  const hint =
    "A probe's queues appear as it finds them. Over MQTT, with the default settings, publish at a steady " +
    'interval either counts to `mg1/NAME/jobs`, as `{"t": UNIX_TIME, "waiting": 3, "busy": 4, "arrived": 1021}`, ' +
    'or unfinished work in seconds to `mg1/NAME/workload`, as `{"t": UNIX_TIME, "w": 0.42}`.';
  return ofQueues || { tone: "wait", text: "Waiting for the first sample", hint };
}

/** The worst verdict in a sentence, followed by every other that needs attention. */
function queuesHeadline(list) {
  const [worst, ...others] = tally(list);
  const total = list.queues.length;
  const all = total === 1 ? "this queue" : `all ${count(total)} queues`;
  const which = worst.number < total ? `${count(worst.number)} of ${count(total)} queues` : all;
  const also = others
    .filter(({ tone }) => !CALM_TONES.includes(tone))
    .map(({ code, word, number }) => `${count(number)} ${PHRASES[code] ?? word.toLowerCase()}`);
  return {
    tone: worst.tone,
    text: `${worst.headline} ${which}`,
    also: also.length > 0 ? `; ${also.join(", ")}` : "",
  };
}

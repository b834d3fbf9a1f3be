// Polls the agent, keeps what it said in `state`, and draws the page from that alone.

import { detail } from "./detail.js";
import { html, patch } from "./dom.js";
import { clock, zone } from "./format.js";
import { overview } from "./overview.js";
import { headline, worstFirst } from "./verdict.js";

const PERIOD_MS = 2000;
const PERIOD_MS_PER_QUEUE = 10; // a long list costs the agent more
const HIDDEN_PERIOD_MS = 20000; // a tab in the background only keeps its title true
const TIMEOUT_MS = 10000;

const main = document.querySelector("main");
const state = {
  queues: null, // worst first
  problem: null, // why the agent is not ready
  failingProbes: {}, // the cause, by name
  updated: null,
  unreachable: false,
  shown: null, // {name, window, data} or {name, error}
  filter: "",
  pointer: null, // {chart, x}
};
let timer;
let polls = 0;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

/** The queue in the address, or else the one that most needs a look. */
async function getShown(queues) {
  const chosen = new URLSearchParams(location.hash.slice(1));
  const name = chosen.get("queue") ?? queues[0]?.name;
  if (name === undefined) return null;
  const window = chosen.get("window") ?? "";
  try {
    const data = await get(`page/queues/${encodeURIComponent(name)}?${new URLSearchParams({ window })}`);
    return { name, window: window || data.windows[0], data };
  } catch (error) {
    return { name, error: error.message };
  }
}

async function poll() {
  clearTimeout(timer);
  const turn = ++polls;
  let news;
  try {
    const list = await get("api/v1/queues");
    const queues = worstFirst(list.queues);
    const shown = await getShown(queues);
    const { problem, failing_probes: failingProbes } = list;
    news = { queues, shown, problem, failingProbes, updated: Date.now() / 1000, unreachable: false };
  } catch {
    news = { unreachable: true };
  }
  if (turn !== polls) return; // a later poll has overtaken this one
  Object.assign(state, news);
  const period = Math.max(PERIOD_MS, PERIOD_MS_PER_QUEUE * (state.queues?.length ?? 0));
  timer = setTimeout(poll, document.hidden ? HIDDEN_PERIOD_MS : period);
  draw();
}

function draw() {
  const { tone, text, hint } = headline(state);
  const top = html(
    "div",
    { class: `headline ${tone}` },
    html("h1", { "aria-live": "polite" }, text),
    state.updated && html("span", { class: "updated" }, `Updated ${clock(state.updated)} ${zone()}`),
    hint && html("p", {}, hint),
  );
  const figures = html(
    "div",
    { class: state.unreachable ? "figures outdated" : "figures" },
    state.queues?.length > 0 && overview(state),
    state.shown && detail(state, main.clientWidth),
  );
  patch(main, html("main", {}, top, figures));
  markTab(text);
}

/** The tab's title and a dot in the headline's colour, so that a change shows from another tab. */
function markTab(text) {
  document.title = `${text} · mg1-agent`;
  const colour = getComputedStyle(main.firstChild).getPropertyValue("--tone");
  const dot = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-8 -8 16 16"><circle r="7" fill="${colour}"/></svg>`;
  const [icon, href] = [
    document.querySelector("link[rel=icon]"),
    `data:image/svg+xml,${encodeURIComponent(dot)}`,
  ];
  if (icon.href !== href) icon.href = href;
}

function point(event) {
  const chart = event.target.closest("svg[data-chart]");
  if (!chart && !state.pointer) return;
  state.pointer = chart && {
    chart: chart.dataset.chart,
    x: event.clientX - chart.getBoundingClientRect().left,
  };
  draw();
}

async function followAddress() {
  await poll();
  const panel = document.querySelector(".detail");
  if (location.hash && panel?.getBoundingClientRect().top > innerHeight / 2) panel.scrollIntoView();
}

addEventListener("hashchange", followAddress);
addEventListener("resize", () => state.updated && draw());
document.addEventListener("visibilitychange", () => document.hidden || poll());
document.addEventListener("pointermove", point);
document.addEventListener("pointerdown", point);
main.addEventListener("input", (event) => {
  state.filter = event.target.value;
  draw();
});
followAddress();

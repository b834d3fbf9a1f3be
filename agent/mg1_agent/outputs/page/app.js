// Polls the agent, keeps what it said in `state`, and draws the page from that and the address alone.

import { agentUrl, chosen, link } from "./address.js";
import { detail } from "./detail.js";
import { html, patch, prose } from "./dom.js";
import { clock } from "./format.js";
import { overview } from "./overview.js";
import { headline } from "./summary.js";

const PERIOD_MS = 2000;
const PERIOD_MS_PER_QUEUE = 2.5; // a long list costs the agent more
const HIDDEN_PERIOD_MS = 20000; // a tab in the background only keeps its title true
const TIMEOUT_MS = 10000;
const NOT_FOUND = 404;

const main = document.querySelector("main");
const state = {
  list: null, // the agent's last list of queues, worst first
  updated: null, // when that came
  unreachable: null, // why the last request for it failed
  shown: null, // the open queue: {name, window}, then its `data` and when that came, and any `error`
  pointer: null, // {chart, x}
};
let timer;
let polls = 0;

async function get(path) {
  const response = await fetch(agentUrl + path, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error("no answer came");
  });
  const body = await response.json().catch(() => null);
  if (response.ok && body) return body;
  const error = new Error(body?.error ?? `the answer had status ${response.status} and no figures`);
  throw Object.assign(error, { gone: body?.error && response.status === NOT_FOUND });
}

/** Opens the queue in the address, or else the worst. That one stays open until another is worse. */
function choose() {
  const { queue, window } = chosen();
  const queues = state.list?.queues ?? [];
  const stays = queues.find(({ name, rank }) => name === state.shown?.name && rank === queues[0].rank);
  const name = queue || (stays ?? queues[0])?.name;
  if (name === state.shown?.name && window === state.shown?.window) return false;
  const spans = name === state.shown?.name && state.shown?.spans; // the windows' links keep their focus
  state.shown = name === undefined ? null : { name, window, spans };
  return true;
}

/** The answer goes into the object that asked, so a late one never shows under another queue's name. */
async function pollShown() {
  const { shown } = state;
  if (!shown || shown.asking) return;
  shown.asking = true;
  try {
    const query = new URLSearchParams({ window: shown.window });
    const data = await get(`page/queues/${encodeURIComponent(shown.name)}?${query}`);
    Object.assign(shown, { data, spans: data.spans, updated: Date.now() / 1000, error: null });
  } catch (error) {
    Object.assign(shown, { error: error.message }, error.gone && { data: null });
  }
  shown.asking = false;
  draw();
}

async function poll() {
  clearTimeout(timer);
  const turn = ++polls;
  const news = await get("page/queues").then(
    (list) => ({ list, updated: Date.now() / 1000, unreachable: null }),
    (error) => ({ unreachable: error.message }),
  );
  if (turn !== polls) return; // a later poll has overtaken this one
  Object.assign(state, news);
  const period = Math.max(PERIOD_MS, PERIOD_MS_PER_QUEUE * (state.list?.queues.length ?? 0));
  timer = setTimeout(poll, document.hidden ? HIDDEN_PERIOD_MS : period);
  choose();
  draw();
  await pollShown();
}

/** Pinned to the top of the screen, so that it is in view wherever the page is scrolled to. */
function oldFigures({ unreachable, updated, shown }) {
  const detailIsOld = shown?.error && shown.data;
  if (!(unreachable && updated) && !detailIsOld) return null;
  const [which, since] = unreachable
    ? ["These figures", updated]
    : ["The open queue's figures", shown.updated];
  const text = `${which} are old: they are from ${clock(since)}. This page keeps trying.`;
  return html("p", { class: "old", role: "alert", "data-key": "old" }, text);
}

function draw(focusedQueue = document.activeElement.closest(".overview tbody tr")?.dataset.key) {
  const { tone, text, also = "", hint } = headline(state);
  const top = html(
    "div",
    { class: `headline ${tone}`, "data-key": "headline" },
    html("h1", { "aria-live": "polite" }, text, also && html("span", {}, also)),
    state.updated && html("span", { class: "updated" }, `Updated ${clock(state.updated)}`),
    hint && html("p", {}, prose(hint)),
  );
  const figures = html(
    "div",
    { class: state.unreachable ? "figures outdated" : "figures", "data-key": "figures" },
    state.list?.queues.length > 0 && overview(state, focusedQueue),
    state.list && state.shown && detail(state, main.clientWidth),
  );
  patch(main, html("main", {}, oldFigures(state), top, figures));
  const searchBox = main.querySelector("input");
  if (searchBox && searchBox.value !== chosen().search) searchBox.value = chosen().search;
  markTab(text + also);
}

/** The tab's title and a dot in the headline's colour, so that a change shows from another tab. */
function markTab(text) {
  document.title = `${text} · mg1-agent`;
  const colour = getComputedStyle(main.querySelector(".headline")).getPropertyValue("--tone");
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

function followAddress() {
  if (choose()) pollShown();
  draw(null);
}

function go(address) {
  history.replaceState(null, "", address);
  followAddress();
}

function goToDetail() {
  const panel = main.querySelector(".detail");
  panel?.querySelector("h2").focus({ preventScroll: true });
  if (panel?.getBoundingClientRect().top > innerHeight / 3) panel.scrollIntoView();
}

function goToList() {
  (main.querySelector("tr[aria-current] .opens") ?? main.querySelector("input"))?.focus();
}

/** A row is followed here, because a click on the open queue's row does not change the address. */
function click(event) {
  const { go: address } = event.target.closest("[data-go]")?.dataset ?? {};
  const row = event.target.closest("a.opens");
  if (address) go(address);
  else if (event.target.closest(".back")) goToList();
  else if (row && !(event.ctrlKey || event.metaKey || event.shiftKey)) {
    event.preventDefault();
    if (row.hash !== location.hash) history.pushState(null, "", row.hash);
    followAddress();
    goToDetail();
  }
}

/** The browser cannot restore the scroll position by itself, because the figures come after the page. */
function keptScroll(position) {
  try {
    if (position !== undefined) sessionStorage.setItem("scroll", JSON.stringify([location.href, position]));
    const [address, kept] = JSON.parse(sessionStorage.getItem("scroll"));
    return address === location.href ? kept : null;
  } catch {
    return null; // nothing is kept yet, or storage is turned off
  }
}

addEventListener("hashchange", () => {
  const before = state.shown?.name;
  followAddress();
  if (chosen().queue && chosen().queue !== before) goToDetail();
});
addEventListener("resize", () => draw());
addEventListener("pagehide", () => keptScroll(scrollY));
document.addEventListener("visibilitychange", () => document.hidden || poll());
document.addEventListener("pointermove", point);
document.addEventListener("pointerdown", point);
main.addEventListener("input", ({ target }) => go(link({ search: target.value, page: "" })));
main.addEventListener("click", click);
main.addEventListener(
  "keydown",
  ({ key, target }) => key === "Escape" && target.closest(".detail") && goToList(),
);

const kept = keptScroll();
await poll();
if (kept !== null) scrollTo(0, kept);
else if (chosen().queue && scrollY === 0) goToDetail();

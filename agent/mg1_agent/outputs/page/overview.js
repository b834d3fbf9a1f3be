// The list of queues: a count for each verdict, a search, and one page of rows.

import { chosen, link } from "./address.js";
import { columnsOf, sorted } from "./columns.js";
import { html } from "./dom.js";
import { count } from "./format.js";
import { search } from "./search.js";
import { tally } from "./summary.js";

const PAGE_ROWS = 25;

/** `focused` names the queue whose row has the keyboard's focus. That row stays, wherever it now belongs. */
export function overview({ list, shown }, focused) {
  const choice = chosen();
  const columns = columnsOf(list);
  const sorting = sortingOf(choice.sort, columns);
  const judged = list.queues.filter(({ verdicts }) => !choice.verdict || verdicts.includes(choice.verdict));
  const found = sorted(search(judged, choice.search), sorting.column, sorting.rising);
  const pages = Math.max(Math.ceil(found.length / PAGE_ROWS), 1);
  const page = Math.min(Math.max(Number.parseInt(choice.page) || 1, 1), pages);
  const rows = found.slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS);
  const kept = list.queues.filter((queue) => queue.name === focused && !rows.includes(queue));
  const label = "Find a queue by its name or text";
  return html(
    "section",
    { class: "card overview", "aria-label": "All queues", "data-key": "overview" },
    html(
      "div",
      { class: "choices" },
      filters(list, choice.verdict),
      html("input", { type: "search", placeholder: label, "aria-label": label, "data-key": "search" }),
    ),
    html(
      "table",
      {},
      html(
        "thead",
        {},
        html(
          "tr",
          {},
          columns.map((column) => heading(column, sorting)),
        ),
      ),
      html(
        "tbody",
        {},
        [...rows, ...kept].map((queue) => row(queue, columns, queue.name === shown?.name)),
      ),
    ),
    found.length === 0 && html("p", { class: "pager note" }, "No queue matches."),
    pages > 1 && pager(page, pages, found.length),
  );
}

/** The address names a column, with a minus for the falling order. */
function sortingOf(text, columns) {
  const column = columns.find(({ key }) => key === text.replace(/^-/, ""));
  return column ? { column, rising: !text.startsWith("-") } : { column: columns[1], rising: true };
}

/** app.js puts a button's `data-go` into the address. */
function button(key, changes, attributes, ...words) {
  const go = link({ page: "", ...changes });
  return html("button", { type: "button", "data-key": key, "data-go": go, ...attributes }, words);
}

/** The chosen verdict keeps its button after its last queue has recovered. */
function filters(list, chosenCode) {
  const counted = tally(list);
  if (Object.hasOwn(list.verdicts, chosenCode) && !counted.some(({ code }) => code === chosenCode)) {
    counted.push({ ...list.verdicts[chosenCode], code: chosenCode, number: 0 });
  }
  const filter = ({ code, word, tone, number }) =>
    button(
      code || "all",
      { verdict: code === chosenCode ? "" : code },
      { class: `filter ${tone}`, "aria-pressed": String(code === chosenCode) },
      `${word} ${count(number)}`,
    );
  const all = { code: "", word: "All", tone: "wait", number: list.queues.length };
  return html("div", { role: "group", "aria-label": "Show by verdict" }, [all, ...counted].map(filter));
}

function heading(column, sorting) {
  const current = column === sorting.column;
  const rising = current ? !sorting.rising : column.rising;
  return html(
    "th",
    {
      scope: "col",
      "data-key": column.key,
      "aria-sort": current && (sorting.rising ? "ascending" : "descending"),
    },
    button("sort", { sort: (rising ? "" : "-") + column.key }, {}, column.title),
  );
}

function row(queue, [name, verdict, ...figures], isShown) {
  return html(
    "tr",
    { "data-key": queue.name, class: !queue.estimated && "unestimated", "aria-current": isShown && "true" },
    html("th", { scope: "row" }, name.show(queue)),
    html("td", { class: "verdict" }, verdict.show(queue)),
    figures.map(({ title, applies, show }) =>
      html("td", { "data-title": title }, applies(queue) && show(queue)),
    ),
  );
}

/** A button with nowhere to go is only marked so, because a disabled one would lose the focus. */
function pager(page, pages, found) {
  const turn = (word, to) => button(word, { page: to }, { "aria-disabled": to === page && "true" }, word);
  const [first, last] = [(page - 1) * PAGE_ROWS + 1, Math.min(page * PAGE_ROWS, found)];
  return html(
    "nav",
    { class: "pager", "aria-label": "Pages", "data-key": "pager" },
    html(
      "span",
      { class: "note", "aria-live": "polite" },
      `${count(first)} to ${count(last)} of ${count(found)}`,
    ),
    turn("First", 1),
    turn("Previous", Math.max(page - 1, 1)),
    turn("Next", Math.min(page + 1, pages)),
    turn("Last", pages),
  );
}

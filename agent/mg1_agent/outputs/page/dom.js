// Building elements. A string only ever becomes a text node or an attribute's value, never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Makes `old` like `fresh` and touches only what differs, so that focus and selection outlast a refresh. */
export function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || old.nodeType === Node.TEXT_NODE) return old.replaceWith(fresh);
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const [were, are] = [[...old.childNodes], [...fresh.childNodes]];
  are.forEach((child, index) => (were[index] ? patch(were[index], child) : old.append(child)));
  were.slice(are.length).forEach((child) => child.remove());
}

/** A bar filled to `share` of its length. The figure beside it says the same to a screen reader. */
export function meter(share, tone = "") {
  return svg(
    "svg",
    { class: `meter ${tone}`, "aria-hidden": "true" },
    svg("rect", { class: "track", width: "100%", height: "100%" }),
    svg("rect", { width: `${(100 * Math.min(Math.max(share, 0), 1)).toFixed(1)}%`, height: "100%" }),
  );
}

/** The address of a queue's details. */
export function link(queue, window) {
  return `#${new URLSearchParams(window ? { queue, window } : { queue })}`;
}

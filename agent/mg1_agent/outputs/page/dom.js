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

/** The agent's sentences put commands and settings between backticks. */
export function prose(text) {
  return (text ?? "").split(/`([^`]+)`/).map((part, index) => (index % 2 ? html("code", {}, part) : part));
}

/** Makes `old` like `fresh` and touches only what differs, so that focus and selection outlast a refresh. */
export function patch(old, fresh) {
  const focused = document.activeElement;
  update(old, fresh);
  if (focused.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true }); // it moved
}

function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType === Node.TEXT_NODE) return void (old.data = fresh.data);
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name); // the viewer opens <details>
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const unused = byIdentity(old.childNodes);
  const children = [...byIdentity(fresh.childNodes)].map(([identity, child]) => {
    const same = unused.get(identity);
    if (unused.delete(identity)) update(same, child);
    return same ?? child;
  });
  unused.forEach((child) => child.remove());
  children.forEach((child, index) => {
    if (old.childNodes[index] !== child) old.insertBefore(child, old.childNodes[index] ?? null);
  });
}

/** A node is known by its `data-key`, or without one by its place among the siblings of its tag. */
function byIdentity(nodes) {
  const seen = {};
  const place = ({ nodeName }) => (seen[nodeName] = (seen[nodeName] ?? 0) + 1);
  const identity = (node) => `${node.nodeName} ${node.dataset?.key ? `=${node.dataset.key}` : place(node)}`;
  return new Map([...nodes].map((node) => [identity(node), node]));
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

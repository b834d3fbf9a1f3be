// The address holds all that the viewer has chosen, so that a reload or a shared link shows the same.

const KEYS = ["queue", "window", "search", "verdict", "sort", "page"];

/** Each of KEYS, with "" for what has not been chosen. */
export function chosen() {
  const given = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(KEYS.map((key) => [key, given.get(key) ?? ""]));
}

/** The present address with these changes. */
export function link(changes) {
  return `#${new URLSearchParams(Object.entries({ ...chosen(), ...changes }).filter(([, value]) => value))}`;
}

/** The agent's address as the browser reaches it, through any proxy, and without a login. */
export const agentUrl = new URL(".", location.origin + location.pathname).href;

/** `group` is verdict, status or warning. */
export function runbook(group, code) {
  return `page/runbook.html#${group}-${code}`;
}

"""What to subscribe to, so that each message comes once.

A broker may send a message once for each subscription that it matches, and a copy cannot be told from a
second sample of the same value. So no two subscriptions may share a topic. Filters that do are replaced
by the narrowest one that covers both: `a/+/c` and `a/b/+` by `a/+/+`. The subscriber discards what only
that wider filter matches.
"""

from collections.abc import Iterable
from itertools import zip_longest


def disjoint(filters: Iterable[str]) -> frozenset[str]:
    """Filters of which no two share a topic, and which match all that the given ones do."""
    exact: set[str] = set()
    wild: list[str] = []
    for one in sorted(set(filters)):
        if "+" not in one and "#" not in one:
            exact.add(one)
            continue
        while other := next((other for other in wild if _overlap(one, other)), None):
            wild.remove(other)
            one = _join(one, other)
        wild.append(one)
    return frozenset(wild).union(one for one in exact if not any(_overlap(one, wide) for wide in wild))


def _overlap(first: str, second: str) -> bool:
    if {first[0], second[0]} in ({"$", "+"}, {"$", "#"}):  # a wildcard does not match a leading $
        return False
    for left, right in zip_longest(first.split("/"), second.split("/")):
        if "#" in (left, right):
            return True
        if None in (left, right) or (left != right and "+" not in (left, right)):
            return False
    return True


def _join(first: str, second: str) -> str:
    levels: list[str] = []
    for left, right in zip_longest(first.split("/"), second.split("/")):
        if "#" in (left, right):
            return "/".join([*levels, "#"])
        levels.append(left if left == right else "+")
    return "/".join(levels)

"""Paths into a JSON document, such as `tx.backlog` or `lanes.1.backlog`.

A key may itself hold dots, and a path that meets a list without an index goes through each of its
items. Where nothing is spelled exactly so, case, spaces and the Unicode form are disregarded.
"""

from collections.abc import Callable, Iterator
from typing import Any

from mg1_agent.inputs.labels import bounded
from mg1_agent.inputs.names import folded

MISSING = object()


def value_at(node: object, path: str) -> object:
    if isinstance(node, dict) and path in node:
        return node[path]
    found = _follow(node, path, str)
    return _follow(node, folded(path), folded) if found is MISSING else found


def leaves(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str, object]]:
    """Yields the path, the key and the value of every member that is not itself an object."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from leaves(value, bounded(f"{prefix}{key}."))
        else:
            yield prefix + key, key, value


def _follow(node: object, path: str, spell: Callable[[str], str]) -> object:
    if isinstance(node, list):
        index, _, rest = path.partition(".")
        if not index.isdecimal():
            column = [_follow(item, path, spell) for item in node]
            return column if any(value is not MISSING for value in column) else MISSING
        if int(index) >= len(node):
            return MISSING
        return _follow(node[int(index)], rest, spell) if rest else node[int(index)]
    if isinstance(node, dict):
        if path in node:
            return node[path]
        for key, child in zip(map(spell, node), node.values(), strict=True):
            if key == path:
                return child
            if (
                path.startswith(key + ".")
                and (found := _follow(child, path[len(key) + 1 :], spell)) is not MISSING
            ):
                return found
    return MISSING

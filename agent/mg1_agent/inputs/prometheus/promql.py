"""Prometheus's notation for a series: `backlog{host="a", job="spool"}`."""

import re
from collections.abc import Mapping

NAME = "__name__"

_QUOTED = r'"(?:\\.|[^"\\])*+"'
_MATCHER = re.compile(rf"([\w.]++|{_QUOTED})\s*+(?:(=~|!~|!=|=)\s*+({_QUOTED}))?")
SERIES = rf'(?:[A-Za-z_:][\w:]*+)?+(?:\{{(?:{_QUOTED}|[^"}}\n])*+\}})?+'


def labels_of(series: str) -> dict[str, str]:
    return {name: text for name, _, text in _matchers(series)}


def matches(selector: str, labels: Mapping[str, str]) -> bool:
    """Whether the text is a selector that chooses this series."""
    if NAME not in labels or not re.fullmatch(SERIES, selector.strip()):
        return False
    try:
        return all(
            bool(re.fullmatch(text, labels.get(name, "")) if "~" in test else text == labels.get(name, ""))
            != test.startswith("!")
            for name, test, text in _matchers(selector.strip())
        )
    except re.error:
        return False


def _matchers(series: str) -> list[tuple[str, str, str]]:
    """A name with no operator, before the braces or quoted within them, is the metric's."""
    metric, _, inside = series.partition("{")
    found = [(NAME, "=", metric)] if metric else []
    for name, test, text in _MATCHER.findall(inside):
        found.append((_unquoted(name), test, _unquoted(text)) if test else (NAME, "=", _unquoted(name)))
    return found


def _unquoted(text: str) -> str:
    return re.sub(r'\\(["\\])', r"\1", text[1:-1]) if text.startswith('"') else text

"""Chosen metrics of a page in Prometheus's text format or in OpenMetrics.

prometheus-client's parser is too slow for a page at every poll. So only the lines that are asked for are
read, by patterns that never go back over the text. Apart from exemplars, which are ignored, the sample lines
of the two formats differ only in the unit of the timestamp.
"""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mg1_agent.inputs.prometheus.selector import NAME, escaped, labels_of
from mg1_agent.probes.reader import ReadingError
from mg1_agent.probes.web import Answer

ACCEPT = "text/plain;version=0.0.4,application/openmetrics-text;version=1.0.0;q=0.5,*/*;q=0.1"
MOST_SERIES = 50_000
"""One metric, or all of a page's timers, may have so many series. Such a poll takes a quarter of a second."""
LONGEST_LINE = 16_384
"""Characters in a line that is read. It bounds what the cache of parsed labels can hold."""

_BRACES = r"""\{(?:"(?:\\.|[^"\\\n])*+"|[^"}\n]++)*+\}"""
_SAMPLE = re.compile(rf"([^\s{{]*+)[ \t]*+({_BRACES})?+[ \t]*+(\S++)(?:[ \t]++([^\s#]++))?+")
_CLOCKS_AGREE = 86_400
"""Seconds. A timestamp this near our own clock, in one of the two units, is in that unit."""


class Series(NamedTuple):
    labels: Mapping[str, str]
    value: float
    time: float | None
    """When the exporter looked, if it says."""


def series_of(metric: str, page: Answer) -> list[Series]:
    """Under its own name, or else under the one with underscores that exporters write in its place."""
    for name in dict.fromkeys((metric, escaped(metric))):
        found = []
        for line in _lines_with(re.sub(r'["\\]', r"\\\g<0>", name), page.text):
            if not (sample := _SAMPLE.match(line)) or sample[1] not in (name, ""):
                continue
            labels = dict(_labels(sample[2] or "{}"))
            if not sample[1] and labels.pop(NAME, None) != name:  # a UTF-8 name stands within the braces
                continue
            try:
                if NAME in labels:
                    raise ValueError
                time = _seconds(float(sample[4]) / 1000, page) if sample[4] else None
                found.append(Series(labels, float(sample[3]), time))
            except ValueError:
                raise ReadingError(f"the lines of {metric} are not in Prometheus's text format") from None
            _check_count(len(found), f"series of {metric}")
        if found:
            return found
    return []


def values_ending(text: str, suffix: str) -> dict[tuple[str, str], float]:
    """The samples whose name has this suffix, by the rest of the name and by the text of their labels."""
    found = {}
    for line in _lines_with(suffix, text):
        if (sample := _SAMPLE.match(line)) and sample[1].endswith(suffix):
            try:
                found[sample[1].removesuffix(suffix), sample[2] or "{}"] = float(sample[3])
            except ValueError:
                continue
            _check_count(len(found), f"series that end in {suffix}")
    return found


def type_of(metric: str, page: Answer) -> str | None:
    """What the page declares it to be. OpenMetrics declares a counter without its `_total`."""
    names = "|".join(map(re.escape, (metric, escaped(metric))))
    if found := re.search(rf'# TYPE "?(?:{names})"? +(\w+)', page.text):
        return found[1]
    stem = re.escape(metric.removesuffix("_total"))
    return "counter" if re.search(rf'# TYPE "?{stem}"? +counter', page.text) else None


_labels = functools.lru_cache(maxsize=4096)(labels_of)


def _check_count(count: int, what: str) -> None:
    if count > MOST_SERIES:
        raise ReadingError(f"it has more than {MOST_SERIES:,} {what}")


def _lines_with(word: str, text: str) -> Iterator[str]:
    end = 0
    while (at := text.find(word, end)) >= 0:
        end = text.find("\n", at) % (len(text) + 1)
        start = text.rfind("\n", 0, at) + 1
        if end - start <= LONGEST_LINE:
            yield text[start:end].strip()
        elif text[start] != "#":
            raise ReadingError(f"a line with {word} has more than {LONGEST_LINE:,} characters")


def _seconds(parsed: float, page: Answer) -> float:
    """`parsed` takes the timestamp for milliseconds. A saved page may be served under the wrong type."""
    if not math.isfinite(parsed * 1000):
        raise ValueError
    for seconds in (parsed, parsed * 1000):
        if abs(seconds - page.end) < _CLOCKS_AGREE:
            return seconds
    openmetrics = "openmetrics" in page.content_type or "# EOF" in page.text[-20:]
    return parsed * 1000 if openmetrics else parsed

"""Chosen metrics of a page in Prometheus's text format or in OpenMetrics.

prometheus-client's parser is too slow for a whole page at every poll, so it gets only the lines of the
metric that is asked for. Without their exemplars, sample lines of the two formats differ only in the unit
of the timestamp.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from mg1_agent.inputs.prometheus.selector import QUOTED, escaped
from mg1_agent.probes.reader import ReadingError
from mg1_agent.probes.web import Answer

ACCEPT = "text/plain;version=0.0.4,application/openmetrics-text;version=1.0.0;q=0.5,*/*;q=0.1"

_BEFORE_EXEMPLAR = re.compile(rf'(?:[^"#]|{QUOTED})*')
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
        quoted = '"' + re.sub(r'["\\]', r"\\\g<0>", name) + '"'
        ours = re.compile(rf"{re.escape(name)}[{{ \t]|\{{(?:.*,)?\s*{re.escape(quoted)}\s*[,}}]")
        lines = [line for line in _lines_with(quoted[1:-1], page.text) if ours.match(line)]
        bare = "\n".join(found[0] for line in lines if (found := _BEFORE_EXEMPLAR.match(line)))
        try:
            samples = [s for family in text_string_to_metric_families(bare) for s in family.samples]
        except (ValueError, IndexError):
            raise ReadingError(f"the lines of {metric} are not in Prometheus's text format") from None
        if samples:
            return [
                Series(s.labels, s.value, None if s.timestamp is None else _seconds(float(s.timestamp), page))
                for s in samples
            ]
    return []


def type_of(metric: str, page: Answer) -> str | None:
    """What the page declares it to be. OpenMetrics declares a counter without its `_total`."""
    names = "|".join(map(re.escape, (metric, escaped(metric))))
    if found := re.search(rf'# TYPE "?(?:{names})"? +(\w+)', page.text):
        return found[1]
    stem = re.escape(metric.removesuffix("_total"))
    return "counter" if re.search(rf'# TYPE "?{stem}"? +counter', page.text) else None


def _lines_with(word: str, text: str) -> list[str]:
    lines, end = [], 0
    while (at := text.find(word, end)) >= 0:
        end = text.find("\n", at) % (len(text) + 1)
        lines.append(text[text.rfind("\n", 0, at) + 1 : end].strip())
    return lines


def _seconds(parsed: float, page: Answer) -> float:
    """The parser took the timestamp for milliseconds. A saved page may be served under the wrong type."""
    for seconds in (parsed, parsed * 1000):
        if abs(seconds - page.end) < _CLOCKS_AGREE:
            return seconds
    openmetrics = "openmetrics" in page.content_type or page.text.rstrip().endswith("# EOF")
    return parsed * 1000 if openmetrics else parsed

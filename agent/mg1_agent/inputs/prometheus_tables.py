"""The past of each queue that some selectors choose in a Prometheus."""

import re
import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from mg1_agent.errors import InputError
from mg1_agent.inputs.joining import Labelled, Series, SurplusError, join_labels
from mg1_agent.inputs.prometheus.api import Prometheus
from mg1_agent.inputs.prometheus.promql import NAME, SERIES
from mg1_agent.inputs.tables.assembly import Table, tables_of
from mg1_agent.inputs.tables.file_options import Options
from mg1_agent.samples import WORKLOAD

_SUM = re.compile(r"sum\s*(?:(by|without)\s*\(([\w\s,]*)\)\s*)?\((.*)\)", re.DOTALL)
_SUM_THEN_LABELS = re.compile(r"sum\s*(\(.*\))\s*((?:by|without)\s*\([\w\s,]*\))", re.DOTALL)
_ONE_SCRAPE = 0.9
"""Series of one scrape share their times. If all their times together are closer than this, they do not."""


def read_history(
    server: Prometheus, since: float, options: Options, progress: Callable[[float], None]
) -> list[Table]:
    """`since` is in seconds before now, and each field's source is a selector or the `sum` of one."""
    sources, end = options.selection().sources, time.time()
    found: dict[str, list[Labelled]] = {}
    notes: list[str] = []
    for field, source in sources.items():
        summed = _SUM.fullmatch(_SUM_THEN_LABELS.sub(r"sum \2 \1", source.strip()))
        selector = (summed[3] if summed else source).strip()
        if not selector or not re.fullmatch(SERIES, selector):
            raise InputError(
                f'{source!r} is not a selector, such as jobs_busy{{pool="a"}}, or the sum of one: '
                "other expressions have no raw samples"
            )
        some = server.samples(
            selector, max(end - since, 0), end, lambda share: progress((len(found) + share) / len(sources))
        )
        if not (some := _usable(field, some, notes)):
            raise InputError(f"{selector!r} has no samples in that time: check it, or give a longer --since")
        found[field] = _sums(some, summed[1], re.findall(r"\w+", summed[2] or "")) if summed else some
    try:
        return tables_of(join_labels(found, notes), options, notes + server.warnings)
    except SurplusError as error:
        raise InputError(
            f"{error}: choose one in its selector, or add them up with sum without (LABEL) (SELECTOR)"
        ) from None


def _usable(field: str, some: list[Labelled], notes: list[str]) -> list[Labelled]:
    kept, lost = [], 0
    for labels, (times, values) in some:
        good = ~np.isnan(values) if field == WORKLOAD else values % 1 == 0
        lost += len(good) - int(good.sum())
        if good.any():
            kept.append(Labelled(labels, Series(times[good], values[good])))
    if lost:
        wanted = "finite" if field == WORKLOAD else "whole numbers"
        if field != WORKLOAD and lost > sum(len(series.times) for _, series in kept) / 10:
            raise InputError(
                f"{lost:,} values of {field} are not whole numbers: it must count jobs, not average them"
            )
        notes.append(f"skipped {lost:,} values of {field} that are not {wanted}")
    return kept


def _sums(some: list[Labelled], clause: str | None, keys: list[str]) -> list[Labelled]:
    """As in PromQL, but scrape by scrape. A series adds nothing while it is absent."""
    groups: dict[tuple[tuple[str, str], ...], list[Series]] = defaultdict(list)
    for labels, series in some:
        kept = (
            pair for pair in labels.items() if pair[0] != NAME and (pair[0] in keys) != (clause == "without")
        )
        groups[tuple(kept)].append(series)
    sums = []
    for owner, parts in groups.items():
        all_times, values = np.hstack(parts)
        times, at = np.unique(all_times, return_inverse=True)
        longest = max((part.times for part in parts), key=len)
        if len(longest) > 1 and np.median(np.diff(times)) < _ONE_SCRAPE * np.median(np.diff(longest)):
            raise InputError(
                "a sum has series of several targets, scraped at other times: keep `instance` apart"
            )
        sums.append(Labelled(dict(owner), Series(times, np.bincount(at, values).astype(np.float64))))
    return sums

"""The past of each queue that some selectors choose in a Prometheus."""

import time
from collections.abc import Callable, Mapping

import numpy as np

from mg1_agent.errors import InputError
from mg1_agent.inputs.joining import Labelled, Series, SurplusError, join_labels
from mg1_agent.inputs.prometheus import scrapes
from mg1_agent.inputs.prometheus.api import Prometheus
from mg1_agent.inputs.prometheus.selector import Selector
from mg1_agent.inputs.tables.assembly import Table, tables_of
from mg1_agent.inputs.tables.file_options import Options
from mg1_agent.samples import FIELDS

_GAP = 1.5
"""A step between samples that is this many times the shortest one has a scrape missing."""


def read_history(
    server: Prometheus, since: float, options: Options, progress: Callable[[float], None]
) -> list[Table]:
    """`since` is in seconds before now, and each field's source is a selector or the `sum` of one."""
    selectors = {
        field: Selector.parse(text, strict=False) for field, text in options.selection().sources.items()
    }
    end = time.time()
    start = max(end - since, 0)
    found: dict[str, list[Labelled]] = {}
    notes: list[str] = []
    for field, selector in selectors.items():
        found[field] = server.samples(
            selector.query(), start, end, lambda share: progress((len(found) + share) / len(selectors))
        )
        if all(np.isnan(series.values).all() for _, series in found[field]):
            raise InputError(
                f"{selector.query()!r} has no samples in that time: check it, or give a longer --since"
            )
    found = scrapes.with_absences(found, _successful_scrapes(server, found, notes), notes)
    for field, selector in selectors.items():
        found[field] = scrapes.summed(_usable(field, found[field], notes), selector, field, selectors)
    try:
        return tables_of(join_labels(found, notes), options, notes + server.warnings)
    except SurplusError as error:
        raise InputError(
            f"{error}: choose one in its selector, or add them up with sum without (LABEL) (SELECTOR)"
        ) from None


def _successful_scrapes(
    server: Prometheus, found: Mapping[str, list[Labelled]], notes: list[str]
) -> list[Labelled]:
    """Reads `up` for the targets whose series all have gaps, to tell an idle queue from a failed scrape."""
    if not any(map(scrapes.falls_to_zero, found)):
        return []
    up = []
    for target, own in scrapes.scrape_times(one for some in found.values() for one in some).items():
        if target and len(steps := np.diff(own)) and steps.max() > _GAP * steps.min():
            selector = Selector("up", tuple((key, "=", value) for key, value in target))
            try:
                some = server.samples(selector.query(), own[0] - 1, own[-1], lambda _: None)
            except InputError as error:
                notes.append(f"could not read `up`, so a scrape with no series is read as lost ({error})")
                break
            up += [Labelled(labels, Series(times[ok == 1], ok[ok == 1])) for labels, (times, ok) in some]
    return up


def _usable(field: str, some: list[Labelled], notes: list[str]) -> list[Labelled]:
    kept, lost, whole = [], 0, FIELDS[field].whole
    for labels, (times, values) in some:
        good = values % 1 == 0 if whole else ~np.isnan(values)
        lost += len(good) - int(good.sum())
        if good.any():
            kept.append(Labelled(labels, Series(times[good], values[good])))
    if lost:
        fractions = sum(np.count_nonzero(series.values % 1 > 0) for _, series in some) if whole else 0
        if fractions > sum(len(series.times) for _, series in kept) / 10:
            raise InputError(
                f"{fractions:,} values of {field} are not whole numbers: it must count jobs, not average them"
            )
        notes.append(
            f"skipped {lost:,} values of {field} that are not {'whole numbers' if whole else 'finite'}"
        )
    return kept

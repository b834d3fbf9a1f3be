"""One queue's counters and gauges of jobs, behind the protocol that a monitor asks for.

The fields that are present pick the method. `completed` with `duration_sum` goes to the analysis of totals,
and gauges go to the analysis of counts, which is loaded only then because it needs numba. A queue that sends
both has both. If it sent counts first, their windows and their drift reference serve until the totals have
their own.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from mg1_agent.arrays import pack, unpack
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.base import EndedJobs, Fit
from mg1_agent.kinds.jobs.totals.analysis import TotalsAnalysis, TotalsState
from mg1_agent.kinds.jobs.totals.gauges import joint
from mg1_agent.report import CdfPoint, Drift, Report
from mg1_agent.samples import DURATION_SUM, GAUGES, TIME_COUNTERS, WORKERS, Samples
from mg1_agent.settings import Settings, Window
from mg1_agent.stream.ordering import selected

if TYPE_CHECKING:
    from mg1_agent.kinds.jobs.imputation.analysis import CountsAnalysis

LAPSE = 64
"""After so many samples in a row without totals, or without gauges, the sender has stopped sending them."""
NO_SAMPLES = Refusal(Status.TOO_FEW_SAMPLES, "There are no samples yet; wait for some.")
NO_COUNT = Refusal(Status.NO_GAUGE, "`duration_sum` does not show how many jobs it sums; add `completed`.")


class JobsState(msgspec.Struct):
    """A queue that has never sent totals stores the bytes of `counts` alone, as earlier releases did."""

    totals: TotalsState | None = None
    counts: bytes | None = None
    without_totals: int = LAPSE + 1
    """The number of samples since the last that had them."""
    without_gauges: int = LAPSE + 1
    counts_came_first: bool = False
    """Whether the counts still have windows or a reference that the totals lack."""
    imputes: bool = True


class JobsAnalysis:
    def __init__(self, settings: Settings, state: bytes | None = None) -> None:
        self._settings = settings
        self._state = unpack(state, JobsState) if state else JobsState()
        self._totals = TotalsAnalysis(settings, self._state.totals) if self._state.totals else None
        counts = self._state.counts if self._totals else state
        self._counts = _open_counts(settings, counts) if counts else None
        self._state.counts, self._lacks_count = None, False

    def extend(self, samples: Samples) -> None:
        state, fields, number = self._state, samples.fields, len(samples.times)
        has_gauges = any(name in fields for name in GAUGES)
        self._lacks_count = DURATION_SUM in fields and "completed" not in fields and not has_gauges
        state.without_gauges = 0 if has_gauges else state.without_gauges + number
        if DURATION_SUM in fields and "completed" in fields:
            self._take_totals(samples, has_gauges=has_gauges)
        else:
            lapse = max(LAPSE - state.without_totals, 0)
            state.without_totals += number
            if has_gauges:
                self._take_counts(selected(samples, slice(lapse)), imputes=state.imputes)
            self._take_counts(selected(samples, slice(lapse, None)), imputes=True)

    def fit(self, window: Window, estimator: str) -> Fit:
        totals, counts = self._live_totals, self._live_counts
        if totals and counts:
            of_totals, of_gauges = totals.fit(window, estimator), counts.fit(window, estimator)
            wider = max(of_totals.report, of_gauges.report, key=lambda report: report.samples)
            report = replace(
                of_gauges.report, samples=wider.samples, start=wider.start, end=of_totals.report.end,
                interval=totals.interval,
            )  # fmt: skip
            return Fit(report, partial(joint, of_totals, of_gauges), of_gauges.caveats)
        if analysis := totals or counts:
            fit = analysis.fit(window, estimator)
            return fit._replace(result=NO_COUNT) if self._lacks_count and not totals else fit
        workers = self.gauges({}).get(WORKERS)
        report = Report(
            status=Status.OK.value, estimator=estimator, samples=0, interval=self.interval, screening=None,
            kind="jobs", workers=int(workers) if workers else None,
        )  # fmt: skip
        return Fit(report, NO_SAMPLES)

    @property
    def interval(self) -> float | None:
        analysis = self._live_totals or self._counts
        return analysis.interval if analysis else self._settings.interval

    def gauges(self, newest: Mapping[str, float]) -> Mapping[str, float]:
        if any(name in newest for name in GAUGES):
            return (self._counts or _open_counts(self._settings)).gauges(newest)
        workers = self._settings.workers or newest.get(WORKERS, math.inf)
        return {WORKERS: workers} if workers < math.inf else {}

    def take_ended(self, edges: Sequence[float]) -> EndedJobs | None:
        totals = self._totals.take_ended(edges) if self._totals else None
        counts = self._counts.take_ended(edges) if self._counts else None
        if not self._live_totals or (counts and self._live_counts and self._state.imputes):
            return counts
        return totals

    def drift(self) -> Drift:
        watcher = self._watcher
        if watcher:
            return watcher.drift()
        return Drift("learning", summary="There are no samples yet.") if self._settings.drift else Drift()

    def reference_curve(self) -> list[CdfPoint]:
        return self._watcher.reference_curve() if self._watcher else []

    def accept(self) -> None:
        if self._totals:
            self._totals.accept()
        if self._counts:
            self._counts.accept()

    def state(self) -> bytes:
        counts = self._counts.state() if self._counts else b""
        return (
            pack(replace(self._state, totals=self._totals.state(), counts=counts)) if self._totals else counts
        )

    @property
    def _live_totals(self) -> TotalsAnalysis | None:
        return self._totals if self._state.without_totals <= LAPSE else None

    @property
    def _live_counts(self) -> "CountsAnalysis | None":
        return self._counts if self._state.without_gauges <= LAPSE or not self._live_totals else None

    @property
    def _watcher(self) -> "TotalsAnalysis | CountsAnalysis | None":
        """Whose drift detector speaks for the queue."""
        totals, counts = self._live_totals, self._live_counts
        if totals and counts and totals.drift().score is None and counts.drift().score is not None:
            return counts
        return totals or counts

    def _take_totals(self, samples: Samples, *, has_gauges: bool) -> None:
        state = self._state
        if not self._totals:
            self._totals = TotalsAnalysis(self._settings)
            state.counts_came_first = state.imputes = self._counts is not None
        elif state.without_totals > LAPSE:
            self._totals.skip_gap()
        totals, state.without_totals = self._totals, 0
        if not has_gauges:
            totals.extend(samples)
            return
        # What the counts do is decided at the ends of the totals' blocks, so that batching changes nothing.
        while len(samples.times):
            room = totals.room
            piece, samples = selected(samples, slice(room)), selected(samples, slice(room, None))
            totals.extend(piece)
            self._take_counts(piece, imputes=state.imputes)
            if len(piece.times) == room:
                self._share_out(totals)

    def _share_out(self, totals: TotalsAnalysis) -> None:
        """The sampler is costly, so it runs only while the totals cannot do its work."""
        state, watcher = self._state, self._watcher
        if watcher and watcher is not totals and watcher.drift().state == "firing":
            totals.accept()  # jobs that the old reference calls changed must not become the new one
        state.counts_came_first &= watcher is not totals or not totals.fills_sliding_windows()
        state.imputes = state.counts_came_first or not totals.may_show_shape()

    def _take_counts(self, samples: Samples, *, imputes: bool) -> None:
        if len(samples.times):
            self._counts = self._counts or _open_counts(self._settings)
            self._counts.imputes = imputes
            fields = {name: values for name, values in samples.fields.items() if name not in TIME_COUNTERS}
            self._counts.extend(Samples(samples.times, fields))


def _open_counts(settings: Settings, state: bytes | None = None) -> "CountsAnalysis":
    from mg1_agent.kinds.jobs.imputation.analysis import CountsAnalysis

    return CountsAnalysis(settings, state)

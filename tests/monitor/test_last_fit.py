"""A refresh spares the fit while that cannot matter."""

import numpy as np
import pytest

from mg1_agent import DriftSettings, Monitor, Window
from mg1_agent.monitor.last_fit import MOST_REUSES
from tests.support import streams

TIMES, WORK = streams.samples(26_000)
START = 21_000


def refreshes(work=WORK, *, step, number, **changes):
    """The monitor, and the report of each refresh."""
    monitor, reports = Monitor(streams.settings(windows={"last": Window(samples=10_000)}, **changes)), []
    for start, end in zip([0, *(ends := range(START, START + step * number, step))], ends, strict=False):
        monitor.add(TIMES[start:end], work[start:end])
        reports.append(monitor.refresh())
    return monitor, reports


def fits(reports):
    return [
        number for number, report in enumerate(reports) if not number or report.cdf != reports[number - 1].cdf
    ]


def test_figures_stay_until_3_percent_of_the_window_is_new_and_the_counters_move_meanwhile():
    _, reports = refreshes(step=100, number=9)
    assert fits(reports) == [0, 4, 8]
    end = START + 300 - 32
    expected = streams.recount(TIMES[end - 10_000 : end], WORK[end - 10_000 : end], 0.5)[:2]
    assert (reports[3].screening.k, reports[3].screening.l) == expected


def test_a_slow_queue_is_still_fitted_now_and_then():
    assert fits(refreshes(step=10, number=MOST_REUSES + 3)[1]) == [0, MOST_REUSES + 1]


def test_reused_figures_lie_well_within_the_interval_of_a_full_fit():
    monitor, reports = refreshes(step=100, number=4, estimators=("likelihood",))
    assert fits(reports) == [0]
    for reused, full in zip(reports[-1].cdf, monitor.report().cdf, strict=True):
        assert 0 < abs(reused.value - full.value) < (full.upper - full.lower) / 5


def test_a_sender_that_stops_gets_a_full_fit():
    monitor, _ = refreshes(step=100, number=2)
    monitor.flush()
    end = START + 100
    assert (
        monitor.refresh()
        == streams.fed(TIMES[:end], WORK[:end], windows={"last": Window(samples=10_000)})[0].report()
    )


@pytest.mark.parametrize("field", ["status", "alarm"])
def test_neither_a_refusal_nor_an_alarm_waits_for_the_next_fit(field):
    spoilt = np.ceil(WORK) if field == "status" else streams.samples(26_000, mean=3.0)[1]
    work, drift = np.r_[WORK[:START], spoilt[START:]], DriftSettings(reference=10_000)
    _, reports = refreshes(work, step=30, number=40, drift=drift, estimators=("one-stage",))
    states = [report.status if field == "status" else report.drift.state for report in reports]
    change = states.index("job_count" if field == "status" else "firing")
    assert change in fits(reports)
    assert bool(reports[change].cdf) == (field == "alarm")

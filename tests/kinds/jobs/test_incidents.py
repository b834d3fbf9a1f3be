"""An incident costs only its own stretch: the window's figures stay, and are right."""

import numpy as np
import pytest

from tests.support.pools import jobs, miss, polled, report_of

FIELDS = ("waiting", "busy", "completed")
ARRIVALS, SIZES = jobs(4_000, rate=3.0)
CLEAN = polled(ARRIVALS, SIZES, FIELDS)
POLL = np.arange(len(CLEAN["times"]))


def after_an_idle_night(polls=100_000):
    idle = {name: np.r_[np.zeros(polls), CLEAN[name]] for name in FIELDS}
    return idle | {"times": 0.25 * np.arange(polls + len(POLL))}


def purged():
    table = polled(np.where(abs(ARRIVALS - 640) < 40, 600, ARRIVALS), SIZES, FIELDS)
    return table | {"waiting": table["waiting"] + 3_000 * (abs(table["times"] - 620) < 20)}


def behind_a_backlog():
    table = polled(np.r_[np.zeros(3_999), 950], SIZES, FIELDS)
    return table | {"waiting": table["waiting"] + 20_000_000}


INCIDENTS = {
    "one absurd busy": lambda: CLEAN | {"busy": CLEAN["busy"] + 70_000 * (POLL == 1_500)},
    "one absurd waiting": lambda: CLEAN | {"waiting": CLEAN["waiting"] + 70_000 * (POLL == 1_500)},
    "a field that was first mapped wrongly": lambda: (
        CLEAN | {"completed": np.where(POLL < 400, CLEAN["waiting"], CLEAN["completed"])}
    ),
    "a purge": purged,
    "a backlog of 20 million": behind_a_backlog,
    "an idle night": after_an_idle_night,
}


@pytest.mark.parametrize("incident", INCIDENTS)
def test_the_figures_stay_right_and_agree(incident):
    report = report_of(INCIDENTS[incident]())
    assert report.status == "ok", report.advice
    assert miss(report, SIZES) < 0.03
    assert report.load.value == pytest.approx(report.arrival_rate.value * report.mean.value / 4, rel=0.05)


def test_a_severe_slowdown_keeps_its_mean():
    sizes = SIZES * np.where(abs(ARRIVALS - 400) < 20, 80, 1)
    report = report_of(polled(ARRIVALS, sizes, ("busy", "arrived"), workers=np.inf, interval=1.5))
    assert report.mean.value == pytest.approx(sizes.mean(), rel=0.05)


def test_a_hung_pool_says_so():
    later = np.arange(1, 3_000)
    hung = {"times": 0.25 * later, "waiting": later // 2, "completed": 0 * later}
    table = {name: np.r_[CLEAN[name], CLEAN[name][-1] + more] for name, more in hung.items()}
    report = report_of(table | {"busy": np.r_[CLEAN["busy"], 0 * later + 4]})
    assert "stands_still" in (report.status, *report.warnings)

"""Counts outside the model get no estimate or a warning, and advice."""

import re

import numpy as np
import pytest

from mg1_agent.settings import Source
from tests.support.pools import jobs, monitor_of, polled, report_of

ARRIVALS, SIZES = jobs()
CLEAN = polled(ARRIVALS, SIZES)
INDEX = np.arange(len(CLEAN["times"]))
NOTHING = 0 * INDEX
RANDOM = np.random.default_rng(1)
STALE = {name: values if name == "times" else values[INDEX // 10 * 10] for name, values in CLEAN.items()}
OVERLOAD = jobs(rate=6)

REFUSED = {
    "twelve polls": ({n: v[:12] for n, v in CLEAN.items()}, {}, "too_few_samples", "wait"),
    "no job comes": (CLEAN | dict.fromkeys(("waiting", "busy", "arrived"), NOTHING), {}, "too_few_", "wait"),
    "no job ends": (
        CLEAN | {"busy": NOTHING + 4, "waiting": CLEAN["arrived"]},
        {},
        "stands_still",
        "none ends",
    ),
    "another's counter": (
        CLEAN | {"arrived": polled(*jobs(4_000, seed=2))["arrived"][INDEX]},
        {},
        "impossible_counts",
        "same jobs",
    ),
    "a rate": (CLEAN | {"arrived": RANDOM.poisson(20, len(INDEX))}, {}, "impossible_counts", "running total"),
    "counters alone": (polled(ARRIVALS, SIZES, ("arrived", "completed")), {}, "no_gauge", "`busy`"),
    "no workers": (polled(ARRIVALS, SIZES, ("waiting",)), {}, "workers_unknown", "`workers`"),
    "never short": (polled(*OVERLOAD, ("present", "completed")), {}, "workers_unknown", "`workers`"),
    "always full": (polled(*OVERLOAD, ("busy", "arrived")), {}, "weak_signal", "`completed`"),
    "nothing waits": (polled(ARRIVALS, SIZES, ("waiting",), 40), {"workers": 40}, "weak_signal", "`busy`"),
    "a slow gauge": (polled(*jobs(9_000), ("present",), interval=5), {"workers": 4}, "sample_faster", "poll"),
    "a gauge in bursts": (
        polled(np.repeat(ARRIVALS[::5], 5), SIZES, ("present",)),
        {"workers": 4},
        "weak_signal",
        "bursts",
    ),
    "stale figures": (STALE, {}, "mean_only", "only about every 2.5"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_there_is_no_distribution(case):
    table, settings, status, advice = REFUSED[case]

    report = report_of(table, **settings)

    assert report.status.startswith(status)
    assert advice in report.advice[0]
    assert (report.cdf, report.quantiles) == ([], [])


WARNED = {
    "turned away": (
        CLEAN | {"arrived": CLEAN["arrived"] + RANDOM.poisson(0.25, len(INDEX)).cumsum()},
        {},
        "unserved",
    ),
    "read far apart": (CLEAN | {"arrived": polled(ARRIVALS, SIZES, delay=0.06)["arrived"]}, {}, "glitches"),
    "long outages": (CLEAN | {"times": CLEAN["times"] + 500 * (INDEX // 1_500)}, {}, "gaps"),
    "too few workers given": (CLEAN, {"workers": 2}, "workers"),
    "too many workers given": (CLEAN, {"workers": 8}, "workers"),
    "waits pass for service": (polled(ARRIVALS, SIZES, ("present", "completed")), {"workers": 7}, "workers"),
    "the mix changes": (
        polled(ARRIVALS, np.where(ARRIVALS % 320 < 160, SIZES**0.3, SIZES**2 / 1.25)),
        {},
        "unsteady",
    ),
}


@pytest.mark.parametrize("case", WARNED)
def test_there_is_a_warning(case):
    table, settings, warning = WARNED[case]

    assert warning in report_of(table, **settings).warnings


def test_better_fields_replace_what_a_lone_gauge_showed():
    table = polled(*jobs(4_000))
    monitor = monitor_of({name: table[name][:1_000] for name in ("times", "waiting")}, workers=4)

    monitor.add(**{name: values[1_000:] for name, values in table.items()})

    assert monitor.report().mean.value == pytest.approx(1, rel=0.03)
    assert monitor.gauges == {"waiting": table["waiting"][-1], "busy": table["busy"][-1], "workers": 4}


@pytest.mark.parametrize("fields", [("waiting", "busy", "arrived"), ("waiting", "arrived")])
def test_advice_asks_only_for_what_the_source_can_do(fields):
    table = polled(*jobs(8_000), fields, interval=20)
    source = Source(fixed_fields=True, paced=True, fastest_interval=20, alternative="use `watch timers`")
    advice = " ".join(report_of(table, workers=4, source=source).advice)
    assert "use `watch timers`" in advice
    assert not re.search(r"[;,] (poll|add) ", advice)

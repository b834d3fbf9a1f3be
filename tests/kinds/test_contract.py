"""What every kind of sample must do. A new kind adds one line to `QUEUES`."""

import json
from functools import cache, partial

import numpy as np
import pytest

from mg1_agent import DriftSettings, Monitor, Settings, Window, analyze
from mg1_agent.monitor.monitor import CHANGE_OF_KIND
from mg1_agent.report import Bounded
from mg1_agent.samples import DURATION_SUM, WORKLOAD, Samples
from mg1_agent.sources.pool import PoolSimulator
from mg1_agent.sources.simulator import Simulator
from mg1_agent.stream.ordering import selected

INTERVAL, NUMBER, SLIDING = 0.25, 6_000, 3_000
POINTS = (0.3, 0.7, 1.5, 3.0)
WINDOWS = {"all": Window(), "count": Window(samples=SLIDING), "duration": Window(seconds=SLIDING * INTERVAL)}
QUEUES = {
    "workload": (Simulator, lambda run: Samples(run.times, {WORKLOAD: run.workloads})),
    "jobs": (PoolSimulator, lambda run: run.samples),
    "totals": (partial(PoolSimulator, totals=True), lambda run: only(run.samples, "completed", DURATION_SUM)),
}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=QUEUES)
def kind(request):
    return request.param


@cache
def samples(kind, *means):
    """`NUMBER` samples of exponential jobs for each mean, at one arrival rate."""
    simulator, samples_of = QUEUES[kind]
    queue, parts = simulator("exponential", load=0.45, interval=INTERVAL, seed=1), []
    for queue.mean in means or (1.0,):
        parts.append(samples_of(queue.run(NUMBER)))
    fields = {name: np.concatenate([part.fields[name] for part in parts]) for name in parts[0].fields}
    return Samples(np.concatenate([part.times for part in parts]), fields)


def only(whole, *names):
    return Samples(whole.times, {name: whole.fields[name] for name in names})


def part(whole, start=None, end=None):
    return selected(whole, slice(start, end))


def settings(**changes):
    return Settings(
        **{"points": POINTS, "windows": WINDOWS, "estimators": ("likelihood",), "drift": None} | changes
    )


def fed(*batches, **changes):
    monitor = Monitor(settings(**changes))
    for batch in batches:
        monitor.take(batch)
    monitor.flush(final=True)
    return monitor


@cache
def expected(kind):
    return fed(samples(kind)).report()


def analyzed(rows):
    fields = dict(rows.fields)
    return analyze(rows.times, fields.pop(WORKLOAD, None), **fields, at=POINTS)


def figures(report):
    return [*report.cdf, *report.quantiles, report.mean, report.arrival_rate, report.load]


def assert_agree(report, other):
    """Within a fifth of the intervals' width."""
    assert (report.status, report.samples, report.interval) == (other.status, other.samples, other.interval)
    for mine, theirs in zip([*report.cdf, report.mean], [*other.cdf, other.mean], strict=True):
        assert abs(mine.value - theirs.value) <= (theirs.upper - theirs.lower) / 5


def test_it_finds_the_truth_with_ordered_bounds(kind):
    report = expected(kind)
    assert (report.kind, report.status, report.warnings) == (kind, "ok", [])
    assert (report.samples, report.interval) == (NUMBER, INTERVAL)
    cdf = [point.value for point in report.cdf]
    assert cdf == sorted(cdf) == pytest.approx(1 - np.exp(-np.array(POINTS)), abs=0.05)
    assert report.mean.value == pytest.approx(1, rel=0.12)
    assert report.load.value == (None if kind == "totals" else pytest.approx(0.45, rel=0.12))
    assert (report.start, report.end) == pytest.approx(samples(kind).times[[0, -1]], abs=INTERVAL)
    for figure in figures(report)[: -1 if kind == "totals" else None]:
        assert 0 <= figure.lower <= figure.value <= (figure.upper or np.inf)


def test_batching_does_not_matter(kind):
    cuts = [0, 1, 2, 40, 41, 700, 4_001, NUMBER]
    assert fed(*map(part, [samples(kind)] * 7, cuts, cuts[1:])).report() == expected(kind)


def test_reports_along_the_way_hardly_matter(kind):
    monitor = Monitor(settings())
    for start in range(0, NUMBER, 1_000):
        monitor.take(part(samples(kind), start, start + 1_000))
        monitor.refresh()
    monitor.flush()
    assert_agree(monitor.refresh(), expected(kind))


def test_a_restored_monitor_goes_on_and_knows_its_repeats(kind):
    before = Monitor(settings())
    before.take(part(samples(kind), end=4_000))
    after = Monitor.restore(before.snapshot(), settings())
    assert (after.report_kind, after.samples_taken, after.gauges) == (
        kind,
        before.samples_taken,
        before.gauges,
    )
    for monitor in (before, after):
        assert monitor.take(part(samples(kind), 3_000)) == {"duplicate": 1_000}
        monitor.flush()
    for window in ("all", "count"):
        assert_agree(after.report(window), before.report(window))


def test_late_and_repeated_samples_change_nothing(kind):
    random = np.random.default_rng(1)
    sent = np.r_[np.arange(NUMBER), random.choice(NUMBER, 300)]
    assert fed(
        selected(samples(kind), sent[np.argsort(sent + random.uniform(0, 8, len(sent)))])
    ).report() == expected(kind)


def test_a_recording_may_be_shuffled(kind):
    order = np.random.default_rng(1).permutation(NUMBER)
    # The bounds of totals rest on blocks of time, whose size depends on the other windows.
    in_order = analyzed(samples(kind)) if kind == "totals" else expected(kind)
    assert analyzed(selected(samples(kind), order)) == in_order


def test_sliding_windows_follow_a_change_and_a_growing_one_holds_all(kind):
    monitor = fed(samples(kind, 1.0, 2.0))
    reports = {window: monitor.report(window) for window in WINDOWS}
    assert reports["all"].samples == 2 * NUMBER
    assert reports["all"].mean.value == pytest.approx(1.5, rel=0.12)
    for window in ("count", "duration"):
        assert reports[window].samples == pytest.approx(SLIDING, rel=0.1)
        assert reports[window].mean.value == pytest.approx(2, rel=0.15)


def test_lost_samples_are_counted_and_bias_nothing(kind):
    kept = np.ones(NUMBER, bool)
    kept[[*range(1_000, 1_400), *range(2_000, 5_000, 100)]] = False
    monitor = fed(selected(samples(kind), kept))
    assert monitor.samples_missing == 430
    assert monitor.report().mean.value == pytest.approx(expected(kind).mean.value, rel=0.05)


@pytest.mark.parametrize("case", ["one sample", "a few", "idle", "frozen", "noise", "huge", "one time"])
def test_samples_that_show_nothing_get_advice_and_no_number(kind, case):
    times, fields = part(samples(kind), end={"one sample": 1, "a few": 5}.get(case, 600))
    random = np.random.default_rng(1)
    spoil = {
        "idle": np.zeros_like,
        "frozen": np.ones_like,
        "noise": lambda values: random.integers(0, 1_000, len(values)).astype(float),
        "huge": lambda values: 10.0 ** random.integers(0, 30, len(values)),
    }.get(case, np.asarray)
    spoilt = Samples(times * (case != "one time"), {name: spoil(values) for name, values in fields.items()})
    report = fed(spoilt, drift=DriftSettings()).report()
    if (kind, case) == ("totals", "one time"):  # only the rate needs a clock
        assert (report.mean.value, report.arrival_rate) == (pytest.approx(1, rel=0.2), Bounded())
        return
    assert report.status not in ("ok", "mean_only", "fit_failed")
    assert (figures(report), report.drift.state) == ([Bounded()] * 3, "learning")
    assert len(report.advice) > len(report.warnings)
    json.loads(report.to_json())
    assert not any(word in repr(report) for word in ("=nan", "=inf"))


def test_a_slowdown_fires_survives_a_restart_and_can_be_accepted(kind):
    chosen, slowing = settings(drift=DriftSettings(reference=5_000)), samples(kind, 1.0, 2.0)
    monitor = Monitor(chosen)
    monitor.take(part(slowing, end=NUMBER))
    assert (monitor.report().drift.state, bool(monitor.reference_curve())) == ("quiet", True)
    monitor.take(part(slowing, NUMBER, NUMBER + SLIDING))
    monitor = Monitor.restore(monitor.snapshot(), chosen)
    drift = monitor.report().drift
    assert (drift.state, drift.change, drift.events[0].time > NUMBER * INTERVAL) == ("firing", "slower", True)
    monitor.accept()
    drift = monitor.report().drift
    assert (drift.state, drift.events[-1].state, monitor.reference_curve()) == ("learning", "resolved", [])


def test_ended_jobs_are_taken_once_follow_a_change_and_change_no_report(kind):
    slowing, monitor = samples(kind, 1.0, 2.0, 2.0), fed(samples(kind))
    first = monitor.take_ended(POINTS)
    assert not sum(getattr(monitor.take_ended(POINTS), "counts", ()))
    assert_agree(monitor.report(), expected(kind))
    assert first.seconds / sum(first.counts) == pytest.approx(1, rel=0.15)
    jobs_a_sample = expected(kind).arrival_rate.value * INTERVAL
    followed = NUMBER + round(1_000 / jobs_a_sample)
    for piece in (part(slowing, NUMBER, followed), part(slowing, followed, followed + SLIDING)):
        monitor.take(piece)
        ended = monitor.take_ended(POINTS)
    assert sum(ended.counts) == pytest.approx(jobs_a_sample * SLIDING, rel=0.2)
    shares = np.cumsum(ended.counts)[:-1] / sum(ended.counts)
    assert shares == pytest.approx(1 - np.exp(-np.array(POINTS) / 2), abs=0.08)


def test_a_queue_that_starts_to_send_totals_keeps_its_windows_and_its_reference():
    pool, chosen = (
        PoolSimulator(load=0.45, seed=1, totals=True),
        settings(drift=DriftSettings(reference=2_000)),
    )
    monitor = Monitor(chosen)
    monitor.take(only(pool.run(3_000).samples, "waiting", "busy", "completed"))
    reference = monitor.reference_curve()
    monitor = Monitor.restore(monitor.snapshot(), chosen)
    monitor.take(only(pool.run(1_000).samples, "waiting", "busy", "completed", DURATION_SUM))
    monitor.flush()
    report = monitor.report()
    assert (report.kind, report.status, report.samples, report.drift.state) == ("jobs", "ok", 4_000, "quiet")
    assert monitor.reference_curve() == reference != []


def test_the_gauges_are_those_of_the_newest_sample(kind):
    monitor, early = Monitor(settings()), part(samples(kind), end=500)
    monitor.take(early)
    shown = monitor.gauges.keys() & early.fields.keys()
    assert bool(shown) == (kind != "totals")
    assert all(monitor.gauges[name] == early.fields[name][-1] for name in shown)


def test_another_kind_is_never_mixed_in_and_takes_over_only_when_it_comes_alone(kind):
    other = "jobs" if kind == "workload" else "workload"
    monitor = fed(samples(other))
    assert monitor.take(part(samples(kind), end=500)) == {"other_kind": 500}
    assert monitor.report() == expected(other)
    assert monitor.take(part(samples(kind), 500)) == {"other_kind": CHANGE_OF_KIND - 500}
    monitor.flush()
    assert (monitor.report_kind, monitor.samples_taken) == (kind, 2 * NUMBER - CHANGE_OF_KIND)
    assert monitor.report() == fed(part(samples(kind), CHANGE_OF_KIND)).report()

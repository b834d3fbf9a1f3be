import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent import Monitor, Window
from mg1_agent.monitor.points import MOST_POINTS, round_points
from tests.support import streams


def points_of(report):
    return [point.w for point in report.cdf]


@given(st.floats(1e-9, 1e6), st.floats(4, 1e9))
def test_points_are_few_and_round_and_span_the_jobs(low, ratio):
    points = round_points(low, low * ratio)
    assert 5 <= len(points) <= MOST_POINTS
    assert points[0] <= low < low * ratio <= points[-1]
    assert list(points) == sorted({float(f"{w:.1e}") for w in points})


def test_points_stay_until_the_law_has_moved_far_away():
    settings = streams.settings(
        points=None, windows={"last": Window(samples=4_000)}, estimators=("one-stage",)
    )
    monitor, seen = Monitor(settings), []
    times, work = streams.joined(*(streams.samples(4_100, mean=mean, load=1.1) for mean in (1, 1.1, 2, 12)))
    for start in range(0, len(times), 4_100):
        monitor.add(times[start : start + 4_100], work[start : start + 4_100])
        seen.append(points_of(monitor.report()))
        monitor = Monitor.restore(monitor.snapshot(), settings)
    assert seen[0] == seen[1] == seen[2] != seen[3]
    assert seen[3][0] < 12 < seen[3][-1]


@pytest.mark.parametrize("unit", [1e-6, 3600.0])
def test_all_windows_and_estimators_share_points_on_the_scale_of_the_jobs(unit):
    windows = {"last": Window(samples=3_000), "all": Window()}
    samples = streams.samples(5_000, mean=unit, interval=unit / 2)
    monitor, _ = streams.fed(*samples, points=None, windows=windows, estimators=("likelihood", "two-stage"))
    lead = monitor.report()
    assert points_of(monitor.report("all", "two-stage")) == points_of(lead)
    assert lead.cdf[0].value < 0.2 < 0.97 < lead.cdf[-1].value
    curve = monitor.curve()
    assert curve[0].value < 0.1 < 0.99 < curve[-1].value

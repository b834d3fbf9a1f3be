import re
from pathlib import Path

import numpy as np
import pytest

from mg1_agent import InputError, analyze
from tests.support import streams

TIMES, WORK = streams.samples(3_000)
QUICK = {"at": streams.POINTS, "estimator": "two-stage"}


def test_it_gives_the_law_with_intervals_by_default():
    report = analyze(*streams.samples(20_000), at=np.array(streams.POINTS))
    assert (report.estimator, report.samples, report.interval) == ("likelihood", 20_000, 0.5)
    assert streams.error(report) < 0.01
    assert report.mean.lower < report.mean.value < report.mean.upper


def test_one_point_needs_no_list():
    assert [point.w for point in analyze(TIMES, WORK, at=2, estimator="two-stage").cdf] == [2.0]


def test_a_recording_saved_newest_first_is_turned_round():
    assert analyze(TIMES[::-1], WORK[::-1], **QUICK) == analyze(TIMES, WORK, **QUICK)


@pytest.mark.parametrize("origin", [np.datetime64("2026-01-01", "ns"), np.timedelta64(0, "us")])
def test_numpy_times_are_read_in_seconds(origin):
    report = analyze(origin + (TIMES * 1000).astype("timedelta64[ms]"), WORK, **QUICK)
    assert (report.interval, report.screening) == (0.5, analyze(TIMES, WORK, **QUICK).screening)


def test_dropped_samples_are_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="dropped 1 of 3,001 samples: the workload is not finite"):
        report = analyze([*TIMES, 1e4], [*WORK, np.nan], **QUICK)
    assert report == analyze(TIMES, WORK, **QUICK)


def test_the_arrays_are_left_as_they_were():
    times, work = TIMES[[0, 2, 1, *range(3, 3_000)]], WORK[[0, 2, 1, *range(3, 3_000)]]
    times.flags.writeable = work.flags.writeable = False
    assert analyze(times, work, **QUICK) == analyze(TIMES, WORK, **QUICK)


def test_a_bad_argument_is_named():
    with pytest.raises(InputError, match="drain_rate must be a number above 0"):
        analyze(TIMES, WORK, drain_rate=0)


def test_the_examples_in_the_manual_run(capsys):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    medians = [float(figure) for figure in re.findall(r"median (\S+) s", capsys.readouterr().out)]
    assert medians == pytest.approx([np.log(2)] * 4, rel=0.1)

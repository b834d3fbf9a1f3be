import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent import Monitor, Window
from mg1_agent.kinds.workload import stages
from mg1_agent.kinds.workload.recalibration import HISTORY
from tests.support import streams


def assert_counters(report, times, work):
    first, second, chosen = streams.recount(times, work, 0.5)
    assert (report.samples, report.screening.k, report.screening.l) == (len(times), first, second)
    admissible = 4 <= first < second and 0 < np.count_nonzero(chosen) < first
    assert report.screening.admissible == admissible
    assert (report.status == "ok") == admissible
    if admissible:
        assert report.load.value == pytest.approx(chosen.mean(), rel=1e-3)
        assert report.arrival_rate.value == pytest.approx(-np.log(np.mean(chosen == 0)) / 0.5)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    load=st.sampled_from([0.5, 0.9, 1.3]),
    size=st.integers(2, 400),
    batches=st.lists(
        st.tuples(st.integers(1, 3) | st.integers(1, 300), st.sampled_from([0, 0, 1, 70])), max_size=12
    ),
)
def test_the_counters_equal_a_recount_at_every_step(seed, load, size, batches):
    windows = {"count": Window(samples=size), "duration": Window(seconds=size / 2), "all": Window()}
    monitor = Monitor(streams.settings(windows=windows, interval=0.5, points=(1.0,)))
    all_times, all_work = streams.samples(5000, seed, load=load)
    sent, position = [], 0
    for length, lost in [(40, 0), *batches]:
        batch = list(range(position + lost, position + lost + max(length, 2 if lost else 1)))
        sent, position = sent + batch, batch[-1] + 1
        monitor.add(all_times[batch], all_work[batch])
        monitor.flush()
        times, work = all_times[sent], all_work[sent]
        starts = {
            "count": max(len(sent) - size, 0),
            "duration": np.sum(times < times[-1] - size / 2),
            "all": 0,
        }
        for name, start in starts.items():
            assert_counters(monitor.report(name), times[start:], work[start:])


def test_the_counters_stay_exact_once_older_entries_are_packed_and_forgotten():
    times, work = streams.samples(4 * HISTORY)
    size = 2 * HISTORY + 1
    monitor, _ = streams.fed(
        times, work, range(7001, len(times), 7001), windows={"all": Window(), "long": Window(samples=size)}
    )
    assert_counters(monitor.report("all"), times, work)
    assert_counters(monitor.report("long"), times[-size:], work[-size:])


@pytest.mark.parametrize(("jump", "kept"), [(-1e4, 202), (1.7e9, 202), (3600.0, 50)])
def test_a_duration_window_is_emptied_by_an_outage_but_not_by_a_clock_that_is_set(jump, kept):
    times, work = streams.samples(1000)
    times[-50:] += jump
    monitor, dropped = streams.fed(times, work, windows={"last": Window(seconds=100), "all": Window()})
    assert (monitor.report("last").samples, monitor.report("all").samples, dropped) == (kept, 1000, {})


def test_a_growing_window_is_exact_at_a_million_samples_and_then_stops_growing():
    times, work = streams.samples(2_200_000, load=1.3)
    monitor = Monitor(streams.settings())
    monitor.add(times[:1_000_001], work[:1_000_001])
    monitor.flush()
    screened, large = work[:1_000_001] > 0.5, np.diff(work[:500_001]) > 0.5
    screening = monitor.report().screening
    assert (screening.k, screening.l) == (np.sum(screened[:500_000] & large), np.sum(screened[500_000:]))
    exact_size = len(monitor.snapshot())

    monitor.add(times[1_000_001:], work[1_000_001:])
    assert len(monitor.snapshot()) < exact_size < 1_300_000
    assert streams.error(monitor.report()) < 0.003


def test_past_its_exact_size_the_split_moves_in_blocks_whatever_the_batches(monkeypatch):
    monkeypatch.setattr(stages, "EXACT_SAMPLES", 1 << 16)
    times, work = streams.samples(300_000)
    whole, _ = streams.fed(times, work)
    pieces, _ = streams.fed(times, work, [65_000, 65_568, 65_569, 131_104, 131_105, 200_000, 290_000])
    assert pieces.report() == whole.report()
    assert Monitor.restore(pieces.snapshot(), streams.settings()).report() == whole.report()

    split = 4 * (1 << 15)  # the last block boundary before the middle
    screened, screening = work > 0.5, whole.report().screening
    assert screening.k == np.sum(screened[:split] & (np.diff(work[: split + 1]) > 0.5))
    assert screening.l == np.sum(screened[split:])
    assert streams.error(whole.report()) < 0.015

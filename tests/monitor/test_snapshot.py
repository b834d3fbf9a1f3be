import gzip
import struct
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from mg1_agent import DriftSettings, InputError, Monitor, Window
from mg1_agent.kinds.workload.recalibration import HISTORY, SPAN
from mg1_agent.report import Drift
from tests.support import streams

TIMES, WORK = streams.samples(50_000)
WINDOWS = {"all": Window(), "last": Window(samples=5_000)}


@pytest.fixture(scope="module")
def original():
    return streams.fed(TIMES, WORK, windows=WINDOWS)[0]


def restored(monitor, **changes):
    return Monitor.restore(monitor.snapshot(), streams.settings(**{"windows": WINDOWS} | changes))


def test_held_samples_duplicates_and_the_drift_reference_survive():
    settings = streams.settings(drift=DriftSettings(reference=4_000))
    before = Monitor(settings)
    before.add(TIMES[:6_000], WORK[:6_000])
    after = Monitor.restore(before.snapshot(), settings)
    for monitor in (before, after):
        assert monitor.add(TIMES[5_000:7_000], WORK[5_000:7_000]) == {"duplicate": 1_000}
    assert after.report().drift.state == "quiet"
    assert after.report() == before.report()


def test_an_empty_monitor_survives():
    assert restored(Monitor()).report().samples == 0


def test_renamed_and_resized_windows_keep_what_there_is(original):
    windows = {"ever": Window(), "short": Window(samples=900), "hour": Window(seconds=3_600)}
    monitor = restored(original, windows=windows | {"long": Window(samples=40_000)})
    fresh, _ = streams.fed(TIMES, WORK, windows=windows)
    assert [monitor.report(name) for name in windows] == [fresh.report(name) for name in windows]
    assert monitor.report("long").samples == HISTORY


def test_a_new_growing_window_starts_from_the_samples_at_hand():
    sliding, _ = streams.fed(TIMES, WORK, windows={"last": Window(samples=30_000)})
    report = restored(sliding).report("all")
    expected = streams.recount(TIMES[-30_000:], WORK[-30_000:], 0.5)[:2]
    assert (report.samples, report.screening.k, report.screening.l) == (30_000, *expected)


def test_a_new_estimator_has_the_whole_window(original):
    fresh, _ = streams.fed(TIMES, WORK, estimators=("one-stage",))
    assert restored(original, estimators=("one-stage",)).report() == fresh.report()


@pytest.mark.parametrize("changes", [{"interval": 0.5}, {"drain_rate": None}])
def test_settings_that_agree_with_the_calibration_keep_everything(original, changes):
    assert restored(original, **changes).report() == original.report()


def test_a_mended_drain_rate_reads_the_recent_samples_again():
    mistaken, _ = streams.fed(TIMES, WORK * 1e3, windows={"long": Window(seconds=20_000)})
    assert mistaken.report().status == "drain_rate_mismatch"
    mended = restored(mistaken, drain_rate=1e3, windows={"long": Window(seconds=20_000)})
    assert mended.report().samples == SPAN
    assert streams.error(mended.report()) < 0.05
    assert mended.samples_taken == len(TIMES)


def test_a_mistyped_drain_rate_withholds_the_estimate_but_costs_no_history(original):
    mistyped = restored(original, drain_rate=2.0)
    assert mistyped.report().status == "drain_rate_mismatch"
    assert restored(mistyped).report().cdf == original.report().cdf


def test_setting_the_rate_of_a_server_that_has_slowed_keeps_its_history():
    times, work = streams.samples(5_000, 2)
    slowed, _ = streams.fed(*streams.joined((TIMES, WORK), (times, 0.7 * work)), estimators=("one-stage",))
    assert slowed.report().status == "drain_rate_mismatch"
    report = restored(slowed, drain_rate=0.7, estimators=("one-stage",)).report()
    assert (report.samples, report.warnings) == (55_000, [])
    assert streams.error(report) < 0.01


def test_what_was_read_at_a_rate_that_the_samples_could_not_check_is_given_up():
    times, work = streams.samples(30_000, load=1.3, interval=30)
    unchecked, _ = streams.fed(times, work)
    assert restored(unchecked, drain_rate=1.1).report().samples == SPAN


def test_samples_that_are_read_again_do_not_reach_the_drift_detector_twice():
    drift = DriftSettings(reference=10_000)
    monitor, _ = streams.fed(TIMES[:500], WORK[:500], drift=drift)
    assert restored(monitor, drift=drift, interval=0.25).report().drift == monitor.report().drift


def test_damage_anywhere_is_refused(original):
    data = original.snapshot()
    for position in [*range(12), *np.random.default_rng(0).integers(len(data), size=20)]:
        for damaged in (
            data[:position],
            data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :],
        ):
            with pytest.raises(InputError, match="stored state"):
                Monitor.restore(damaged, streams.settings())


def test_a_newer_format_is_named(original):
    data = original.snapshot()
    with pytest.raises(InputError, match="format 4, from a newer release"):
        Monitor.restore(data[:4] + struct.pack("<I", 4) + data[8:], streams.settings())


def test_a_snapshot_of_format_1_goes_on_as_if_the_samples_had_been_read_now():
    """The release wrote it after 26,000 of these samples and two strays. Never write it again."""
    windows = WINDOWS | {"hour": Window(seconds=3_600)}
    settings = streams.settings(windows=windows, drift=DriftSettings(reference=6_000))
    stored = gzip.decompress((Path(__file__).parent / "fixtures/snapshot-1.gz").read_bytes())
    times, work = TIMES[:27_000], WORK[:27_000].round(3)
    monitor = Monitor.restore(stored, settings)
    assert (monitor.kind, monitor.samples_taken, monitor.report().drift.state) == (
        "workload",
        25_968,
        "quiet",
    )
    assert monitor.add(times[7_000:], work[7_000:]) == {"duplicate": 19_000, "late": 2}
    monitor.flush()
    fresh, _ = streams.fed(times, work, windows=windows)
    for name in windows:
        expected = fresh.report(name)
        start = None if name == "all" else expected.start  # that format did not keep a growing window's start
        assert replace(monitor.report(name), drift=Drift()) == replace(expected, start=start)

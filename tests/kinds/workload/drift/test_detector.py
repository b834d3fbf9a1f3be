import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.arrays import pack, unpack
from mg1_agent.kinds.workload.drift import DriftDetector, DriftState
from mg1_agent.report import DriftEvent
from mg1_agent.settings import DriftSettings
from mg1_agent.sources.laws import LAWS
from tests.support.changing_queue import INTERVAL, between, jobs, queue, served, wandering

REFERENCE, BEGINS, ENDS, SAMPLES = 10_000, 12_000, 18_000, 24_000


def detector_after(times, work, *, drain_rate=1.0, **options):
    settings = DriftSettings(**{"reference": REFERENCE} | options)
    detector = DriftDetector(settings, interval=None, drain_rate=drain_rate)
    detector.extend(times, work)
    return detector


def report_of(times, work, **options):
    return detector_after(times, work, **options).report()


def for_a_while(inside, outside=1.0):
    return between(SAMPLES, BEGINS, ENDS, inside, outside)


def from_then_on(inside, outside=1.0):
    return between(SAMPLES, BEGINS, SAMPLES, inside, outside)


def assert_one_episode(report, *, fires_within, resolves_within=4_000):
    assert [event.state for event in report.events] == ["firing", "resolved"]
    fired, resolved = (event.time / INTERVAL for event in report.events)
    assert BEGINS < fired < BEGINS + fires_within
    assert ENDS < resolved < ENDS + resolves_within
    assert (report.state, report.paused) == ("quiet", False)


def assert_quiet(report, *, paused=False):
    assert (report.state, report.events, report.paused) == ("quiet", [], paused)


def restored(detector, *, interval=None, drain_rate=1.0, **options):
    state = unpack(pack(detector.state()), DriftState)
    settings = DriftSettings(**{"reference": REFERENCE} | options)
    return DriftDetector(settings, state, interval=interval, drain_rate=drain_rate)


class TestChanges:
    @pytest.mark.parametrize(("factor", "samples"), [(1.2, 3_000), (0.8, 3_000), (3, 500), (0.2, 1_500)])
    def test_other_service_times_fire_once_and_resolve(self, factor, samples):
        assert_one_episode(report_of(*queue(SAMPLES, scale=for_a_while(factor))), fires_within=samples)

    def test_a_change_is_classed(self):
        narrower = queue(SAMPLES, law="exponential"), queue(SAMPLES, law="gamma")
        work = from_then_on(narrower[1][1], narrower[0][1])
        assert report_of(narrower[0][0], work).change == "shape"
        assert report_of(*queue(SAMPLES, scale=from_then_on(0.8))).change == "faster"

    def test_a_change_of_shape_does_not_hide_a_later_slowdown(self):
        later = queue(SAMPLES, law="gamma", load=0.5, scale=between(SAMPLES, 20_000, SAMPLES, 1.4))
        times, work = later[0], from_then_on(later[1], queue(SAMPLES, law="exponential", load=0.5)[1])
        detector = detector_after(times[:20_000], work[:20_000])
        assert detector.report().change == "shape"
        detector.extend(times[20_000:], work[20_000:])
        report = detector.report()
        assert (report.change, len(report.events)) == ("slower", 1)
        assert report.ratio == pytest.approx(1.4, rel=0.1)

    def test_false_alarms_are_counted_in_time_whatever_the_sampling_rate(self):
        times, work = queue(SAMPLES, law="exponential", scale=from_then_on(1.3))

        def delay(unit, false_alarms):
            (event,) = report_of(times * unit, work * unit, false_alarms=false_alarms).events
            return event.time / unit / INTERVAL - BEGINS

        assert delay(1, 1e9) == delay(1 / 1024, 1e9 / 1024)
        assert 0 < delay(1, 1e6) < delay(1, 1e9) < delay(1 / 1024, 1e9)

    @pytest.mark.parametrize(
        "after",
        [LAWS["exponential"], lambda p: LAWS["gamma"](p * 20 % 1) * np.where(p < 0.05, 5, 1)],
        ids=["another shape at the same mean", "a heavier tail"],
    )
    def test_another_law_fires_once_and_resolves(self, after):
        arrivals, sizes = jobs(SAMPLES)
        changed = (arrivals > BEGINS * INTERVAL) & (arrivals < ENDS * INTERVAL)
        sizes[changed] = after(np.random.default_rng(2).random(changed.sum()))
        assert_one_episode(report_of(*served(SAMPLES, arrivals, sizes)), fires_within=3_000)

    def test_jobs_of_one_size_that_double_are_not_taken_for_pairs_of_jobs(self):
        report = report_of(*queue(SAMPLES, law="constant", scale=for_a_while(2)))
        assert_one_episode(report, fires_within=1_500)

    def test_slow_growth_fires_once_it_adds_up(self):
        growth = 1 + np.maximum(np.arange(70_000) - REFERENCE, 0) * 3e-6
        (event,) = report_of(*queue(70_000, load=0.5, scale=growth)).events
        assert 1.04 < growth[round(event.time / INTERVAL)] < 1.15

    def test_a_change_that_only_shrinks_goes_on_firing(self):
        scale = from_then_on(1.3) * between(SAMPLES, BEGINS, 15_000, 1.6)
        assert [event.state for event in report_of(*queue(SAMPLES, load=0.5, scale=scale)).events] == [
            "firing"
        ]

    @pytest.mark.parametrize(("factor", "min_change"), [(1.02, 0.1), (1.15, 0.5)])
    def test_a_change_well_under_min_change_does_not_fire(self, factor, min_change):
        samples = queue(SAMPLES, law="bimodal", scale=from_then_on(factor))
        assert_quiet(report_of(*samples, min_change=min_change))

    def test_the_summary_says_what_changed_and_since_when(self):
        times, work = queue(SAMPLES, scale=from_then_on(1.25))
        midnight = 1_800_057_600  # 2027-01-16
        report = report_of(midnight + times * 0.04, work * 0.04)
        pattern = r"median up (\d+)%, from ([\d.]+) ms to ([\d.]+) ms; 95th percentile up .*"
        percent, before, after = map(float, re.fullmatch(pattern, report.summary).groups())
        median = 40 * LAWS["gamma"](0.5)
        assert (before, after) == pytest.approx((median, 1.25 * median), rel=0.05)
        assert percent == pytest.approx(100 * (after / before - 1), abs=1)
        assert re.search("00:0[34] UTC on 2027-01-16; at the usual traffic$", report.summary)
        assert (report.state, report.change) == ("firing", "slower")
        assert report.ratio == pytest.approx(1.25, rel=0.04)
        assert report.onset == pytest.approx(midnight + BEGINS * INTERVAL * 0.04, abs=10)
        assert report.score >= 1

    def test_the_summary_has_figures_where_jobs_are_far_longer_than_the_interval(self):
        samples = queue(100_000, interval=0.02, scale=between(100_000, 60_000, 100_000, 1.4))
        report = report_of(*samples)
        assert [event.state for event in report.events] == ["firing"]
        assert 25 < int(re.match(r"median up (\d+)%", report.summary)[1]) < 55


class TestServer:
    @pytest.mark.parametrize("drain_rate", [None, 1e6], ids=["auto", "configured"])
    @pytest.mark.parametrize(
        ("speed", "words"),
        [(0.8, "drains 20% more slowly"), (1.25, "drains 25% faster"), (1e-9, "has stopped draining")],
    )
    def test_another_drain_rate_fires(self, speed, words, drain_rate):
        times, work = queue(SAMPLES, speed=for_a_while(speed))
        report = report_of(times, (work * 1e6).round(), drain_rate=drain_rate)
        assert_one_episode(report, fires_within=1_000, resolves_within=2_000)
        assert report.events[0].summary.startswith(f"the server {words}")
        during = report_of(times[:14_000], work[:14_000])
        assert during.change == ("faster" if speed > 1 else "slower")

    @pytest.mark.parametrize(
        "speed",
        [for_a_while(0.96), 1 + 0.02 * np.sin(np.arange(SAMPLES) / 300), np.linspace(1, 0.96, SAMPLES)],
        ids=["step", "wobble", "creep"],
    )
    def test_a_slightly_other_drain_rate_does_not(self, speed):
        assert_quiet(report_of(*queue(SAMPLES, speed=speed)))

    def test_a_drain_rate_that_returns_is_found_where_few_intervals_have_no_job(self):
        samples = queue(SAMPLES, law="exponential", interval=4.0, speed=for_a_while(0.8))
        assert [event.state for event in report_of(*samples).events] == ["firing", "resolved"]


def bursts(length):
    random = np.random.default_rng(3)
    return np.repeat(random.exponential(size=SAMPLES // length), length)


class TestTraffic:
    @pytest.mark.parametrize(
        "load",
        [
            0.7 + 0.65 * np.sin(np.arange(SAMPLES) / 2_500),
            1.3 * (np.sin(np.arange(SAMPLES) / 400) > 0),
            from_then_on(2.0, 0.4),
            from_then_on(0.2, 1.1),
            for_a_while(50.0, 0.7),
            0.7 * from_then_on(bursts(10)),
            0.7 * np.where(from_then_on(True, False), 1, bursts(10)),
        ],
        ids=["cycle", "idle nights", "overload", "after overload", "flood", "bursts begin", "bursts end"],
    )
    def test_traffic_does_not_fire(self, load):
        assert_quiet(report_of(*queue(SAMPLES, load=load)))

    def test_an_overload_of_jobs_of_one_size_is_no_slower_drain(self):
        assert_quiet(report_of(*queue(SAMPLES, law="constant", interval=1.6, load=from_then_on(2.5, 0.5))))

    @pytest.mark.parametrize("interval", [2.0, 4.0])
    def test_an_overload_of_tiny_packets_is_no_slower_drain(self, interval):
        def packets(p):
            return np.array([64, 576, 1500])[np.searchsorted([0.5, 0.6], p)] / 690

        assert_quiet(report_of(*queue(SAMPLES, law=packets, interval=interval, load=from_then_on(1.5, 0.5))))

    def test_a_change_is_seen_while_traffic_changes(self):
        samples = queue(SAMPLES, load=from_then_on(0.3, 0.9), scale=for_a_while(1.4))
        assert_one_episode(report_of(*samples), fires_within=2_500)

    def test_a_full_buffer_that_turns_long_jobs_away_does_not_fire(self):
        arrivals, sizes = jobs(SAMPLES, law="exponential", load=from_then_on(2.0, 0.5))
        backlog = 0.0
        for i, gap in enumerate(np.diff(arrivals, prepend=0)):
            backlog = max(backlog - gap, 0)
            sizes[i] *= backlog + sizes[i] <= 25
            backlog += sizes[i]
        assert_quiet(report_of(*served(SAMPLES, arrivals, sizes)))

    def test_opening_hours_with_a_restless_rate_do_not_fire(self):
        hours = np.maximum(np.sin(np.arange(SAMPLES) / 300) + 0.4, 0)
        assert_quiet(
            report_of(*queue(SAMPLES, law="lognormal", load=1.4 * hours * wandering(SAMPLES, 30, 0.3)))
        )

    def test_bursts_too_fast_to_follow_are_said_to_hide_small_changes(self):
        load = 0.6 * wandering(SAMPLES, 5, 0.9)
        report = report_of(*queue(SAMPLES, load=load, interval=2.0))
        assert_quiet(report)
        assert re.match(r"Jobs come in bursts, so changes under about \d\d%", report.summary)
        assert report_of(*queue(SAMPLES, load=load, interval=2.0, scale=from_then_on(2))).change == "slower"


def sometimes(chance):
    return from_then_on(True, False) & (np.random.default_rng(4).random(SAMPLES) < chance)


def noise(size):
    return from_then_on(np.random.default_rng(5).normal(0, size, SAMPLES), 0)


class TestFaultySamples:
    @pytest.mark.parametrize(
        "spoil",
        [
            lambda t, w: (t, np.where(sometimes(0.005), np.resize([0, 2.0**32, 1e300], SAMPLES), w)),
            lambda t, w: (t[~sometimes(0.3)], w[~sometimes(0.3)]),
            lambda t, w: (t[for_a_while(False, True)], w[for_a_while(False, True)]),
            lambda t, w: (t - from_then_on(5_000, 0), w),
            lambda t, w: (t, for_a_while(3.3, w)),
            lambda t, w: (t, np.minimum(w, from_then_on(12, np.inf))),
        ],
        ids=[
            "glitches",
            "lost samples",
            "an outage",
            "a clock set back",
            "a stuck gauge",
            "a saturated gauge",
        ],
    )
    def test_they_do_not_fire(self, spoil):
        assert_quiet(report_of(*spoil(*queue(SAMPLES))))

    @pytest.mark.parametrize("size", [0.01, 0.03])
    def test_noise_that_appears_neither_fires_nor_blinds(self, size):
        times, work = queue(SAMPLES, scale=between(SAMPLES, 21_000, SAMPLES, 1.5))
        (event,) = report_of(times, np.maximum(work + noise(size), 0)).events
        assert event.time / INTERVAL > 21_000

    @pytest.mark.parametrize(
        ("spoil", "advice"),
        [
            (np.ceil, "count of jobs"),
            (lambda w: np.repeat(w[::4], 4), "update the gauge"),
            (lambda w: np.where(np.arange(SAMPLES) % 2, w, w[::-1]), "one server"),
        ],
        ids=["a count of jobs", "a gauge that is seldom updated", "two queues on one topic"],
    )
    def test_a_sender_of_no_workload_pauses_it_and_leaves_the_reference_whole(self, spoil, advice):
        times, work = queue(SAMPLES, scale=between(SAMPLES, 21_000, SAMPLES, 1.5))
        work = for_a_while(spoil(work), work)
        detector = detector_after(times[:ENDS], work[:ENDS])
        assert_quiet(detector.report(), paused=True)
        assert re.match(f"Paused.*{advice}", detector.report().summary)
        detector = restored(detector)
        detector.extend(times[ENDS:], work[ENDS:])
        (event,) = detector.report().events
        assert 21_000 < event.time / INTERVAL < 22_000

    def test_a_faulty_sender_neither_resolves_an_alarm_nor_changes_its_figures(self):
        times, work = queue(SAMPLES, load=0.4, scale=from_then_on(1.5))
        work = between(SAMPLES, 14_000, 20_000, np.ceil(work), work)
        detector = detector_after(times[:0], work[:0])
        for part in np.split(np.arange(SAMPLES), [20_000]):
            detector.extend(times[part], work[part])
            report = detector.report()
            assert [event.state for event in report.events] == ["firing"]
            assert 35 < int(re.match(r"median up (\d+)%", report.summary)[1]) < 65

    def test_a_wrong_unit_resolves_once_it_is_mended(self):
        times, work = queue(SAMPLES)
        assert_one_episode(report_of(times, work * for_a_while(1000)), fires_within=1_000)

    def test_samples_that_cannot_be_read_are_reported(self):
        times, work = queue(SAMPLES)
        assert report_of(times, from_then_on(3.3, work)).summary.startswith("Paused")

    def test_another_beat_is_learned_again(self):
        times, work = queue(60_000)
        kept = (np.arange(60_000) < 5_000) | (np.arange(60_000) % 3 == 0)
        report = report_of(times[kept], work[kept], reference=4_000)
        assert_quiet(report)
        assert "Paused" not in report.summary


class TestLearning:
    def test_it_counts_up_to_the_reference(self):
        times, work = queue(REFERENCE)
        detector = detector_after(times[:-1], work[:-1])
        report = detector.report()
        assert (report.state, report.score, detector.reference_curve()) == ("learning", None, [])
        assert "9,999 of 10,000 samples" in report.summary
        detector.extend(times[-1:], work[-1:])
        assert (detector.report().state, detector.report().score) == ("quiet", 0)
        curve = detector.reference_curve()
        values = np.array([point.value for point in curve if 0.05 < point.value < 0.95])
        points = [point.w for point in curve if 0.05 < point.value < 0.95]
        assert len(points) > 20
        assert LAWS["gamma"](values) == pytest.approx(points, rel=0.06)

    def test_bursts_that_begin_are_no_change_within_the_reference(self):
        load = 0.6 * from_then_on(wandering(SAMPLES, 5, 0.9))
        report = report_of(*queue(SAMPLES, load=load, interval=2.0), reference=SAMPLES + 8_000)
        assert (report.state, report.change) == ("learning", None)

    def test_it_waits_for_enough_jobs(self):
        times, work = queue(30_000, load=between(30_000, 0, 20_000, 0.01, 0.7))
        detector = detector_after(times[:20_000], work[:20_000])
        assert detector.report().state == "learning"
        assert "500 are needed" in detector.report().summary
        detector.extend(times[20_000:], work[20_000:])
        assert_quiet(detector.report())

    def test_it_says_that_an_idle_queue_has_too_few_jobs(self):
        report = report_of(np.arange(30_000.0), np.zeros(30_000), reference=20_000)
        assert report.state == "learning"
        assert report.summary.startswith("There is no reference yet. ")

    def test_it_waits_for_a_workload(self):
        times, work = queue(30_000)
        detector = detector_after(times[:REFERENCE], np.ceil(work[:REFERENCE]))
        assert detector.report().state == "learning"
        assert detector.report().summary.startswith("There is no reference yet. ")
        detector.extend(times[REFERENCE:], work[REFERENCE:])
        assert_quiet(detector.report())

    def test_it_waits_for_a_steady_drain(self):
        times, work = queue(30_000, speed=between(30_000, 0, 5_000, 1.3))
        detector = detector_after(times[:REFERENCE], work[:REFERENCE], drain_rate=None)
        assert detector.report().state == "learning"
        detector.extend(times[REFERENCE:], work[REFERENCE:])
        assert_quiet(detector.report())

    def test_a_short_reference_is_allowed_for_and_says_what_it_cannot_see(self):
        for seed in range(4):
            report = report_of(*queue(SAMPLES, law="exponential", seed=seed), reference=1_000)
            assert_quiet(report)
            assert "too short to show changes" in report.summary


class TestAccepting:
    def test_accept_makes_the_present_normal(self):
        times, work = queue(32_000, load=0.4, scale=between(32_000, BEGINS, 28_000, 1.5))
        detector = detector_after(times[:14_000], work[:14_000])
        detector.accept(times[13_999])
        assert detector.report().state == "learning"
        assert detector.report().events[1] == DriftEvent(
            times[13_999], "resolved", "accepted as the new normal"
        )
        detector.extend(times[14_000:], work[14_000:])
        assert [event.state for event in detector.report().events] == ["firing", "resolved", "firing"]
        assert detector.report().events[2].time / INTERVAL > 28_000
        assert "median down" in detector.report().summary

    def test_accept_after_does_so_by_itself(self):
        report = report_of(*queue(SAMPLES, load=0.4, scale=from_then_on(1.5)), accept_after=400.0)
        fired, accepted = report.events
        assert 400 <= accepted.time - fired.time <= 400 + 128 * INTERVAL
        assert "new normal" in accepted.summary
        assert (report.state, report.paused) == ("quiet", False)


@pytest.fixture(scope="module")
def eventful():
    """Samples with a change of the jobs, the server, the sender and the noise, and their whole report."""
    scale, speed = between(13_000, 3_500, 5_000, 1.8), between(13_000, 7_000, 8_000, 0.8)
    times, work = queue(13_000, load=0.5, scale=scale, speed=speed)
    work = np.maximum(work + between(13_000, 9_500, 13_000, noise(0.01)[-13_000:], 0), 0)
    work = between(13_000, 6_000, 6_500, np.ceil(work), work)
    report = report_of(times, work, reference=3_000)
    assert [event.state for event in report.events] == ["firing", "resolved"] * 2
    return times, work, report


class TestState:
    @settings(max_examples=3)
    @given(st.lists(st.integers(0, 13_000), min_size=3, max_size=30))
    def test_batches_and_reports_change_nothing(self, eventful, cuts):
        times, work, whole = eventful
        detector = detector_after(times[:0], work[:0], reference=3_000)
        for part in np.split(np.arange(len(times)), sorted(cuts)):
            detector.extend(times[part], work[part])
            detector.report()
        assert detector.report() == whole

    def test_restarts_change_nothing(self, eventful):
        times, work, whole = eventful
        detector = detector_after(times[:0], work[:0], reference=3_000)
        for part in np.split(np.arange(len(times)), [1_000, 4_321, 6_200, 6_600, 7_150, 7_900, 11_500]):
            detector.extend(times[part], work[part])
            before = detector.report()
            detector = restored(detector, reference=3_000)
            assert detector.report() == before
        assert detector.report() == whole

    def test_changed_settings_keep_what_still_applies(self):
        times, work = queue(15_000, scale=between(15_000, BEGINS, 15_000, 1.5))
        detector = detector_after(times[:14_000], work[:14_000])
        assert detector.report().state == "firing"
        kept = restored(detector, reference=50_000, min_change=0.15, interval=INTERVAL, drain_rate=None)
        kept.extend(times[14_000:], work[14_000:])
        assert kept.report().state == "firing"
        assert kept.reference_curve() == detector.reference_curve()
        lost = restored(detector, drain_rate=2.0).report()
        assert (lost.state, lost.events[-1].state) == ("learning", "resolved")

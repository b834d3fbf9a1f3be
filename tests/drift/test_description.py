import pytest

from mg1_agent.drift.description import Figure, Suspect, describe, when_of

NAMES = ("median", "mean", "95th percentile", "99th percentile")
BEFORE = dict(zip(NAMES, (Figure(seconds, 0.005) for seconds in (0.04, 0.05, 0.12, 0.2)), strict=True))
UNSURE = Suspect("shape")


def described(factors, errors=(0.02, 0.02, 0.04, 0.08), suspect=UNSURE):
    after = {n: Figure(BEFORE[n].seconds * f, e) for n, f, e in zip(NAMES, factors, errors, strict=False)}
    return describe(BEFORE, after, suspect, min_change=0.1, onset=100.0, now=150.0)


@pytest.mark.parametrize(
    ("factors", "change", "words"),
    [
        (
            (1.21, 1.2, 1.2, 1.21),
            "slower",
            "median up 21%, from 40 ms to 48.4 ms; 95th percentile up 20%, from 120 ms to 144 ms",
        ),
        (
            (1.01, 1.04, 1.05, 2),
            "slower",
            "99th percentile up 100%, from 200 ms to 400 ms; 95th percentile about 126 ms, was 120 ms",
        ),
        (
            (0.75, 0.8, 0.8, 0.8),
            "faster",
            "median down 25%, from 40 ms to 30 ms; 95th percentile down 20%, from 120 ms to 96 ms",
        ),
        (
            (0.5, 0.8, 1.5, 1.5),
            "slower",
            "median down 50%, from 40 ms to 20 ms; 95th percentile up 50%, from 120 ms to 180 ms",
        ),
        (
            (1.25, 1.0, 0.75, 0.75),
            "shape",
            "median up 25%, from 40 ms to 50 ms; 95th percentile down 25%, from 120 ms to 90 ms",
        ),
        ((1.02, 1.02, 1.05, 1.05), "shape", "service times have changed"),
    ],
)
def test_figures_that_clearly_moved_are_named_and_classed(factors, change, words):
    description = described(factors)
    assert description.summary == f"{words}, since about 100 s on the samples' clock"
    assert (description.change, description.ratio) == (change, pytest.approx(factors[1]))
    assert description.mean == pytest.approx(0.05 * factors[1])


def test_the_evidence_classes_what_few_jobs_leave_open():
    longer, vague = Suspect("slower", "jobs seem longer"), (0.2, 0.2)
    assert described((1.2, 1.2), vague, longer).change == "slower"
    assert described((1.2, 1.2), (0.02, 0.2)).change == "slower"
    assert described((1.0, 1.0), suspect=longer).change == "shape"
    nothing = described((), suspect=longer)
    assert (nothing.change, nothing.ratio, nothing.measured) == ("slower", None, False)
    assert nothing.summary.startswith("service times have changed (jobs seem longer), since")


def test_a_measured_cause_comes_first():
    description = described((1.25, 1.25), suspect=Suspect("slower", "the server is slow", measured=True))
    assert description.summary.startswith("the server is slow; median up 25%")


@pytest.mark.parametrize(
    ("onset", "now", "words"),
    [
        (1_800_108_150.0, 1_800_109_000.0, "since about 14:02 UTC on 2027-01-16"),
        (12_496.3, 13_000.0, "since about 12,496 s on the samples' clock"),
        (0.012496, 0.013, "since about 0.01250 s on the samples' clock"),
        (-5.0, -5.0, "since about -5.0 s on the samples' clock"),
    ],
)
def test_an_onset_is_a_date_only_on_a_clock_that_tells_one(onset, now, words):
    assert f"since about {when_of(onset, now)}" == words

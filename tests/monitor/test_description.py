from msgspec.structs import replace

from mg1_agent.findings import Caveat, Description, Refusal, Status, WarningCode
from mg1_agent.monitor.description import described
from mg1_agent.report import Bounded
from tests.outputs.reports import POOL, SLOWED

WARNED = replace(POOL, warnings=["bursts"], advice=["On bursts.", "A hint."])
PROBED = Description("SELECT 1", (Caveat(WarningCode.PREFETCH, "On prefetch."),), ("The probe's hint.",))


def test_an_empty_description_changes_nothing():
    assert described(WARNED, Description()) == WARNED


def test_each_warning_keeps_its_advice():
    report = described(WARNED, PROBED)
    assert (report.title, report.status, report.warnings) == ("SELECT 1", "ok", ["bursts", "prefetch"])
    assert report.advice == ["On bursts.", "On prefetch.", "A hint.", "The probe's hint."]


def test_a_source_without_a_shape_gives_the_mean_alone_but_hides_no_refusal():
    description = Description(no_shape="No shape.")
    report = described(WARNED, description)
    assert (report.status, report.cdf, report.quantiles, report.mean) == ("mean_only", [], [], POOL.mean)
    assert report.advice == ["No shape.", *WARNED.advice]
    refused = replace(POOL, status="too_few_jobs", advice=["Wait."])
    assert described(refused, description) == refused


def test_a_source_that_misleads_gives_no_figure():
    report = described(SLOWED, Description(refusal=Refusal(Status.SAMPLE_FASTER, "Too short.")))
    assert (report.status, report.advice, report.cdf, report.quantiles) == (
        "sample_faster",
        ["Too short."],
        [],
        [],
    )
    assert {report.mean, report.arrival_rate, report.load, report.wait} == {Bounded()}
    assert report.drift.mean is None

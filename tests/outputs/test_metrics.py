import math
import re
import subprocess

from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from mg1_agent.outputs import metrics
from mg1_agent.report import Bounded, CdfPoint, Drift, Quantile, Report, Screening
from mg1_agent.service.drops import DROP_REASONS
from tests.support import ROOT, need
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender

ESTIMATE = Report(
    status="ok",
    warnings=["bursts"],
    estimator="likelihood",
    samples=1000,
    screening=Screening(k=7, l=70, admissible=True, screened_ratio=0.5, zero_ratio=0.25),
    cdf=[CdfPoint(0.1 + 0.2, 0.6, 0.5, 0.7)],
    quantiles=[Quantile(0.99, 4.0, 3.0, None)],
    mean=Bounded(),
    arrival_rate=Bounded(2.0, 1.5, math.inf),
    load=Bounded(math.nan),
    drift=Drift(state="learning"),
)
REFUSAL = Report(status="not_admissible", estimator="two-stage", samples=1000)


def scrape(queue, window="w"):
    reports = {window: {"likelihood": ESTIMATE, "two-stage": REFUSAL}}
    return metrics.exposition([metrics.queue_lines(queue, reports, computed=1234.5, workload=0.0)]).decode()


def test_a_report_gives_these_lines_and_none_for_what_it_lacks():
    lines = [line for line in scrape("q").splitlines() if line.startswith("mg1_")]
    assert [
        line.replace('queue="q",window="w"', "…")
        for line in lines
        if not re.search("(warning|change).* 0.0", line)
    ] == [
        'mg1_service_time_cdf{…,estimator="likelihood",w="0.3"} 0.6',
        'mg1_service_time_cdf_lower{…,estimator="likelihood",w="0.3"} 0.5',
        'mg1_service_time_cdf_upper{…,estimator="likelihood",w="0.3"} 0.7',
        'mg1_service_time_quantile_seconds{…,p="0.99"} 4.0',
        'mg1_service_time_quantile_lower_seconds{…,p="0.99"} 3.0',
        "mg1_arrivals_per_second{…} 2.0",
        "mg1_arrivals_lower_per_second{…} 1.5",
        "mg1_screening_first_stage{…} 7.0",
        "mg1_screening_second_stage{…} 70.0",
        "mg1_screening_admissible{…} 1.0",
        "mg1_screened_ratio{…} 0.5",
        "mg1_zero_increment_ratio{…} 0.25",
        "mg1_window_samples{…} 1000.0",
        'mg1_estimate_available{…,estimator="likelihood"} 1.0',
        'mg1_estimate_available{…,estimator="two-stage"} 0.0',
        'mg1_estimate_status{…,estimator="likelihood",status="ok"} 1.0',
        'mg1_estimate_status{…,estimator="two-stage",status="not_admissible"} 1.0',
        'mg1_estimate_timestamp_seconds{…,estimator="likelihood"} 1234.5',
        'mg1_model_warning{…,warning="bursts"} 1.0',
        'mg1_drift_firing{queue="q"} 0.0',
        'mg1_drift_state{queue="q",state="learning"} 1.0',
        'mg1_workload_seconds{queue="q"} 0.0',
    ]


@given(st.text(st.sampled_from('\\"\nn{},= #é\ud800'), min_size=1, max_size=8))
def test_any_name_stays_one_label(name):
    families = text_string_to_metric_families(scrape(name, name))
    (sample,) = next(family for family in families if family.name == "mg1_window_samples").samples
    assert sample.labels == dict.fromkeys(["queue", "window"], name.replace("\ud800", "?"))


def test_a_live_scrape_passes_promtool_and_is_just_what_the_reference_lists(mosquitto, tmp_path):
    with EmbeddedAgent(
        {"state_dir": str(tmp_path), "drift": {"reference": 10_000}}, broker=mosquitto
    ) as agent:
        sender = Sender(mosquitto)
        sender.send(20_000)
        sender.taken_by(agent)
        text = agent.scrape()
    lint = subprocess.run([need("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")

    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    exported = {sample.name: set(sample.labels) for sample in samples if sample.name.startswith("mg1_")}
    documented = {
        name: set(re.findall(r"\w+", labels))
        for names, labels in re.findall(
            r"(?m)^\| (`mg1_.*?) \|(.*?)\|", (ROOT / "docs/metrics.md").read_text()
        )
        for name in re.findall(r"mg1_\w+", names)
    }
    assert documented == exported
    assert set(exported) == set(metrics.FAMILIES)


def test_the_reference_lists_every_reason_for_a_drop():
    section = (ROOT / "docs/metrics.md").read_text().partition("## Reasons for a drop")[2]
    assert set(re.findall(r"(?m)^\| `(\w+)`", section)) == set(DROP_REASONS)

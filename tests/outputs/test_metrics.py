import dataclasses
import math
import re
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from mg1_agent.outputs import metrics
from mg1_agent.outputs.metric_names import FAMILIES
from mg1_agent.report import Bounded, CdfPoint, Drift, Quantile, Report, Screening
from mg1_agent.service.queues.drops import DROP_REASONS
from tests.outputs.reports import POOL, SLOWED
from tests.support import ROOT, need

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
AGENT = metrics.AgentStatus(
    version="1",
    shard=(1, 3),
    queues=[metrics.QueueCounters("pool", 5000, 2, 1.8e9, "SELECT $1")],
    polls={"pool": metrics.LastPoll(False, 0.002)},
    dropped={"late": 0},
    mqtt=metrics.MqttStatus(True, 9, 0),
    backlog=0,
    refresh_stretch=1.0,
    reloaded=True,
    state_saved=True,
    lost_samples=0,
)


def scrape(queue, window="w"):
    reports = {window: {"likelihood": ESTIMATE, "two-stage": REFUSAL}}
    return metrics.exposition(
        [metrics.queue_lines(queue, reports, computed=1234.5, gauges={"workload": 0.0})]
    ).decode()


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
        'mg1_drift_paused{queue="q"} 0.0',
        'mg1_drift_state{queue="q",state="learning"} 1.0',
        'mg1_workload_seconds{queue="q"} 0.0',
    ]


@given(st.text(st.sampled_from('\\"\nn{},= #é\ud800'), min_size=1, max_size=8))
def test_any_name_stays_one_label(name):
    families = text_string_to_metric_families(scrape(name, name))
    (sample,) = next(family for family in families if family.name == "mg1_window_samples").samples
    assert sample.labels == dict.fromkeys(["queue", "window"], name.replace("\ud800", "?"))


def figures(report, **gauges):
    """One queue's series, less the warnings, by name and the labels that tell them apart."""
    lines = metrics.queue_lines("q", {"w": {"likelihood": report}}, computed=1.0, gauges=gauges)
    text = re.sub(r'(queue="q"|window="w"|estimator="likelihood"),?', "", b"".join(lines.values()).decode())
    pairs = (line.removeprefix("mg1_").replace("{}", "").rsplit(" ", 1) for line in text.splitlines())
    return {series: float(value) for series, value in pairs if "warning" not in series}


def test_a_mean_alone_is_an_estimate_and_a_pool_has_no_screening():
    report = replace(POOL, status="mean_only", cdf=[], quantiles=[], load=Bounded(), drift=Drift())
    found = figures(report, waiting=3, busy=6, workers=math.inf)
    assert {series: value for series, value in found.items() if not re.search("lower|upper", series)} == {
        "window_samples": 5000,
        "service_time_mean_seconds": 0.05,
        "arrivals_per_second": 64,
        "wait_mean_seconds": 0.03,
        "estimate_available": 1,
        'estimate_status{status="mean_only"}': 1,
        "estimate_timestamp_seconds": 1,
        'drift_state{state="off"}': 1,
        "jobs_waiting": 3,
        "jobs_busy": 6,
    }


def drift_figures(report):
    return {name.removeprefix("drift_"): value for name, value in figures(report).items() if "drift" in name}


def test_a_slowdown_gives_the_load_of_the_slower_jobs_while_the_windows_is_still_low():
    assert figures(SLOWED)["load_ratio"] == 0.8
    assert drift_figures(SLOWED) == {
        'state{state="firing"}': 1,
        "firing": 1,
        "paused": 0,
        "score_ratio": 2.5,
        'change{change="slower"}': 1,
        'change{change="faster"}': 0,
        'change{change="shape"}': 0,
        'info{summary="median up 50%"}': 1,
        "onset_timestamp_seconds": 1.8e9,
        "mean_ratio": 1.5,
        "load_ratio": pytest.approx(1.2),
    }
    assert "load_ratio" not in drift_figures(replace(SLOWED, workers=None, load=Bounded()))


@pytest.mark.parametrize(("change", "exported"), [("faster", "faster"), ("shape", "shape"), (None, "slower")])
def test_only_a_change_that_is_known_to_be_harmless_is_not_a_slowdown(change, exported):
    found = drift_figures(replace(POOL, drift=Drift("firing", change=change)))
    assert [name for name in found if "change" in name and found[name]] == [f'change{{change="{exported}"}}']


def test_a_failed_detector_or_a_stale_queue_never_reads_as_quiet():
    assert drift_figures(replace(POOL, drift=Drift("failed"))) == {'state{state="failed"}': 1}
    assert set(figures(replace(POOL, status="stale"), busy=4)) == {
        "window_samples",
        "estimate_available",
        'estimate_status{status="stale"}',
    }


def test_an_agent_without_broker_or_state_claims_no_fault_of_either():
    lines = metrics.agent_lines(dataclasses.replace(AGENT, mqtt=None, state_saved=None, lost_samples=None))
    assert [name for name in lines if re.search("mqtt|state", name)] == []
    assert lines["mg1_shard_number"] + lines["mg1_shards"] == b"mg1_shard_number 1.0\nmg1_shards 3.0\n"
    assert lines["mg1_probe_success"] == b'mg1_probe_success{queue="pool"} 0.0\n'


def test_a_full_scrape_passes_promtool_and_is_just_what_the_reference_lists():
    slowed = replace(SLOWED, stuck_jobs=2, drift=replace(SLOWED.drift, traffic_ratio=2.0))
    queues = {"pool": (slowed, {"waiting": 3, "busy": 4, "workers": 4}), "link": (ESTIMATE, {"workload": 1})}
    parts = [
        metrics.queue_lines(name, {"w": {"likelihood": report}}, computed=1.0, gauges=gauges)
        for name, (report, gauges) in queues.items()
    ]
    parts.append(metrics.histogram_lines("pool", [0.1], [1.5, 2.0], 0.3))
    text = metrics.exposition([metrics.agent_lines(AGENT), *parts]).decode()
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
    assert {re.sub("_(bucket|count|sum)$", "", name) for name in exported} == set(FAMILIES)


def test_the_reference_lists_every_reason_for_a_drop():
    section = (ROOT / "docs/metrics.md").read_text().partition("## Reasons for a drop")[2]
    cells = re.findall(r"(?m)^\| (`.*?) \|", section)
    assert set(re.findall(r"\w+", " ".join(cells))) == set(DROP_REASONS)

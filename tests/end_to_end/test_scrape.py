"""A real Prometheus scrapes the agent over TLS with a login, both set up by the files of deploy/tls."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml

from mg1_agent.samples import Samples
from mg1_agent.sources.simulator import Simulator
from tests.support import ROOT, Prometheus, certificates, free_port, wait_for
from tests.support.embedded import EmbeddedAgent

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "monitoring/dashboard.json").read_text())
POLLS = 20_000


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The agent, and a Prometheus with the shipped job, one with the bearer token, and one with no login."""
    folder, port = tmp_path_factory.mktemp("secrets"), free_port()
    certificates.for_listener(folder)
    (folder / "password").write_text("s3cret\n")
    (folder / "read-token").write_text("t0ken\n")

    def shipped(name):
        text = re.sub(r"# (read_token_file|authorization):", r"\1:", (DEPLOY / "tls" / name).read_text())
        text = re.sub(r"/etc/[\w-]+/secrets", str(folder), text).replace("15s", "200ms")
        return yaml.safe_load(re.sub(r"(0\.0\.0\.0|agent):29464", f"127.0.0.1:{port}", text))

    (job,) = shipped("prometheus.yml")["scrape_configs"]
    basic, bearer = {"basic_auth": job.pop("basic_auth")}, {"authorization": job.pop("authorization")}
    jobs = [job | basic, job | bearer | {"job_name": "bearer"}, job | {"job_name": "anonymous"}]
    config = shipped("agent.yaml") | {"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}}
    with (
        EmbeddedAgent(config, port=port, ready=None) as agent,
        Prometheus(config={"scrape_configs": jobs}) as prometheus,
    ):
        yield agent, prometheus


@pytest.fixture(scope="module")
def sizes(secured):
    """The jobs' own times, by queue, once Prometheus has their histograms. One sends workload, one totals."""
    agent, prometheus = secured
    link = Simulator("lognormal", mean=0.04, interval=0.02, seed=1).run(POLLS)
    timer = Simulator("gamma", load=0.4, mean=0.004, interval=0.02, seed=2).run(POLLS)
    ended = np.searchsorted(timer.arrivals, timer.times)
    totals = {"completed": ended.astype(float), "duration_sum": np.r_[0, np.cumsum(timer.sizes)][ended]}
    inputs = {"link": link.samples, "timer": Samples(timer.times, totals)}
    jobs = {"link": link.sizes, "timer": timer.sizes}

    def feed(part):
        for name, (times, fields) in inputs.items():
            samples = Samples(times[part], {field: values[part] for field, values in fields.items()})
            agent._loop.call_soon_threadsafe(agent.daemon.feed, name, samples)

    def counted():
        found = prometheus.query('mg1_service_time_seconds_count{job="mg1-agent"}')
        return {labels["queue"]: value for labels, value in found}

    feed(slice(3))
    wait_for(lambda: counted() == dict.fromkeys(jobs, 0), "the counters' zeros", timeout=120)
    feed(slice(3, None))
    expected = pytest.approx({name: len(times) for name, times in jobs.items()}, rel=0.05)
    wait_for(lambda: counted() == expected, "the jobs to be counted", timeout=120)
    return jobs


def test_only_a_scrape_with_a_login_works(secured):
    def up():
        return {labels["job"]: value for labels, value in secured[1].query("up")}

    wait_for(lambda: up() == {"mg1-agent": 1, "bearer": 1, "anonymous": 0}, "the scrapes", timeout=120)
    errors = [target["lastError"] for target in secured[1].api("targets")["activeTargets"]]
    assert any("401" in error for error in errors)


@pytest.mark.parametrize("queues", ["link", "timer", "link|timer"])
def test_histogram_quantile_gives_the_jobs_own_quantiles(secured, sizes, queues):
    buckets = f'sum by (le) (rate(mg1_service_time_seconds_bucket{{job="mg1-agent", queue=~"{queues}"}}[5m]))'
    levels = [0.5, 0.9, 0.99]
    estimates = [secured[1].value(f"histogram_quantile({p}, {buckets})") for p in levels]
    truth = np.quantile(np.concatenate([sizes[name] for name in queues.split("|")]), levels)
    assert estimates == pytest.approx(truth, rel=0.12)


def test_the_dashboard_ranks_both_kinds_and_has_a_heatmap_of_totals(secured, sizes):
    def ask(title):
        (target,) = next(panel for panel in DASHBOARD["panels"] if panel["title"] == title)["targets"]
        values = {"queue": "timer", "window": "recent", "estimator": "likelihood", "__rate_interval": "5m"}
        return secured[1].query(re.sub(r"\$(\w+)", lambda name: values[name[1]], target["expr"]))

    assert [labels["queue"] for labels, _ in ask("Slowest queues")] == ["link", "timer"]
    assert [value for _, value in ask("Most total time")] == pytest.approx([0.7, 0.4], rel=0.1)
    assert max(value for _, value in ask("Jobs by service time")) > 0
    assert all(ask(title) for title in ("Median", "Mean", "Margin", "Estimate"))


def test_the_images_health_check_tells_a_live_agent_from_none_with_or_without_tls(secured):
    (line,) = re.findall(r"^HEALTHCHECK .*\\\n\s*CMD (.*)", (DEPLOY / "Dockerfile").read_text(), re.M)
    script = DEPLOY / json.loads(line)[1].removeprefix("/opt/mg1-agent/")

    def check(address):
        return subprocess.run([sys.executable, script, address], capture_output=True).returncode

    with EmbeddedAgent({"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}}, ready="/-/healthy") as plain:
        addresses = [secured[0].address, plain.address, f"127.0.0.1:{free_port()}"]
        assert [check(address) for address in addresses] == [0, 0, 1]

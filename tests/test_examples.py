"""The recipes in examples/, run as they are, into a real Mosquitto and the daemon."""

import sys
import tomllib

import pytest
import yaml

from tests.support import MG1_AGENT, ROOT, Agent, Mosquitto, Process, fetch, free_port

EXAMPLES = ROOT / "examples"
T = 1797855382


@pytest.fixture(scope="module")
def agent():
    config = yaml.safe_load((EXAMPLES / "senders.yaml").read_text()) | {"refresh": "1s"}
    with Mosquitto() as broker, Agent(config, broker=broker) as daemon:
        yield daemon


def settled_median(agent, queue):
    """The median, once the agent claims to know it within 25%."""
    for quantile in (agent.report(queue) or {"quantiles": []})["quantiles"][:1]:
        median, lower, upper = quantile["value"], quantile["lower"], quantile["upper"]
        if lower and upper and 0.75 * median < lower < upper < 1.25 * median:
            return median
    return None


def test_the_worker_and_the_token_bucket_give_their_true_medians(agent):
    port, broker = free_port(), agent.broker
    url = f"http://127.0.0.1:{port}/metrics"
    with (
        Process([sys.executable, EXAMPLES / "worker.py", "127.0.0.1", broker.port]) as worker,
        Process([sys.executable, EXAMPLES / "token_bucket.py", port]) as bucket,
    ):
        bucket.wait_for(lambda: fetch(url))
        flags = ["--interval", 0.02, "--broker", broker.url]
        with Process([*MG1_AGENT, "probe", "gauge", url, "bucket_debt_tokens", *flags]) as probe:
            costs = probe.wait_for(lambda: settled_median(agent, "bucket"), timeout=100)
            uploads = worker.wait_for(lambda: settled_median(agent, "uploads"), timeout=100)
    assert (uploads, costs) == pytest.approx((0.1, 0.04), rel=0.3)


def test_the_agent_takes_what_telegraf_and_collectd_are_set_to_send(agent):
    topic = tomllib.loads((EXAMPLES / "telegraf.conf").read_text())["outputs"]["mqtt"][0]["topic"]
    agent.broker.publish(topic, f"prometheus,host=box bucket_debt_tokens=250 {T}000000000\n")
    agent.broker.publish("collectd/box/curl-bucket/gauge-debt", f"{T}.000:500\0")
    agent.wait_for(lambda: agent.metric("mg1_workload_seconds", queue="bucket-by-telegraf") == 0.25)
    agent.wait_for(lambda: agent.metric("mg1_workload_seconds", queue="box") == 0.5)

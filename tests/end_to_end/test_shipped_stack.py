"""The Compose stack less Grafana, as processes, from the files that are shipped.

Only what a container would provide is replaced: host names, ports and folders.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

from tests.support import ROOT, Agent, Alertmanager, Mosquitto, Process, Prometheus, free_port, need
from tests.support.senders import Sender

COMPOSE = ROOT / "deploy/compose"


def moved(text, places):
    for shipped, here in places.items():
        assert shipped in text
        text = text.replace(shipped, str(here))
    return text


def shipped(name, places):
    return moved((COMPOSE / name).read_text(), places)


class Stack(NamedTuple):
    broker: Mosquitto
    agent: Agent
    prometheus: Prometheus
    alertmanager: Alertmanager


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    broker_port, agent_port = free_port(), free_port()
    broker_address, agent_address = f"127.0.0.1:{broker_port}", f"127.0.0.1:{agent_port}"
    with contextlib.ExitStack() as running:
        alertmanager = running.enter_context(Alertmanager(config=shipped("alertmanager.yml", {})))
        places = {
            "agent:29464": agent_address,
            "alertmanager:9093": alertmanager.address,
            "/etc/prometheus/rules.yml": ROOT / "deploy/monitoring/rules.yml",
        }
        prometheus = running.enter_context(Prometheus(config=shipped("prometheus.yml", places)))
        places = {
            "1883 0.0.0.0": f"{broker_port} 127.0.0.1",
            "/mosquitto/data": tmp_path_factory.mktemp("mosquitto"),
        }
        broker = running.enter_context(Mosquitto(config=shipped("mosquitto.conf", places), port=broker_port))
        places = {
            "mosquitto:1883": broker_address,
            "0.0.0.0:29464": agent_address,
            "/var/lib/mg1-agent": tmp_path_factory.mktemp("state"),
        }
        agent = running.enter_context(Agent(shipped("agent.yaml", places), port=agent_port))
        yield Stack(broker, agent, prometheus, alertmanager)


def test_a_slower_queue_pages_and_a_busier_one_does_not(stack):
    slower, busier = (
        Sender(stack.broker, name, seed=seed, law="lognormal", load=0.45, mean=0.04, interval=0.02)
        for seed, name in enumerate(["slower", "busier"])
    )
    slower.send(24_000)
    busier.send(24_000)
    busier.simulator.arrival_rate *= 2
    busier.send(20_000)
    slower.simulator.mean *= 1.25
    slower.send(10_000)

    (alert,) = stack.agent.wait_for(stack.alertmanager.alerts, "an alert in Alertmanager", timeout=150)
    assert (alert["labels"]["alertname"], alert["labels"]["queue"]) == ("Mg1ServiceTimeDrift", "slower")
    assert alert["receivers"] == [{"name": "pager"}]
    assert "service times of slower have changed" in alert["annotations"]["summary"]

    assert busier.taken_by(stack.agent)["drift"]["events"] == []
    arrivals = 'mg1_arrivals_per_second{queue="busier", window="recent"}'
    doubled = pytest.approx(2 * 0.45 / 0.04, rel=0.05)
    stack.agent.wait_for(lambda: stack.prometheus.value(arrivals) == doubled, "the doubled traffic")
    assert stack.prometheus.value('max_over_time(mg1_drift_firing{queue="busier"}[1h])') == 0
    assert [alert["labels"]["queue"] for alert in stack.alertmanager.alerts()] == ["slower"]
    assert {rule["health"] for rule in stack.prometheus.api("rules")["groups"][0]["rules"]} == {"ok"}


def test_the_simulated_queue_feeds_the_queue_that_has_the_example_objective(stack):
    service = yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]["simulated-queue"]
    script = moved(service["command"][0], {"mqtt://mosquitto:1883": stack.broker.url})
    path = os.pathsep.join([str(Path(need("mg1-agent")).parent), os.environ["PATH"]])
    # `timeout` passes SIGTERM on to the whole pipeline, which a shell would not.
    with Process([need("timeout"), "200", *service["entrypoint"], script], env={"PATH": path}) as sender:
        sender.wait_for(lambda: stack.agent.report("simulated"), "the simulated queue")
    objective = 'queue_p:mg1_service_time_objective:seconds{queue="simulated"}'
    assert stack.agent.wait_for(lambda: stack.prometheus.value(objective)) == 0.1


def test_the_images_health_check_tells_a_live_agent_from_none(stack):
    (line,) = re.findall(r"^HEALTHCHECK .*\\\n\s*CMD (.*)", (ROOT / "deploy/Dockerfile").read_text(), re.M)

    def check(address):
        return subprocess.run(
            [sys.executable, *json.loads(moved(line, {"127.0.0.1:29464": address}))[1:]]
        ).returncode

    assert check(stack.agent.address) == 0
    assert check(f"127.0.0.1:{free_port()}") == 1

"""The two Compose stacks less Grafana, as processes that share one Prometheus, from the shipped files.

What a container would provide is replaced: host names, ports and folders. Waits are shortened, and each
receiver of Alertmanager gets a webhook.
"""

import contextlib
import json
import math
import os
import re
import sys
import time
from pathlib import Path
from typing import NamedTuple

import pytest
import redis
import yaml

from tests.support import ROOT, Agent, Alertmanager, Mosquitto, Process, Prometheus, free_port, need, wait_for
from tests.support.senders import Sender
from tests.support.web import fetch, webhook

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "monitoring/dashboard.json").read_text())
PATIENCE = 200


def moved(text, places):
    for shipped, here in places.items():
        assert shipped in text
        text = text.replace(shipped, str(here))
    return text


def shipped(name, places):
    return moved((DEPLOY / name).read_text(), places)


class Monitoring(NamedTuple):
    prometheus: Prometheus
    posted: list

    def notified(self, receiver):
        """The firing alerts that have been delivered, by queue."""
        alerts = (alert for post in self.posted if post["receiver"] == receiver for alert in post["alerts"])
        return {alert["labels"].get("queue"): alert for alert in alerts if alert["status"] == "firing"}

    def wait_for(self, receiver, queue):
        return wait_for(lambda: self.notified(receiver).get(queue), f"news of {queue}", timeout=PATIENCE)


@pytest.fixture(scope="module")
def ports():
    return {"compose": free_port(), "redis": free_port()}


@pytest.fixture(scope="module")
def monitoring(agent, ports):
    """Starts after `agent` has all its samples, so that the first notifications are the same in every run."""
    with webhook() as (url, posted):
        config = yaml.safe_load(shipped("compose/alertmanager.yml", {}))
        config["route"]["group_wait"] = "0s"
        for receiver in config["receivers"]:
            receiver["webhook_configs"] = [{"url": url}]
        with Alertmanager(config=config) as alertmanager:
            places = {
                "alertmanager:9093": alertmanager.address,
                "/etc/prometheus/rules.yml": DEPLOY / "monitoring/rules.yml",
                "15s": "1s",
            }
            config = yaml.safe_load(shipped("compose/prometheus.yml", places))
            (job,) = config["scrape_configs"]
            target = json.dumps(job["static_configs"][0])
            job["static_configs"] = [
                json.loads(moved(target, {"agent:": "127.0.0.1:", "29464": port})) for port in ports.values()
            ]
            with Prometheus(config=config) as prometheus:
                yield Monitoring(prometheus, posted)


def shipped_agent(stack, ports, folder, places, **more):
    port = ports[stack]
    places = places | {"0.0.0.0:29464": f"127.0.0.1:{port}", "/var/lib/mg1-agent": folder}
    return Agent(yaml.safe_load(shipped(f"{stack}/agent.yaml", places)) | {"refresh": "1s"} | more, port=port)


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    port = free_port()
    places = {"1883 0.0.0.0": f"{port} 127.0.0.1", "/mosquitto/data": tmp_path_factory.mktemp("mosquitto")}
    with Mosquitto(config=shipped("compose/mosquitto.conf", places), port=port) as broker:
        yield broker


@pytest.fixture(scope="module")
def agent(broker, ports, tmp_path_factory):
    """The agent of deploy/compose, once one queue has got slower, one faster, and one busier."""
    places = {"mqtt://mosquitto:1883": broker.url}
    with shipped_agent("compose", ports, tmp_path_factory.mktemp("state"), places) as agent:
        senders = slower, faster, busier = [
            Sender(broker, name, seed=seed, law="lognormal", load=0.45, mean=0.04, interval=0.02)
            for seed, name in enumerate(["slower", "faster", "busier"])
        ]
        for sender in senders:
            sender.send(24_000)
        slower.simulator.mean *= 1.4
        faster.simulator.mean /= 1.4
        busier.simulator.arrival_rate *= 2
        for sender in senders:
            sender.send(10_000)
        for sender in senders:
            sender.taken_by(agent)
        yield agent


@pytest.fixture(scope="module")
def mail(monitoring, ports, tmp_path_factory):
    """The page about the live queue of deploy/redis, whose workers are slowed as the manual says."""
    port = free_port()
    url = f"redis://127.0.0.1:{port}"
    with contextlib.ExitStack() as running:
        command = [need("redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", ""]
        running.enter_context(Process(command)).wait_for_log("Ready to accept connections")
        running.enter_context(Process([sys.executable, DEPLOY / "redis/mail.py", url]))
        folder, places = tmp_path_factory.mktemp("state"), {"redis://redis:6379": url}
        agent = shipped_agent("redis", ports, folder, places, drift={"reference": 1000})
        running.enter_context(agent)

        def has_reference():
            return (agent.report("mail") or {}).get("drift", {}).get("state") in ("quiet", "firing")

        agent.wait_for(has_reference, "a reference", timeout=PATIENCE)
        running.enter_context(redis.Redis.from_url(url)).set("slowdown", 3)
        yield monitoring.wait_for("pager", "mail")


def test_a_slower_queue_pages_a_faster_one_informs_and_a_busier_one_does_neither(agent, monitoring):
    assert monitoring.wait_for("tickets", "faster")["labels"]["alertname"] == "Mg1ServiceTimeChanged"
    assert monitoring.wait_for("pager", "slower")["labels"]["alertname"] == "Mg1ServiceTimeDrift"
    assert agent.report("busier")["drift"]["events"] == []
    assert monitoring.notified("pager").keys().isdisjoint({"faster", "busier"})
    assert monitoring.notified("tickets").keys().isdisjoint({"slower", "busier"})
    assert {rule["health"] for rule in monitoring.prometheus.api("rules")["groups"][0]["rules"]} == {"ok"}


def test_the_page_says_what_changed_and_that_the_queue_keeps_up(agent, monitoring):
    told = monitoring.wait_for("pager", "slower")["annotations"]
    assert re.fullmatch(
        r"The jobs of slower have got slower: \w+ up \d\d%, .* since about .*; at .*the usual traffic.",
        told["summary"],
    )
    assert re.search(r"Traffic is at (9\d|10\d)\.?\d*% of the reference's", told["description"])
    load = re.match(
        r"The 95th percentile is [\d.]+ms.* can keep up: .* about ([\d.]+\d)", told["description"]
    )
    assert float(load[1]) == pytest.approx(0.45 * 1.4, rel=0.15)


def test_a_live_redis_stream_that_is_slowed_pages_with_a_link_to_its_runbook(mail):
    told = mail["annotations"]
    assert (mail["labels"]["alertname"], mail["labels"]["severity"]) == ("Mg1ServiceTimeDrift", "critical")
    assert re.fullmatch(r"The jobs of mail have got slower: .* since about .* UTC .*", told["summary"])
    assert re.search(r"95th percentile .*(keep|load).* Jobs waiting: \d+", told["description"])
    assert f'<h3 id="{told["runbook_url"].partition("#")[2]}">' in fetch(told["runbook_url"]).text


def filled_in(expression, values):
    return re.sub(r"\$(\w+)", lambda variable: values[variable[1]], expression)


def variables(prometheus, queue):
    """As Grafana would set them: each from its own query, to its default or else its first choice."""
    values = {"__range": "1h", "__rate_interval": "1m"}
    for variable in DASHBOARD["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        choices = sorted({labels[label] for labels, _ in prometheus.query(filled_in(series, values))})
        default = queue if label == "queue" else (variable.get("current") or {}).get("value")
        values[variable["name"]] = default if default in choices else choices[0]
    return values


def empty_panels(prometheus, queue):
    """The titles of those that have a query without a result. Each must say why, or be about warnings."""
    values, empty = variables(prometheus, queue), set()
    for panel in DASHBOARD["panels"]:
        for target in panel.get("targets", []):
            now, expression = time.time(), filled_in(target["expr"], values)
            start = now if target["instant"] else now - 60
            found = prometheus.api("query_range", query=expression, start=start, end=now, step=1)["result"]
            assert all(math.isfinite(float(value)) for series in found for _, value in series["values"])
            if not found:
                assert panel["fieldConfig"]["defaults"].get("noValue"), panel["title"]
                empty.add(panel["title"])
    return empty - {"Model warnings"}


def test_the_dashboard_has_figures_in_every_panel_that_applies_to_a_queue(agent, mail, monitoring):
    prometheus = monitoring.prometheus
    for queue in ("slower", "mail"):
        scraped = f'count_over_time(mg1_service_time_cdf{{queue="{queue}"}}[1m]) > 2'
        wait_for(lambda scraped=scraped: prometheus.query(scraped), "some scrapes", timeout=PATIENCE)
    assert empty_panels(prometheus, "slower") == {"Mean wait", "Jobs waiting", "Workers", "Time to poll"}
    assert empty_panels(prometheus, "mail") == {
        "Unfinished work",
        "Screening counters",
        "Screened and zero shares",
        "Two-stage admissible",
    }
    (verdict,) = next(panel for panel in DASHBOARD["panels"] if panel["title"] == "Service times")["targets"]
    shown = [
        prometheus.value(filled_in(verdict["expr"], {"queue": q})) for q in ("busier", "slower", "faster")
    ]
    assert shown == [0, 1, 2]


def test_the_simulated_queue_feeds_the_queue_that_has_the_example_objective(agent, broker, monitoring):
    service = yaml.safe_load(shipped("compose/compose.yaml", {}))["services"]["simulated-queue"]
    script = moved(service["command"][0], {"mqtt://mosquitto:1883": broker.url, "1000000": "1000"})
    path = os.pathsep.join([str(Path(need("mg1-agent")).parent), os.environ["PATH"]])
    # `timeout` passes SIGTERM on to the whole pipeline, which a shell would not.
    with Process([need("timeout"), "200", *service["entrypoint"], script], env={"PATH": path}):
        agent.wait_for(lambda: agent.report("simulated"), "the simulated queue")
    objective = 'queue_p:mg1_service_time_objective:seconds{queue="simulated"}'
    assert agent.wait_for(lambda: monitoring.prometheus.value(objective)) == 0.1

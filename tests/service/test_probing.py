"""Queues that the daemon polls itself. The server is a page of metrics."""

import math
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from mg1_agent.probes.servers.timers.reader import Reader
from mg1_agent.service.intake import probing
from mg1_agent.shards import Shard, shard_of
from tests.support import free_port
from tests.support.embedded import EmbeddedAgent
from tests.support.page import Page as WrittenPage

SECRET = "hunter2-s3cret"


class Page(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        body = "".join(f'active{{pool="{name}"}} 2\n' for name in self.server.pools).encode()
        self.send_response(200 if self.server.pools else 503)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Page) as server:
        server.pools = ["a", "b/c"]
        target = f"http://user:{SECRET}@127.0.0.1:{server.server_port}/metrics?key={SECRET}"
        server.probe = {"kind": "metrics", "target": target, "fields": {"busy": "active"}, "interval": "0.2s"}
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()


def names(agent):
    return [row["name"] for row in agent.get("/api/v1/queues").json()["queues"] if row["samples"]]


def successes(agent):
    return {labels["queue"]: value for labels, value in agent.series("mg1_probe_success")}


def test_a_probe_needs_no_broker_and_its_failure_shows_without_its_secret(server, tmp_path):
    config = {"queues": [{"probe": server.probe}], "state_dir": str(tmp_path)}
    config["mqtt"] = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    pools, server.pools = server.pools, []
    with EmbeddedAgent(config) as agent:
        unnamed = f"metrics at http://127.0.0.1:{server.server_port}/metrics"
        agent.wait_for(lambda: successes(agent) == {unnamed: 0})
        assert "503" in agent.get("/api/v1/queues").json()["failing_probes"][unnamed]
        assert agent.get("/-/ready").status == 200

        server.pools = pools
        agent.wait_for(lambda: names(agent) == ["a", "b.c"])
        assert successes(agent) == {"a": 1, "b.c": 1}
        assert agent.metric("mg1_probe_duration_seconds", queue="a") > 0
        assert agent.metric("mg1_jobs_busy", queue="b.c") == 2
        assert "mg1_mqtt" not in agent.scrape()
        assert "broker" not in agent.log

        server.pools = []
        agent.wait_for(lambda: successes(agent) == {"a": 0, "b.c": 0})
        shown = agent.scrape() + agent.get("/api/v1/queues").text
        agent.restart()
        agent.wait_for(lambda: names(agent) == ["a", "b.c"])
    assert SECRET not in shown + agent.log + (tmp_path / "state.db").read_text(errors="replace")


def test_shards_divide_the_queues_of_probes(server):
    server.pools = list("abcdef")
    one = server.probe | {"queue": "x", "fields": {"busy": 'active{pool="a"}'}}
    entries = [{"probe": server.probe}, {"probe": one}]
    with (
        EmbeddedAgent({"queues": entries}, shard=Shard(0, 2)) as first,
        EmbeddedAgent({"queues": entries}, shard=Shard(1, 2)) as second,
    ):
        for number, agent in enumerate([first, second]):
            own = [name for name in "abcdefx" if shard_of(name, 2) == number]
            assert own
            agent.wait_for(lambda agent=agent, own=own: names(agent) == own)
            assert sorted(successes(agent)) == own


def test_a_reload_starts_and_stops_probes_and_the_broker(server, mosquitto):
    kept, dropped = {"probe": server.probe}, {"probe": server.probe, "name": "old-{queue}"}
    with EmbeddedAgent({"queues": [kept, dropped]}, broker=mosquitto) as agent:
        agent.wait_for(lambda: names(agent) == ["a", "b.c", "old-a", "old-b.c"])
        before = agent.report("a")["samples"]
        agent.reload({"queues": [kept | {"workers": 4}, {"topic": "site/{queue}"}]})
        agent.wait_for(lambda: agent.metric("mg1_mqtt_connected") == 1)
        agent.wait_for(lambda: agent.report("a")["samples"] > before + 5)
        assert agent.metric("mg1_workers", queue="a") == 4
        assert names(agent) == sorted(successes(agent)) == ["a", "b.c"]
        assert agent.log.count("queue 'a' appeared") == 1

        agent.reload({"queues": [kept]})
        mosquitto.stop()
        assert (agent.get("/-/ready").status, agent.metric("mg1_mqtt_connected")) == (200, None)


def test_a_timer_s_title_reaches_its_report_and_one_that_has_left_the_top_is_forgotten(monkeypatch, tmp_path):
    def timer(name, seconds):
        return f'{name}_seconds_count{{uri="/"}} 1\n{name}_seconds_sum{{uri="/"}} {seconds}\n'

    monkeypatch.setattr(probing, "RETIRE_AFTER", 1)
    monkeypatch.setattr(Reader, "budget", math.inf)
    with WrittenPage(timer("a", 2) + timer("b", 1) + timer("c", 0)) as page:
        probe = {"kind": "timers", "target": page.url, "top": 1}
        entries = [{"probe": probe}, {"probe": probe | {"timer": "c_seconds"}, "name": "x-{queue}"}]
        with EmbeddedAgent({"queues": entries, "state_dir": str(tmp_path)}) as agent:
            agent.wait_for(lambda: names(agent) == ["a_seconds{uri=.}", "x-c_seconds{uri=.}"])
            assert agent.report("a_seconds{uri=.}")["title"] == 'a_seconds{uri="/"}'
            page.text = timer("a", 2) + timer("b", 9) + timer("c", 0)
            agent.wait_for(lambda: names(agent) == ["b_seconds{uri=.}", "x-c_seconds{uri=.}"])
            page.text = 503
            time.sleep(2.5)
            assert len(names(agent)) == 2

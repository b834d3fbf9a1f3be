"""A short way through every runtime dependency. `make test-oldest` takes it with the oldest ones allowed."""

import json
from datetime import datetime, timedelta

import pytest

from tests.support import Agent, Mosquitto, free_port, run_cli
from tests.support.pools import jobs, polled
from tests.support.senders import Sender
from tests.support.servers import Redis


def test_both_kinds_and_a_probe_reach_the_metrics_and_outlive_a_restart():
    table = {name: values.tolist() for name, values in polled(*jobs(1_000)).items()}
    table["t"], port = table.pop("times"), free_port()
    with Mosquitto(f"listener {port} 127.0.0.1\nprotocol websockets") as broker, Redis() as server:
        server.client.xgroup_create("mail", "pool", mkstream=True)
        config = {
            "mqtt": {"url": f"ws://127.0.0.1:{port}"},
            "queues": [
                {"topic": "mg1/{queue}/workload"},
                {"topic": "mg1/{queue}/jobs"},
                {"name": "mail", "probe": {"kind": "redis", "target": server.target, "queue": "mail/pool"}},
            ],
            "refresh": "0.2s",
            "state_dir": "state",
        }
        with Agent(config) as agent:
            sender = Sender(broker, "link")
            sender.send(4_000)
            broker.publish("mg1/pool/jobs", json.dumps(table))
            Sender(None, "pool").taken_by(agent, len(table["t"]))
            agent.restart()
            sender.taken_by(agent)
            agent.wait_for(lambda: agent.metric("mg1_probe_success", queue="mail") == 1)
            for queue in ("link", "pool"):
                mean = agent.metric("mg1_service_time_mean_seconds", queue=queue, window="all")
                assert mean == pytest.approx(1, rel=0.1)
            assert "Traceback" not in agent.log


def test_a_file_with_dates_in_words_is_analyzed(tmp_path):
    run, start = Sender(None, interval=1.0, mean=2.0).simulator.run(4_000), datetime(2026, 3, 14)
    times = (f"{start + timedelta(seconds=time):%d %B %Y %H:%M:%S}" for time in run.times)
    rows = (f"{time},{workload}\n" for time, workload in zip(times, run.workloads, strict=True))
    (tmp_path / "dated.csv").write_text("time,workload\n" + "".join(rows))

    report = json.loads(run_cli("analyze", tmp_path / "dated.csv", "--json").stdout)

    assert report["mean"]["value"] == pytest.approx(2, rel=0.1)

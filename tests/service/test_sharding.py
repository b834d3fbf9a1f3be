"""Three agents on one Mosquitto and one Prometheus, beside a single agent."""

from contextlib import ExitStack

import pytest

from mg1_agent.mqtt.topics import Pattern
from mg1_agent.shards import Shard, shard_of
from tests.support import Agent, Prometheus
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender

HASHED, ROUTED = Pattern("hashed/{queue}"), Pattern("routed/{shard}/{queue}")
CONFIG = {
    "mqtt": {"client_id": "mg1"},
    "queues": [{"topic": pattern.text, "points": [1]} for pattern in (HASHED, ROUTED)],
    "windows": {"all": "growing"},
    "refresh": "0.2s",
}


def test_three_agents_show_every_queue_once_with_a_single_agents_estimates(mosquitto):
    patterns = {f"h{number}": HASHED for number in range(6)} | {f"r{number}": ROUTED for number in range(6)}
    with ExitStack() as stack:
        single = stack.enter_context(EmbeddedAgent(CONFIG, broker=mosquitto))
        agents = [
            stack.enter_context(Agent(CONFIG, broker=mosquitto, arguments=["--shard", f"{number}/3"]))
            for number in range(3)
        ]
        prometheus = stack.enter_context(Prometheus([agent.address for agent in agents]))
        senders = [
            Sender(mosquitto, name, topic=pattern.fill(name, 3), seed=seed, load=0.9, mean=1 + seed / 4)
            for seed, (name, pattern) in enumerate(patterns.items())
        ]
        for sender in senders:
            sender.send(4000, batch=4000)
        expected = {sender.queue: sender.taken_by(single)["cdf"][0]["value"] for sender in senders}
        prometheus.wait_for(lambda: prometheus.value("sum(mg1_window_samples)") == 4000 * len(senders))

        found = prometheus.query('mg1_service_time_cdf{estimator="likelihood"}')
        assert sorted(labels["queue"] for labels, _ in found) == sorted(patterns)
        assert {labels["queue"]: value for labels, value in found} == pytest.approx(expected, abs=0.005)
        for labels, _ in found:
            assert labels["instance"] == agents[shard_of(labels["queue"], 3)].address
        assert len({labels["instance"] for labels, _ in found}) == 3
        # Each agent hears all hashed queues, but only its own routed ones.
        assert prometheus.value("sum(mg1_mqtt_messages_total)") == 3 * 6 + 6
        assert prometheus.value("sum(mg1_samples_dropped_total) + sum(mg1_mqtt_disconnects_total)") == 0


def test_the_messages_of_others_are_not_parsed_and_their_state_is_let_go(mosquitto, tmp_path):
    assert (shard_of("jobs", 2), shard_of("mine", 2)) == (1, 0)
    with EmbeddedAgent({"state_dir": str(tmp_path)}, broker=mosquitto) as agent:
        theirs, mine = Sender(mosquitto, "jobs"), Sender(mosquitto, "mine")
        for sender in (theirs, mine):
            sender.send(100)
            sender.taken_by(agent)
        agent.shard = Shard(0, 2)
        agent.restart()
        mosquitto.publish(theirs.topic, "garbage")
        mine.send(100)
        mine.taken_by(agent)
        assert agent.report("jobs") is None
        assert agent.metric("mg1_samples_dropped_total", reason="unreadable") == 0

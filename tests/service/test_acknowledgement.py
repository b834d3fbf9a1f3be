"""A message is acknowledged when it is stored, and counted once whenever the agent ends."""

import asyncio
import threading
import time

import pytest

from mg1_agent.mqtt.subscriber import Subscriber
from mg1_agent.service.persistence import receipts
from mg1_agent.service.persistence.receipts import Receipts
from mg1_agent.state.store import Store
from tests.support import Mosquitto, wait_for
from tests.support.embedded import EmbeddedAgent
from tests.support.kills import kill_while_sending
from tests.support.senders import Sender


def test_kills_lose_nothing_and_double_nothing():
    counts, log = kill_while_sending(3, longest_life=0.6)
    assert all(sent == kept > 0 for sent, kept in counts.values()), counts
    assert " ERROR " not in log


def test_no_message_is_acknowledged_before_it_is_stored(tmp_path, monkeypatch):
    monkeypatch.setattr("mg1_agent.service.persistence.writer.HUNG_AFTER", 600)
    disk, begun, write = threading.Lock(), threading.Event(), Store.write

    def held_up(store, **changes):
        if changes.get("commit") and changes["commit"].entries:
            begun.set()
        with disk:
            write(store, **changes)

    monkeypatch.setattr(Store, "write", held_up)
    acknowledged = "Received PUBACK from agent"
    config = {"state_dir": str(tmp_path), "mqtt": {"client_id": "agent"}, "refresh": "1h"}
    monkeypatch.setattr("mg1_agent.service.persistence.writer.LOOK_EVERY", 600)
    with Mosquitto("log_type all") as broker, EmbeddedAgent(config, broker=broker) as agent:
        with disk:
            Sender(broker).send(10)
            agent.wait_for(begun.is_set)
            agent.scrape()
            assert acknowledged not in broker.log
        wait_for(lambda: acknowledged in broker.log)


def test_a_stored_message_that_comes_again_is_dropped_though_it_has_no_time(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr("mg1_agent.service.persistence.writer.PARTING_SECONDS", -1)
    sender = Sender(mosquitto)
    with EmbeddedAgent({"state_dir": str(tmp_path)}, broker=mosquitto) as agent:
        with monkeypatch.context() as patch:
            patch.setattr(Subscriber, "acknowledge", lambda *_: None)
            mosquitto.publish(sender.topic, "0", "0", "3")
            sender.taken_by(agent, 3)
            agent.stop()
        agent.start()
        mosquitto.publish(sender.topic, "0")
        agent.wait_for(lambda: agent.metric("mg1_mqtt_messages_total") == 4)
        assert agent.metric("mg1_samples_dropped_total", reason="duplicate") == 3
        sender.taken_by(agent, 4)


@pytest.mark.parametrize("window", [1, 20])
def test_a_broker_with_a_small_window_does_not_wait_for_the_timer(tmp_path, monkeypatch, window):
    """At one write for each wait of the timer, these messages would take longer than a test may."""
    monkeypatch.setattr(receipts, "LONGEST_WAIT", 5.0)
    config = {"state_dir": str(tmp_path), "mqtt": {"version": "3.1.1"}}
    with (
        Mosquitto(f"max_inflight_messages {window}") as broker,
        EmbeddedAgent(config, broker=broker) as agent,
    ):
        sender = Sender(broker)
        sender.send(30 * window, batch=1)
        sender.taken_by(agent)


async def test_behind_a_large_window_writes_thin_out():
    pending, sizes = Receipts(), []

    async def send():
        for packet_id in range(1, 60_000):
            pending.enter(packet_id, "topic", b"1", False)
            await asyncio.sleep(0.002)

    sending, deadline = asyncio.create_task(send()), time.monotonic() + 60
    while max(sizes, default=0) < 15 and time.monotonic() < deadline:
        await pending.due()
        sizes.append(len(pending.collect()))
        pending.acknowledged()
    sending.cancel()
    assert max(sizes) >= 15

import asyncio
import logging

import pytest

from tests.support import Mosquitto
from tests.support import scripted_broker as wire
from tests.support.listening import listening, options_for, until
from tests.support.scripted_broker import HangUp, ScriptedBroker, packet, reason_string

pytestmark = pytest.mark.usefixtures("no_backoff")
versions = pytest.mark.parametrize("version", ["3.1.1", "5"])


def payloads(subscriber):
    return [message[1].decode() for message in subscriber.got]


def errors(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.ERROR]


@versions
async def test_what_was_not_acknowledged_comes_again_and_nothing_else(mosquitto, version):
    options = options_for(mosquitto, version=version, client_id="agent")
    async with listening(options, "a", persistent=True, manual_ack=True) as first:
        mosquitto.publish("a", "1", "2")
        await until(lambda: len(first.got) == 2)
        stored = first.received()
        mosquitto.publish("a", "3")
        await until(lambda: len(first.got) == 3)
        first.pause()
        mosquitto.publish("a", "4")
        first.acknowledge(stored)
        first.acknowledge(stored)
    assert payloads(first) == ["1", "2", "3"]
    async with listening(options, "a", persistent=True, manual_ack=True) as second:
        await until(lambda: len(second.got) == 2)
        assert payloads(second) == ["3", "4"]
        assert second.got[0][3:] == (first.got[2][3], True)
        second.acknowledge(second.received())
    async with listening(options, "a", persistent=True) as third:
        mosquitto.publish("a", "5")
        await until(lambda: third.got)
        assert payloads(third) == ["5"]


async def test_a_mark_from_an_earlier_connection_acknowledges_nothing_on_this_one():
    def script(kind, *_):
        if kind == wire.CONNECT:  # a message in the same breath
            return packet(0x20, b"\1\0\0") + packet(0x32, b"\0\1a\0%c\0" % len(broker.bodies(wire.CONNECT)))
        return None

    async with ScriptedBroker(script) as broker:
        async with listening(options_for(broker), "a", manual_ack=True) as subscriber:
            old = subscriber.received()
            broker.writer.close()
            await until(lambda: len(subscriber.got) == 2)
            subscriber.acknowledge(old)
            subscriber.acknowledge(subscriber.received())
        assert broker.bodies(wire.PUBACK) == [b"\0\2"]


@versions
async def test_a_message_that_several_filters_match_comes_once(version):
    with Mosquitto("allow_duplicate_messages true") as broker:
        options = options_for(broker, version=version)
        async with listening(options, "mg1/+/workload", "mg1/q/+", "+/q/workload") as subscriber:
            broker.publish("mg1/q/workload", "0", "0")
            broker.publish("mg1/other/other", "nobody asked")
            broker.publish("mg1/q/x", "last")
            await until(lambda: "last" in payloads(subscriber))
    assert payloads(subscriber) == ["0", "0", "last"]
    assert subscriber.messages == 3


def forbidding(topic, how):
    def script(kind, _, body):
        if kind != wire.SUBSCRIBE or topic not in body:
            return None
        codes = packet(0x90, body[:2] + reason_string("no way") + b"\x87" * body[3:].count(0))
        if how == "code":
            return codes
        goodbye = packet(0xE0, b"\x87" + reason_string("no way"))
        raise HangUp({"code and hang up": codes, "goodbye": goodbye, "hang up": b""}[how])

    return script


@pytest.mark.parametrize("how", ["code", "code and hang up", "goodbye", "hang up"])
async def test_it_is_ready_without_an_optional_topic(caplog, how):
    async with (
        ScriptedBroker(forbidding(b"jobs", how)) as broker,
        listening(options_for(broker), "workload", "jobs", optional=frozenset(["jobs"])) as subscriber,
    ):
        assert subscriber.ready
    assert errors(caplog) == []
    assert caplog.text.count("refused the subscription to 'jobs'") == 1
    assert ("no way" in caplog.text) == (how != "hang up")


@pytest.mark.parametrize("how", ["code and hang up", "goodbye", "hang up"])
async def test_a_topic_that_ends_the_connection_is_found_and_the_others_go_on(caplog, how):
    async with (
        ScriptedBroker(forbidding(b"closed", how)) as broker,
        listening(options_for(broker), "a", "closed", "z", ready=False) as subscriber,
    ):
        await until(lambda: broker.heard and broker.heard[-1][1].endswith(b"\0\0\1z\1"))
        assert "refused the subscription to 'closed' (" in subscriber.problem
        assert ("no way" in subscriber.problem) == (how != "hang up")
        broker.writer.write(packet(0x30, b"\0\1z\0seen"))
        await until(lambda: payloads(subscriber) == ["seen"])
        broker.script = lambda *_: None
        subscriber.configure(options_for(broker), frozenset(["a", "closed", "z"]))
        await until(lambda: subscriber.ready)
    assert all("subscription" in line and "client ID" not in line for line in errors(caplog))


async def test_a_broker_that_forbade_everything_is_asked_again(monkeypatch):
    monkeypatch.setattr("mg1_agent.mqtt.subscriber.RETRY_REFUSED", 0.05)
    async with (
        ScriptedBroker(forbidding(b"", "hang up")) as broker,
        listening(options_for(broker), "a", "b", optional=frozenset("b"), ready=False) as subscriber,
    ):
        await until(lambda: len(broker.bodies(wire.SUBSCRIBE)) > 4)
        broker.script = lambda *_: None
        await until(lambda: subscriber.ready)


async def test_a_lower_qos_is_told(caplog):
    with Mosquitto("max_qos 0") as broker:
        async with listening(options_for(broker), "a"):
            assert "grants only QoS 0" in caplog.text


async def test_a_filter_of_an_earlier_run_is_given_up(mosquitto):
    options = options_for(mosquitto, client_id="agent")
    async with listening(options, "old", persistent=True) as first:
        pass
    async with listening(options, "new", persistent=True, held=first.held) as second:
        mosquitto.publish("old", "1")
        mosquitto.publish("new", "2")
        await until(lambda: second.got)
    assert not second.ready
    assert (payloads(second), second.held) == (["2"], {"new"})


@pytest.mark.parametrize(("limit", "complete"), [(10, False), (1000, True)])
async def test_more_in_flight_than_the_broker_can_write_never_stalls_the_stream(limit, complete):
    """Mosquitto drops what its queue of outgoing packets cannot hold, and still counts it as in flight."""
    with Mosquitto(f"max_queued_messages {limit}") as broker:
        async with listening(options_for(broker, keepalive=600), "a") as subscriber:
            broker.publish("a", *["x" * 100_000] * 500)  # the subscriber's event loop stands still meanwhile
            while "last" not in payloads(subscriber)[-1:]:
                await asyncio.sleep(0.2)
                broker.publish("a", "last")
    assert (payloads(subscriber).index("last") == 500) == complete

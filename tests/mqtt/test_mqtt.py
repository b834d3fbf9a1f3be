import asyncio

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mg1_agent.mqtt import client as mqtt
from mg1_agent.mqtt.wire import READ_SIZE, BufferedSocket
from mg1_agent.service.config import BrokerUrl, MqttConfig
from tests.support import free_port


def config_for(url, **more):
    return MqttConfig(url=BrokerUrl.parse(url), **more)


async def test_publishing_until_the_broker_goes(mosquitto):
    received = asyncio.Queue()
    config = config_for(mosquitto.url)
    async with (
        mqtt.connect(config, receiver=lambda *message: received.put_nowait(message)) as subscriber,
        mqtt.connect(config) as publisher,
    ):
        assert await subscriber.subscribe(["a/+"]) == []
        payloads = [b"%d" % number * (number % 7 * 20_000 + 1) for number in range(40)]
        await asyncio.gather(*(publisher.publish("a/b", payload) for payload in payloads))
        assert [await received.get() for _ in payloads] == [("a/b", payload, False) for payload in payloads]
        mosquitto.stop()
        with pytest.raises(mqtt.BrokerError, match="lost the broker"):
            await publisher.publish("a/b", "1")


async def test_the_properties_of_an_mqtt_5_message_are_no_part_of_its_payload(mosquitto):
    received = asyncio.Queue()
    async with (
        mqtt.connect(
            config_for(mosquitto.url, version="5"), receiver=lambda *m: received.put_nowait(m)
        ) as us,
        aiomqtt.Client("127.0.0.1", mosquitto.port, protocol=aiomqtt.ProtocolVersion.V5) as sender,
    ):
        await us.subscribe(["a"])
        for length, payload, qos in [(1, b"1.5", 1), (200, b"", 0), (20_000, b"\x80\x00", 1)]:
            properties = Properties(PacketTypes.PUBLISH)
            properties.UserProperty = ("note", "x" * length)
            await sender.publish("a", payload, qos, properties=properties)
            assert await received.get() == ("a", payload, False)


async def visit(config):
    async with mqtt.connect(config, receiver=print) as connection:
        await connection.subscribe(["a"])
        await connection.publish("b", "1")
        await connection.unsubscribe(["a"])


@pytest.mark.parametrize("moment", ["connect", "subscribe", "publish", "unsubscribe", "disconnect"])
async def test_a_cancellation_that_comes_with_the_brokers_answer_is_not_lost(mosquitto, monkeypatch, moment):
    on_answer = getattr(mqtt._Client, f"_on_{moment}")

    def cancel_too(*details):
        on_answer(*details)
        task.cancel()

    monkeypatch.setattr(mqtt._Client, f"_on_{moment}", cancel_too)
    task = asyncio.create_task(visit(config_for(mosquitto.url)))
    await asyncio.wait([task])
    assert task.cancelled()


async def test_an_unreachable_broker_is_named():
    url = f"mqtt://127.0.0.1:{free_port()}"
    with pytest.raises(mqtt.BrokerError, match=f"cannot reach the broker at {url}: connection refused"):
        async with mqtt.connect(config_for(url)):
            pass


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""])
async def test_auto_falls_back_for_a_broker_without_mqtt_5(refusal):
    async def old_broker(reader, writer):
        greeting = await reader.read(1000)
        if b"MQTT\x04" in greeting:
            writer.write(b"\x20\x02\x00\x00")
            await reader.read(1000)
        else:
            writer.write(refusal)
        writer.close()

    port = free_port()
    async with await asyncio.start_server(old_broker, "127.0.0.1", port):
        async with mqtt.connect(config_for(f"mqtt://127.0.0.1:{port}"), receiver=print) as connection:
            assert connection.version == "3.1.1"
        with pytest.raises(mqtt.BrokerError, match=r"MQTT 5|without an answer"):
            async with mqtt.connect(config_for(f"mqtt://127.0.0.1:{port}", version="5")):
                pass


def test_back_off_doubles_up_to_its_limit():
    backoff = mqtt.Backoff(1, 8)
    assert all(0.7 * most <= backoff.next() <= most for most in [1, 2, 4, 8, 8, 8])
    backoff.reset()
    assert backoff.next() <= 1


class Congested:
    """A socket that takes only so many bytes at each call, and has endless ones to give."""

    def __init__(self, appetites=()):
        self.appetites, self.sent, self.reads = iter(appetites), b"", 0

    def send(self, data):
        taken = data[: next(self.appetites, len(data))]
        self.sent += taken
        return len(taken)

    def recv(self, size):
        self.reads += 1
        return b"x" * size


@given(st.lists(st.binary(min_size=1, max_size=9)), st.lists(st.integers(0, 12)))
def test_the_buffer_sends_every_byte_once_and_in_order(packets, appetites):
    inner, waiting = Congested(appetites), list(packets)
    buffered = BufferedSocket(inner, lambda: bool(waiting))
    while waiting:
        packet = waiting.pop(0)
        try:
            rest = packet[buffered.send(packet) :]
        except BlockingIOError:
            rest = packet
        waiting[:0] = [rest] if rest else []
    assert inner.sent == b"".join(packets)


def test_a_flood_gets_one_buffer_a_turn():
    inner = Congested()
    buffered = BufferedSocket(inner, bool)
    assert len(buffered.recv(10)) + buffered.pending() == 10 + READ_SIZE
    buffered.recv(READ_SIZE)
    with pytest.raises(BlockingIOError):
        buffered.recv(1)
    assert (buffered.pending(), inner.reads) == (0, 1)
    assert buffered.recv(1) == b"x"

import asyncio
import ssl

import pytest
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.publish import multiple
from wsproto import ConnectionType, WSConnection, events

from mg1_agent.errors import InputError
from mg1_agent.mqtt.backoff import Backoff
from mg1_agent.mqtt.connection import Connection, connect
from mg1_agent.mqtt.errors import BrokerError
from mg1_agent.mqtt.options import BrokerUrl, MqttOptions
from tests.support import free_port
from tests.support import scripted_broker as wire
from tests.support.certificates import issue
from tests.support.listening import listening, options_for, until
from tests.support.scripted_broker import HangUp, ScriptedBroker, packet, reason_string


async def visit(options):
    async with connect(options) as connection:
        await connection.subscribe(["a"])
        await connection.publish("b", b"1")
        await connection.unsubscribe("a")
        return connection.version


async def test_messages_of_many_sizes_until_the_broker_goes(mosquitto):
    options = options_for(mosquitto)
    async with listening(options, "a/+") as subscriber, connect(options) as publisher:
        payloads = [b"%d" % number * (number % 7 * 20_000 + 1) for number in range(40)]
        for payload in payloads:
            await publisher.publish("a/b", payload)
        await until(lambda: len(subscriber.got) == 40)
        assert [message[:3] for message in subscriber.got] == [("a/b", one, False) for one in payloads]
        mosquitto.stop()
        with pytest.raises(BrokerError, match="broker at"):
            await publisher.publish("a/b", b"1")


async def test_the_properties_of_an_mqtt_5_message_are_no_part_of_its_payload(mosquitto):
    async with listening(options_for(mosquitto), "a") as subscriber:
        properties = Properties(PacketTypes.PUBLISH)
        properties.UserProperty = ("note", "x" * 20_000)
        message = {"topic": "a", "payload": b"\x80\x00", "qos": 1, "properties": properties}
        multiple([message], "127.0.0.1", mosquitto.port, protocol=MQTTv5)
        await until(lambda: subscriber.got)
        assert subscriber.got[0][:2] == ("a", b"\x80\x00")


@pytest.mark.parametrize(
    "moment", [wire.CONNECT, wire.SUBSCRIBE, wire.PUBLISH, wire.UNSUBSCRIBE, wire.DISCONNECT]
)
async def test_a_cancellation_at_any_step_ends_the_connection_and_its_tasks(moment):
    def cancel(kind, *_):
        if kind == moment:
            task.cancel()

    async with ScriptedBroker(cancel) as broker:
        task = asyncio.create_task(visit(options_for(broker)))
        await asyncio.wait([task])
        assert task.cancelled()
        await until(lambda: asyncio.all_tasks() == {asyncio.current_task()})


async def test_an_unreachable_broker_is_named():
    url = BrokerUrl.parse(f"mqtt://127.0.0.1:{free_port()}")
    with pytest.raises(BrokerError, match=f"cannot reach the broker at {url}: connection refused"):
        await visit(MqttOptions(url=url))


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b"\x20\x03\x00\x84\x00", b""])
async def test_auto_falls_back_for_a_broker_without_mqtt_5(refusal):
    def old(kind, _, body):
        if kind == wire.CONNECT and body[6] == 5:
            raise HangUp(refusal)

    async with ScriptedBroker(old, version="3.1.1") as broker:
        assert await visit(options_for(broker)) == "3.1.1"
        with pytest.raises(BrokerError, match=r"MQTT 5|without an answer"):
            await visit(options_for(broker, version="5"))


@pytest.mark.parametrize(
    ("moment", "answer", "said"),
    [
        (wire.CONNECT, packet(0x20, b"\0\x8a" + reason_string("on the list")), "Banned, 'on the list'"),
        (wire.CONNECT, b"HTTP/1.1 400 Bad Request\r\n\r\n", "want TLS or WebSockets"),
        (wire.SUBSCRIBE, packet(0xE0, b"\x8b"), "ended the connection: Server shutting down"),
        (wire.SUBSCRIBE, packet(0xE0, b"\x98" + reason_string("a\nb")), r"Administrative action, 'a\\nb'"),
        (wire.SUBSCRIBE, packet(0x90, b"\0\1\0\1\1"), "answered for 2 of 1 topics"),
        (wire.SUBSCRIBE, b"\x30\xff\xff\xff\xff\xff", "a packet that MQTT 5 does not allow"),
        (wire.PUBLISH, packet(0x40, b"\0\2\x97" + reason_string("full")), "message: Quota exceeded, 'full'"),
    ],
)
async def test_the_brokers_own_reason_is_given_on_one_line(moment, answer, said):
    async with ScriptedBroker(lambda kind, *_: answer if kind == moment else None) as broker:
        with pytest.raises(BrokerError, match=said):
            await visit(options_for(broker))


async def test_pings_follow_the_brokers_keep_alive():
    one_second = packet(0x20, b"\0\0\3\x13\0\1")
    async with (
        ScriptedBroker(lambda kind, *_: one_second if kind == wire.CONNECT else None) as broker,
        connect(options_for(broker, keepalive=3600)),
    ):
        await until(lambda: broker.bodies(wire.PINGREQ))


async def test_an_answer_may_wait_behind_messages_for_as_long_as_they_come(monkeypatch):
    async with (
        ScriptedBroker(lambda kind, *_: b"" if kind == wire.SUBSCRIBE else None) as broker,
        connect(options_for(broker)) as connection,
    ):
        monkeypatch.setattr(Connection, "_patience", 0.3)
        message = packet(0x32, b"\0\1a\0\1\0")
        connection.receiver = lambda *_: broker.writer.write(message)
        broker.writer.write(message)
        request = asyncio.create_task(connection.subscribe(["a"]))
        await asyncio.sleep(0.7)
        broker.writer.write(packet(0x90, b"\0\1\0\1"))
        assert await request == {"a": 1}


@pytest.mark.parametrize("client_id", ["a\udcff", "a\0", "x" * 70_000], ids=["bytes", "control", "long"])
def test_a_client_id_that_mqtt_cannot_carry_is_refused(client_id):
    with pytest.raises(InputError, match="client ID must be"):
        MqttOptions(client_id=client_id)


def server_context(folder):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "broker.pem", folder / "broker.key")
    return context


@pytest.mark.parametrize("source", ["option", "environment"])
async def test_alpn_is_offered(certificates, monkeypatch, source):
    context, options = server_context(certificates), {"alpn": "x-amzn-mqtt-ca"}
    context.set_alpn_protocols(["x-amzn-mqtt-ca"])
    if source == "environment":
        monkeypatch.setenv("MG1_MQTT_ALPN", options.pop("alpn"))
    async with (
        ScriptedBroker(tls=context) as broker,
        connect(options_for(broker, ca_file=certificates / "ca.pem", **options)),
    ):
        assert broker.writer.get_extra_info("ssl_object").selected_alpn_protocol() == "x-amzn-mqtt-ca"


async def test_a_home_made_ca_that_fails_the_strict_checks_gets_a_fix_that_works(
    tmp_path, certificates, monkeypatch
):
    def as_in_python_3_13(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    create = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    issue(tmp_path, "ca", key_usage=False)
    issue(tmp_path, "broker", by="ca", subject_names="IP:127.0.0.1")
    async with ScriptedBroker(tls=server_context(tmp_path)) as broker:
        with pytest.raises(
            BrokerError, match=r"strict checks of Python 3\.13.*keyUsage=critical,keyCertSign"
        ):
            await visit(options_for(broker, ca_file=tmp_path / "ca.pem"))
    async with ScriptedBroker(tls=server_context(certificates)) as broker:
        assert await visit(options_for(broker, ca_file=certificates / "ca.pem")) == "5"


async def test_a_websocket_ping_gets_a_masked_pong():
    pong = asyncio.get_running_loop().create_future()

    async def proxy(reader, writer):
        frames = WSConnection(ConnectionType.SERVER)
        frames.receive_data(await reader.readuntil(b"\r\n\r\n"))
        writer.write(frames.send(events.AcceptConnection(subprotocol="mqtt")))
        await reader.read(1000)
        writer.write(b"\x82\x02\x20\x03" + b"\x89\x02hi" + b"\x82\x03\0\0\0")  # in the middle of CONNACK
        pong.set_result(await reader.readexactly(8))
        writer.close()

    async with await asyncio.start_server(proxy, "127.0.0.1", 0) as server:
        url = BrokerUrl.parse(f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        async with connect(MqttOptions(url=url, version="5")):
            frame = await pong
    assert frame[:2] == b"\x8a\x82"
    assert bytes([frame[6] ^ frame[2], frame[7] ^ frame[3]]) == b"hi"


def test_back_off_doubles_up_to_its_limit():
    backoff = Backoff(1, 8)
    assert all(0.7 * most <= backoff.next() <= most for most in [1, 2, 4, 8, 8, 8])
    backoff.reset()
    assert backoff.next() <= 1

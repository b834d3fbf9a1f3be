import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.mqtt.batches import fit_batch
from mg1_agent.mqtt.errors import BrokerError, Refused
from mg1_agent.mqtt.publisher import Publisher
from mg1_agent.samples import Samples
from tests.support import Mosquitto
from tests.support import scripted_broker as wire
from tests.support.listening import listening, options_for, until
from tests.support.scripted_broker import HangUp, ScriptedBroker, packet

pytestmark = pytest.mark.usefixtures("no_backoff")

TIMES = [1797855382 + step / 4 for step in range(1500)]
SAMPLES = Samples(TIMES, {"workload": [step % 7 / 3 for step in range(1500)]})


def times_in(payloads):
    return [time for payload in payloads for time in json.loads(payload[payload.index(b'{"t"') :])["t"]]


@pytest.mark.parametrize(
    ("setting", "version", "note"),
    [
        ("max_packet_size 1000", "auto", None),
        ("max_packet_size 1000", "3.1.1", "smaller ones"),
        ("message_size_limit 1000", "auto", "smaller ones"),
        ("max_qos 0", "auto", "only QoS 0"),
        ("max_qos 0", "3.1.1", "only QoS 0"),
        ("max_qos 0\nmax_packet_size 1000", "auto", "only QoS 0"),
    ],
)
async def test_every_sample_arrives_once_under_a_brokers_limit(setting, version, note):
    told = []
    with Mosquitto(setting) as broker:
        async with (
            listening(options_for(broker), "a") as subscriber,
            Publisher(options_for(broker, version=version), told.append) as publisher,
        ):
            await publisher.publish("a", SAMPLES, patience=0)
            await until(lambda: TIMES[-1] in times_in(message[1] for message in subscriber.got[-1:]))
    assert times_in(message[1] for message in subscriber.got) == TIMES
    assert publisher.sent == len(TIMES)
    assert [note in line for line in told] == [True] * bool(note)
    assert len(subscriber.got) < 120


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("acl_file ACL", "Not authorized.*let this user write a"),
        ("message_size_limit 10", "even one sample.*size of a message"),
        ("max_packet_size 70", "too large.*limit is 70 bytes"),
    ],
)
async def test_a_refusal_is_raised_however_patient_the_caller(tmp_path, setting, cause):
    (tmp_path / "acl").write_text("topic read #\n")
    wide = Samples(TIMES, dict.fromkeys(["waiting", "busy", "arrived", "started", "completed"], TIMES))
    with Mosquitto(setting.replace("ACL", f"{tmp_path}/acl")) as broker:
        async with Publisher(options_for(broker), print) as publisher:
            with pytest.raises(Refused, match=cause):
                await publisher.publish("a", wide, patience=math.inf)
    assert publisher.sent == 0


@pytest.mark.parametrize(("version", "silent"), [("3.1.1", False), ("5", False), ("5", True)])
async def test_a_message_that_is_never_taken_does_not_hold_up_the_next(version, silent, monkeypatch):
    def script(kind, _, body):
        if kind != wire.PUBLISH or b"closed" not in body:
            return None
        if silent:
            return b""
        raise HangUp

    monkeypatch.setattr("mg1_agent.mqtt.connection.SHORTEST_WAIT", 1)
    async with (
        ScriptedBroker(script, version=version) as broker,
        Publisher(options_for(broker, keepalive=1 if silent else 15), print) as publisher,
    ):
        with pytest.raises(Refused, match="even one sample"):
            await publisher.publish("closed", Samples(TIMES[:1], {"workload": [0]}))
        await publisher.publish("open", SAMPLES)
    assert set(times_in(body for body in broker.bodies(wire.PUBLISH) if b"open" in body)) == set(TIMES)


async def test_a_quota_is_waited_out_and_the_batch_stays_whole():
    def script(kind, _, body):
        if kind == wire.PUBLISH and len(broker.bodies(wire.PUBLISH)) <= 4:
            return packet(0x40, body[3:5] + b"\x97")
        return None

    told = []
    async with ScriptedBroker(script) as broker, Publisher(options_for(broker), told.append) as publisher:
        with pytest.raises(BrokerError, match="Quota exceeded"):
            await publisher.publish("a", SAMPLES, patience=0)
        await publisher.publish("a", SAMPLES)
    assert times_in(broker.bodies(wire.PUBLISH)[-2:]) == TIMES
    assert [line.split()[-1] for line in told] == ["again", str(broker.url)]


async def test_it_says_once_that_nobody_listens_and_gives_its_client_id(mosquitto):
    told = []
    async with Publisher(options_for(mosquitto, client_id="pump-7"), told.append) as publisher:
        await publisher.publish("a", SAMPLES)
    assert [line.split(":")[0] for line in told] == ["nothing is subscribed to a"]
    assert " as pump-7 " in mosquitto.log


@pytest.mark.parametrize(
    ("workers", "sent"), [([4, 4], b"4"), ([4, 5], b"[4,5]"), ([math.inf] * 2, b'"unlimited"')]
)
def test_counts_are_whole_numbers_under_their_own_names(workers, sent):
    samples = Samples([1.5, 2], {"busy": [3.0, 0.0], "arrived": [1e12, 1e12 + 1], "workers": workers})
    assert fit_batch(samples, 0, 1000) == (
        b'{"t":[1.5,2.0],"busy":[3,0],"arrived":[1000000000000,1000000000001],"workers":%s}' % sent,
        2,
    )


@given(st.integers(0, 1499), st.integers(0, 40_000))
def test_a_batch_fits_its_room_or_is_one_sample(start, room):
    payload, count = fit_batch(SAMPLES, start, room)
    assert len(payload) <= room or count == 1
    assert times_in([payload]) == TIMES[start : start + count] != []

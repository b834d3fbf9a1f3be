"""`mg1-agent replay`, into a real Mosquitto."""

import time

import pytest

from mg1_agent.shards import shard_of
from tests.support import MG1_AGENT, Mosquitto, Process, free_port, wait_for
from tests.support.subscriber import Subscriber

SAMPLES = [(1797855382 + step / 4, step % 7 / 3) for step in range(2500)]


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "uplink.csv").write_text("time,workload\n" + "".join(f"{t},{w}\n" for t, w in SAMPLES))
    return tmp_path / "uplink.csv"


def test_every_sample_goes_to_its_shard_with_its_own_time(command, mosquitto, recording):
    flags = ["--broker", mosquitto.url, "--topic", "mg1/{shard}/{queue}", "--shards", 7, "--speed", "max"]
    with Subscriber(mosquitto) as subscriber:
        assert command("replay", recording, *flags).status == 0
        wait_for(lambda: subscriber.samples == SAMPLES)
    assert subscriber.topics == {f"mg1/{shard_of('uplink', 7)}/uplink"}
    assert [len(batch["t"]) for batch in subscriber.batches] == [1000, 1000, 500]


def test_no_sample_goes_before_its_time(command, mosquitto, recording):
    start = time.monotonic()
    assert (
        command("replay", recording, "--broker", mosquitto.url, "--topic", "a", "--speed", 1000).status == 0
    )
    assert time.monotonic() - start >= (SAMPLES[-1][0] - SAMPLES[0][0]) / 1000


def test_a_wrong_address_fails_at_once(command, recording):
    status, _, err = command(
        "replay", recording, "--broker", f"mqtt://127.0.0.1:{free_port()}", "--topic", "a"
    )
    assert (status, err.count("\n")) == (2, 1)
    assert "connection refused (published 0 of 2,500 samples)" in err


def test_it_rides_out_a_restart_of_the_broker(recording):
    with Mosquitto("persistence true") as broker, Subscriber(broker) as subscriber:
        flags = ["--broker", broker.url, "--topic", "a", "--speed", 200]
        with Process([*MG1_AGENT, "replay", recording, *flags]) as replay:
            replay.wait_for(lambda: subscriber.samples)
            broker.stop()
            replay.wait_for_log("trying again")
            broker.start()
            assert replay.wait() == 0
        wait_for(lambda: sorted(subscriber.samples) == SAMPLES)

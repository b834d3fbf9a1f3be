"""`mg1-agent replay`, into a real Mosquitto."""

import json
import re
import time

import numpy as np
import pytest

from mg1_agent.inputs.payloads import Decoder
from mg1_agent.shards import shard_of
from mg1_agent.sources.pool import PoolSimulator
from tests.support import MG1_AGENT, Mosquitto, Process, free_port, wait_for
from tests.support.embedded import EmbeddedAgent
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


def test_it_fails_when_the_broker_refuses(command, recording, tmp_path):
    (tmp_path / "acl").write_text("topic read #\n")
    with Mosquitto(f"acl_file {tmp_path}/acl") as broker:
        status, _, err = command("replay", recording, "--broker", broker.url, "--topic", "a")
    assert (status, err.count("\n")) == (2, 1)
    assert re.search(r"refused the message: Not authorized.*\(published 0 of 2,500 samples\)", err)


COUNTS = "time,waiting,active,total\n1,0,2,7\n2,3,4,12\n"


@pytest.mark.parametrize(
    ("table", "flags", "fields"),
    [
        (
            COUNTS,
            "--topic a --field waiting=waiting --field busy=active --field arrived=total",
            {"waiting": [0, 3], "busy": [2, 4], "arrived": [7, 12]},
        ),
        ("time,busy\n1,2\n2,4\n", "--topic a --workers unlimited", {"busy": [2, 4], "workers": "unlimited"}),
        ("time,busy,workers\n1,2,5\n2,4,6\n", "--topic a", {"busy": [2, 4], "workers": [5, 6]}),
        ("time,busy,workers\n1,2,5\n2,4,6\n", "--topic a --workers 4", {"busy": [2, 4], "workers": 4}),
        ("time,waiting\n1,2\n2,4\n", "--topic mg1/q/jobs", {"waiting": [2, 4]}),
        ("time,waiting\n1,2\n2,4\n", "--topic a", {"w": [2, 4]}),
        ("time,workload\n1,2.5\n2,4\n", "--topic mg1/q/jobs", {"w": [2.5, 4]}),
    ],
)
def test_the_agent_reads_the_fields_that_the_file_was_read_as(command, mosquitto, table, flags, fields):
    with Subscriber(mosquitto) as subscriber:
        flags = ["--broker", mosquitto.url, "--speed", "max", *flags.split()]
        assert command("replay", "-", *flags, stdin=table.encode()).status == 0
        wait_for(lambda: subscriber.batches)
    assert subscriber.batches == [{"t": [1, 2], **fields}]
    decoded = Decoder(counts="mg1/q/jobs" in flags).decode(json.dumps(subscriber.batches[0]).encode())
    assert (len(decoded.times), list(decoded.fields)) == (2, [{"w": "workload"}.get(f, f) for f in fields])


def test_a_lone_gauge_that_the_agent_may_take_for_a_workload_gets_a_warning(command, mosquitto):
    flags = ["--broker", mosquitto.url, "--topic", "a", "--speed", "max", "--field", "busy=active"]
    status, _, err = command("replay", "-", *flags, stdin=b"time,active\n1,2\n2,4\n")
    assert status == 0
    assert "give --workers N, or a topic such as mg1/NAME/jobs" in err


def test_counts_give_in_the_metrics_what_analyze_gives(command, mosquitto, tmp_path):
    times, fields = PoolSimulator("gamma", workers=4, load=0.8, seed=3, start=1.8e9).run(4000).samples
    columns = {"time": times} | {name: fields[name] for name in ("waiting", "busy", "arrived")}
    path = tmp_path / "pool.csv"
    np.savetxt(path, np.c_[*columns.values()], "%.12g", ",", header=",".join(columns), comments="")
    report = json.loads(command("analyze", path, "--json").out)
    with EmbeddedAgent(broker=mosquitto) as agent:
        flags = ["--broker", mosquitto.url, "--topic", "mg1/{queue}/jobs", "--speed", "max"]
        assert command("replay", path, *flags).status == 0
        window = {"queue": "pool", "window": "all"}
        agent.wait_for(lambda: agent.metric("mg1_window_samples", **window) == 4000)
        live = [
            agent.metric("mg1_service_time_mean_seconds", **window),
            agent.metric("mg1_wait_mean_seconds", **window),
            *(
                agent.metric("mg1_service_time_quantile_seconds", p=str(quantile["p"]), **window)
                for quantile in report["quantiles"]
            ),
        ]
    assert len(live) == 6
    for value, figure in zip(live, [report["mean"], report["wait"], *report["quantiles"]], strict=True):
        assert value == pytest.approx(figure["value"], abs=(figure["upper"] - figure["lower"]) / 5)


def test_totals_are_published_in_seconds(command, mosquitto):
    flags = ["--broker", mosquitto.url, "--topic", "mg1/a/jobs", "--speed", "max", "--duration-unit", "ms"]
    with Subscriber(mosquitto) as subscriber:
        content = b"time,completed,duration_sum\n0,1,250\n1,3,1500\n"
        assert command("replay", "-", *flags, stdin=content).status == 0
        wait_for(lambda: subscriber.batches)
    assert subscriber.batches == [{"t": [0, 1], "completed": [1, 3], "duration_sum": [0.25, 1.5]}]

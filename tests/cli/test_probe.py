"""`mg1-agent probe`, from real servers to a file and to a real broker."""

import io
import itertools
import signal

import pytest

from mg1_agent.probes.csv_writer import CsvWriter
from tests.support import MG1_AGENT, Mosquitto, Process, free_port, wait_for
from tests.support.page import Page
from tests.support.servers import Redis
from tests.support.subscriber import Subscriber

BRIEFLY = "--interval", 0.25, "--duration", 1


@pytest.fixture(scope="module")
def redis():
    with Redis() as server:
        for stream in ("mail", "a,b"):
            server.client.xgroup_create(stream, "pool", mkstream=True)
        server.client.xadd("mail", {"job": 1})
        yield server


@pytest.fixture
def page():
    reads = itertools.count()
    with Page(lambda _: f"reads {next(reads)}\nbacklog 99\n") as page:
        yield page


def test_it_records_until_it_is_stopped_and_overwrites_nothing(page, tmp_path, command):
    path = tmp_path / "samples.csv"
    arguments = ["probe", "gauge", page.url, "backlog", "--interval", 0.1, "--csv", path]
    with Process([*MG1_AGENT, *arguments]) as probe:
        probe.wait_for(lambda: path.exists() and path.read_text().count(",99") >= 3)
        assert probe.stop(signal.SIGINT) == 0
    recorded = path.read_text()
    assert recorded.startswith("time,workload\n")
    assert f"wrote {recorded.count(',') - 1} samples" in probe.log
    assert (command(*arguments).status, path.read_text()) == (2, recorded)


def test_a_file_of_several_queues_names_each(redis, command):
    header, *rows = command("probe", "redis", redis.target, "--csv", "-", *BRIEFLY).out.splitlines()
    assert header == "time,queue,waiting,busy,arrived,completed,workers,duration_sum,duration_squares"
    assert {row.partition(",")[2] for row in rows} == {"mail/pool,1,0,1,0,,,", '"a,b/pool",0,0,0,0,,,'}


def test_each_queue_gets_a_topic_on_one_connection_with_the_given_client_id(redis, mosquitto, command):
    with Subscriber(mosquitto) as subscriber:
        flags = "--broker", mosquitto.url, "--client-id", "pump-7"
        assert command("probe", "redis", redis.target, *flags, *BRIEFLY).status == 0
        wait_for(lambda: subscriber.topics == {"mg1/mail.pool/jobs", "mg1/a,b.pool/jobs"})
    assert set(subscriber.batches[0]) == {"t", "waiting", "busy", "arrived", "completed"}
    assert mosquitto.log.count(" as pump-7 ") == 1


def test_two_queues_never_share_a_topic(mosquitto, command):
    with Page('x{pool="a/b"} 1\nx{pool="a.b"} 2\n') as page, Subscriber(mosquitto) as subscriber:
        done = command("probe", "metrics", page.url, "--field", "busy=x", "--broker", mosquitto.url, *BRIEFLY)
        wait_for(lambda: subscriber.batches)
    assert "leaving out 'a.b'" in done.err
    assert {busy for batch in subscriber.batches for busy in batch["busy"]} == {1}


def test_a_broker_that_refuses_is_an_error(page, tmp_path, command):
    (tmp_path / "acl").write_text("topic read #\n")
    with Mosquitto(f"acl_file {tmp_path}/acl") as broker:
        done = command("probe", "gauge", page.url, "backlog", "--broker", broker.url)
    assert done.status == 2
    assert "access rules" in done.err


def test_a_server_that_is_away_is_told_once_and_no_sample_is_an_error(command):
    target = f"127.0.0.1:{free_port()}"
    status, out, err = command("probe", "beanstalkd", target, "--csv", "-", "--duration", 0.3)
    assert (status, out, err.count("\n")) == (2, "", 2)
    assert f"beanstalkd at {target}: connection refused; trying again" in err


def test_a_gauge_that_is_absent_at_the_start_is_waited_for(command):
    texts = itertools.chain(["", "", "x 3"], itertools.repeat(""))
    with Page(lambda _: next(texts)) as page:
        status, out, _ = command("probe", "gauge", page.url, "x", "--csv", "-", "--duration", 1.5)
    assert status == 0
    assert out.endswith(",0\n")


def test_no_reading_is_lost_to_an_outage_or_to_sigterm(page):
    with Mosquitto("persistence true") as broker, Subscriber(broker) as subscriber:
        arguments = ["probe", "gauge", page.url, "reads", "--interval", 0.1, "--broker", broker.url]
        with Process([*MG1_AGENT, *arguments]) as probe:
            probe.wait_for(lambda: subscriber.samples)
            broker.stop()
            probe.wait_for_log("trying again")
            broker.start()
            probe.wait_for_log("connected to the broker")
            assert probe.stop() == 0
        sent, _, taken = probe.log.rpartition("published ")[2].split()[:3]
        assert sent == taken
        wait_for(lambda: len(subscriber.samples) == int(taken))
    assert subscriber.topics == {"mg1/reads/workload"}
    assert len(subscriber.batches) < len(subscriber.samples)
    assert "drain_rate" in probe.log


def test_a_file_has_a_column_for_a_field_that_comes_later_and_its_names_stay_text():
    file = io.StringIO()
    writer = CsvWriter(file, ("waiting", "busy", "completed"), named=True)
    writer.write("=1*2", 1, {"busy": 2})
    writer.write("a\rb\x1b", 2, {"waiting": 3, "completed": 4})
    assert (
        file.getvalue() == "time,queue,busy,waiting,completed\n1.000000,'=1*2,2,,\n2.000000,a\\rb\\x1b,,3,4\n"
    )


def test_a_queue_s_description_is_told_once(command):
    with Page('a_seconds_count{uri="/"} 1\na_seconds_sum{uri="/"} 1\n') as page:
        status, out, err = command("probe", "timers", page.url, "--csv", "-", *BRIEFLY)
    assert (status, err.count('a_seconds{uri="/"}')) == (0, 1)
    assert out.startswith("time,queue,completed,duration_sum\n")

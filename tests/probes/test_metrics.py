"""`probe gauge`, on a real HTTP server."""

import itertools
import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from mg1_agent.errors import InputError
from mg1_agent.probes.gauge import Gauge
from tests.support import MG1_AGENT, Mosquitto, Process, free_port, run_cli, wait_for
from tests.support.subscriber import Subscriber

PAGE = r"""# HELP backlog Unfinished work.
# TYPE backlog gauge
backlog{lane="a",dir="in"} 1.5e3
backlog{lane="a",dir="out"} 2
backlog{lane="b, \"c\" }",dir="in"} 3
backlog_limit 99
# TYPE sent_total counter
sent_total 5
broken NaN
garbled{ 5
stamped 4 1797855382250
"""


@pytest.fixture(scope="module")
def url():
    """Serves PAGE at /metrics, with a gauge `reads` that counts the requests."""
    reads = itertools.count()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path == "/metrics" else 404)
            self.end_headers()
            self.wfile.write(f"{PAGE}reads {next(reads)}\n".encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{server.server_port}/metrics"
        server.shutdown()


async def read(url, selector):
    async with Gauge(url, selector) as gauge:
        return await gauge.read()


@pytest.mark.parametrize(
    ("selector", "value"),
    [
        ("backlog_limit", 99),
        ('backlog{dir="in", lane="a"}', 1500),
        ("backlog{dir=out}", 2),
        (r'backlog{lane="b, \"c\" }"}', 3),
    ],
)
async def test_labels_choose_one_series(url, selector, value):
    assert (await read(url, selector)).value == value


async def test_the_endpoint_s_own_timestamp_is_the_time(url):
    assert await read(url, "stamped") == (1797855382.25, 1797855382.25, 4)


@pytest.mark.parametrize(
    ("selector", "cause"),
    [
        ('backlog{lane="a"}', '2 series .* backlog{lane="a",dir="in"}'),
        ('backlog{lane="z"}', "0 series"),
        ("backlo", "has no metric backlo"),
        ("sent_total", "is a counter"),
        ("broken", "is nan"),
        ("garbled", "not in Prometheus's text format"),
        ('backlog{lane=~"a"}', "exact labels"),
        ("sum(backlog)", "exact labels"),
    ],
)
async def test_a_wrong_choice_says_why(url, selector, cause):
    with pytest.raises(InputError, match=cause):
        await read(url, selector)


async def test_a_fault_of_the_endpoint_is_named_without_its_secrets(url):
    for address, cause in ((url + "/x", "status 404"), (f"http://127.0.0.1:{free_port()}/", "refused")):
        with pytest.raises(InputError, match=cause) as raised:
            await read(address.replace("//", "//me:hunter2@") + "?key=hunter2", "backlog")
        assert "hunter2" not in str(raised.value)


def test_it_records_csv_until_it_is_stopped_and_overwrites_none(url, tmp_path):
    path = tmp_path / "samples.csv"
    arguments = ["probe", "gauge", url, "backlog_limit", "--interval", 0.1, "--csv", path]
    with Process([*MG1_AGENT, *arguments]) as probe:
        probe.wait_for(lambda: path.exists() and path.read_text().count(",99") >= 3)
        assert probe.stop(signal.SIGINT) == 0
    recorded = path.read_text()
    assert recorded.startswith("time,workload\n")
    assert f"wrote {recorded.count(',') - 1} samples" in probe.log
    again = run_cli(*arguments)
    assert (again.returncode, path.read_text()) == (2, recorded)


def test_no_reading_is_lost_to_an_outage_or_to_sigterm(url):
    with Mosquitto("persistence true") as broker, Subscriber(broker) as subscriber:
        arguments = ["probe", "gauge", url, "reads", "--interval", 0.1, "--broker", broker.url]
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

"""The past of a queue, from a real Prometheus that is behind TLS and a login, and allows only small pages."""

import json
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.error import HTTPError
from urllib.request import urlopen

import numpy as np
import pytest

from mg1_agent.cli import main
from mg1_agent.errors import InputError
from mg1_agent.inputs.prometheus.api import Prometheus
from mg1_agent.inputs.prometheus_tables import read_history
from mg1_agent.inputs.tables import Options, read_tables
from mg1_agent.sources.pool import PoolSimulator
from mg1_agent.sources.simulator import Simulator
from tests.support import certificates, prometheus
from tests.support.machine import free_port
from tests.support.programs import succeed

N, STEP = 3000, 2
TIMES = int(time.time()) - 4 * 3600 + STEP * np.arange(N)
MEANS = {"build": 8, "test": 16}
POOLS = {
    name: PoolSimulator("gamma", workers=4, load=0.6, mean=mean, interval=STEP, seed=mean, totals=True)
    .run(N)
    .samples.fields
    for name, mean in MEANS.items()
}
BACKLOG = Simulator("gamma", mean=4, interval=STEP, seed=1).run(N).workloads
FIELDS = {"busy": "ci_busy", "completed": "ci_done_total"}


def stored():
    for name, fields in POOLS.items():
        yield f'ci_busy{{pool="{name}",job="gauges"}}', fields["busy"]
        yield f'ci_done_total{{pool="{name}",job="counters"}}', fields["completed"]
        yield f'ci_results_total{{pool="{name}",code="ok"}}', np.ceil(fields["completed"] / 2)
        yield f'ci_results_total{{pool="{name}",code="failed"}}', np.floor(fields["completed"] / 2)
        yield f'ci_job_milliseconds_count{{pool="{name}"}}', fields["completed"]
        yield f'ci_job_milliseconds_sum{{pool="{name}"}}', 1000 * fields["duration_sum"]
    yield "ci_workers", np.full(N, 4)
    yield "backlog_seconds", BACKLOG


class Filled(prometheus.Prometheus):
    def command(self):
        rows = (
            f"{series} {value} {t}\n"
            for series, values in stored()
            for t, value in zip(TIMES, values, strict=True)
        )
        page = self.directory / "past.txt"
        page.write_text("".join(rows) + "# EOF\n")
        succeed("promtool", "tsdb", "create-blocks-from", "openmetrics", page, self.directory / "data")
        return [*super().command(), "--query.max-samples=1500"]


@pytest.fixture(scope="module")
def server():
    with Filled(config="") as running:
        yield running


@pytest.fixture
def guarded(server, tmp_path):
    """The same, through a proxy that has a home-made certificate and wants a login."""

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = 401, b""
            if self.headers["Authorization"] in ("Bearer sesame", "Basic YWxpOnNlc2FtZQ=="):
                try:
                    with urlopen(server.url + self.path) as answer:
                        status, body = answer.status, answer.read()
                except HTTPError as error:
                    status, body = error.code, error.read()
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    certificates.issue(tmp_path, "ca")
    certificates.issue(tmp_path, "proxy", by="ca", subject_names="IP:127.0.0.1")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "proxy.pem", tmp_path / "proxy.key")
    with HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        proxy.socket = tls.wrap_socket(proxy.socket, server_side=True)
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        yield f"127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


def history(url, **fields):
    return read_history(Prometheus(url), 6 * 3600, Options(fields=fields), lambda _: None)


@pytest.mark.parametrize(
    "completed",
    ["ci_done_total", "sum without (code) (ci_results_total)", 'sum(ci_results_total{code=~".+"}) by (pool)'],
)
def test_every_scrape_of_each_label_set_comes_back_once(server, completed):
    tables = history(server.url, busy="ci_busy", completed=completed, workers="ci_workers")
    assert [table.name for table in tables] == ["pool=build", "pool=test"]
    for (_, (times, fields), notes), true in zip(tables, POOLS.values(), strict=True):
        assert np.array_equal(times, TIMES)
        assert {name: np.all(fields[name] == true.get(name, 4)) for name in fields} == dict.fromkeys(
            [*FIELDS, "workers"], True
        )
        assert notes == []


def test_a_selector_that_names_one_queue_gives_that_one(server):
    (table,) = history(
        server.url + "/graph?g0.expr=up", busy='ci_busy{pool="test"}', completed="ci_done_total"
    )
    assert np.array_equal(table.samples.fields["completed"], POOLS["test"]["completed"])
    assert "passed over 1 series that lack a field" in table.notes[0]


def test_analyze_reports_each_pool_and_a_workload_too(server, capsys):
    def reports(*fields):
        assert main(["analyze", "--prometheus", server.url, "--since", "6h", "--json", *fields]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    pools = reports("--field", "busy=ci_busy", "--field", "completed=ci_done_total")
    means = {report["series"]: report["mean"]["value"] for report in pools}
    assert means == pytest.approx({f"pool={name}": mean for name, mean in MEANS.items()}, rel=0.05)
    (report,) = reports("--field", "workload=backlog_seconds")
    assert (report["samples"], report["mean"]["value"]) == (N, pytest.approx(4, rel=0.08))


@pytest.mark.parametrize("output", ["promql", "json"])
def test_what_promtool_prints_is_read_as_a_file(server, tmp_path, output):
    query = [
        "query",
        "-o",
        output,
        "instant",
        f"--time={TIMES[99]}",
        server.url,
        '{__name__=~"ci_busy|ci_done_total"}[1h]',
    ]
    (tmp_path / "file").write_text(succeed("promtool", *query))
    tables = read_tables(tmp_path / "file", Options(fields=FIELDS))
    assert [table.samples.fields["busy"].tolist() for table in tables] == [
        pool["busy"][:100].tolist() for pool in POOLS.values()
    ]


@pytest.mark.parametrize(
    ("path", "fields", "message"),
    [
        ("", {"busy": "ci_bussy"}, "'ci_bussy' has no samples in that time"),
        ("", {"busy": "rate(ci_busy[1m])"}, "is not a selector"),
        ("", {"busy": 'ci_busy{pool=~"("}'}, "Prometheus says .*parse error"),
        ("", {"busy": "backlog_seconds"}, "not whole numbers"),
        ("", {"busy": "ci_busy", "completed": "ci_results_total"}, "differ in 'code': .* sum without"),
        ("/nowhere", {"busy": "ci_busy"}, "HTTP 404: give the URL"),
    ],
)
def test_a_query_that_gives_no_samples_says_why(server, path, fields, message):
    with pytest.raises(InputError, match=message):
        history(server.url + path, **fields)


def test_a_server_that_is_not_there_is_named_without_its_password(capsys):
    address = f"127.0.0.1:{free_port()}"
    assert main(["analyze", "--prometheus", f"http://ali:sesame@{address}", "--field", "busy=a"]) == 2
    assert capsys.readouterr().err == f"mg1-agent: http://{address}: cannot be reached: Connection refused\n"


def test_a_certificate_authority_and_each_kind_of_login(guarded, tmp_path, monkeypatch):
    def samples(login=""):
        return len(history(f"https://{login}{guarded}", workload="backlog_seconds")[0].samples.times)

    with pytest.raises(InputError, match=r"not trusted .* MG1_PROMETHEUS_CA_FILE"):
        samples()
    monkeypatch.setenv("MG1_PROMETHEUS_CA_FILE", str(tmp_path / "ca.pem"))
    with pytest.raises(InputError, match=r"wants a login .* MG1_PROMETHEUS_TOKEN"):
        samples()
    with pytest.raises(InputError, match="refuses the login"):
        samples("ali:barley@")
    monkeypatch.setenv("MG1_PROMETHEUS_PASSWORD", "sesame")
    assert samples("ali@") == N
    (tmp_path / "token").write_text("sesame\n")
    monkeypatch.setenv("MG1_PROMETHEUS_TOKEN_FILE", str(tmp_path / "token"))
    assert samples() == N


def test_a_timer_has_a_row_for_each_series_and_steps_follow_the_clock(server, capsys):
    def output(*flags):
        assert main(["analyze", "--prometheus", server.url, "--since", "6h", "--timer", *flags]) == 0
        return capsys.readouterr().out.splitlines()

    rows = [line.split() for line in output("ci_job_milliseconds") if line.endswith(("=build", "=test"))]
    means = {row[-1]: float(row[1]) for row in rows if row[0][0].isdigit()}
    assert means == pytest.approx({f"pool={name}": mean for name, mean in MEANS.items()}, rel=0.05)
    steps = [*map(json.loads, output("ci_job_milliseconds_sum{pool='build'}", "--step", "1h", "--json"))]
    assert (steps[0]["start"], steps[-1]["end"]) == (TIMES[0], pytest.approx(TIMES[-1], abs=STEP))
    assert {step["start"] % 3600 for step in steps[1:]} == {0}
    longest = max(steps, key=lambda step: step["samples"])
    assert longest["quantiles"][0]["value"] == pytest.approx(0.918 * 8, rel=0.1)

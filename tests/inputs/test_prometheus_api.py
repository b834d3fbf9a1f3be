"""Servers that speak Prometheus's API: their limits and tenants, and series that come and go."""

import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from mg1_agent.errors import InputError
from mg1_agent.inputs.prometheus import api
from mg1_agent.inputs.prometheus.selector import Selector, labels_of
from mg1_agent.inputs.prometheus_tables import read_history
from mg1_agent.inputs.tables import Options, read_tables

TIMES = int(time.time()) - 7000 + 15.0 * np.arange(400)
BUSY, DONE = np.tile([1.0, 0, 0, 2], 100), np.arange(400.0) // 4
A = '{job="j",instance="a"}'


def answer(stored, query, end):
    text, length = re.fullmatch(r"(.*)\[(\d+)ms\]", query).groups()
    result = []
    for series, (times, values) in stored.items():
        inside = (times > end - int(length) / 1000) & (times <= end)
        if Selector.parse(text, strict=False).matches(labels_of(series)) and inside.any():
            pairs = [
                [t, str(v)] for t, v in zip(times[inside].tolist(), values[inside].tolist(), strict=True)
            ]
            result.append({"metric": labels_of(series), "values": pairs})
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


@pytest.fixture
def server(monkeypatch):
    """Set its `stored` series, and `refusal`, which is given the headers and the number of samples."""

    class Api(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = parse_qs(urlsplit(self.path).query)
            found = answer(state.stored, asked["query"][0], float(asked["time"][0]))
            size = sum(len(one["values"]) for one in found["data"]["result"])
            status, text = state.refusal(self.headers, size) or (200, json.dumps(found))
            self.send_response(status)
            self.send_header("Retry-After", "3")
            self.send_header("Location", self.path)
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    def read(**fields):
        prometheus = api.Prometheus(f"127.0.0.1:{listener.server_port}")
        return read_history(prometheus, 7200, Options(fields=fields or {"busy": "busy"}), lambda _: None)

    state = SimpleNamespace(stored={"busy": (TIMES, BUSY)}, refusal=lambda *_: None, read=read, pauses=[])
    monkeypatch.setattr(api, "time", SimpleNamespace(sleep=state.pauses.append))
    with HTTPServer(("127.0.0.1", 0), Api) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01]).start()
        yield state
        listener.shutdown()


def column(tables, field="busy"):
    (table,) = tables
    return table.samples.fields[field].tolist()


@pytest.mark.parametrize(
    "refusal",
    [
        (422, '{"status":"error","error":"cannot select more than -search.maxSamplesPerQuery=50 samples"}'),
        (422, '{"status":"error","error":"the query exceeded the maximum number of chunks"}'),
        (413, "response larger than the max (181673024 vs 52428800)"),
        (413, ""),
        (200, " " * 20_001),
    ],
)
def test_pages_shrink_to_any_limit_on_their_size(server, monkeypatch, refusal):
    monkeypatch.setattr(api, "LARGEST_REPLY", 20_000)
    server.refusal = lambda _, size: refusal if size > 50 else None
    assert column(server.read()) == BUSY.tolist()


@pytest.mark.parametrize(
    ("limit", "named"),
    [
        ("LARGEST_REPLY", "larger than the limit"),
        ("MOST_SAMPLES", "over 0 samples"),
        ("MOST_SERIES", "over 0 series"),
    ],
)
def test_each_limit_is_named(server, monkeypatch, limit, named):
    monkeypatch.setattr(api, limit, 0)
    with pytest.raises(InputError, match=named):
        server.read()


def test_a_busy_server_is_given_the_time_that_it_asks_for_but_not_for_ever(server):
    answers = iter([None, (429, "rate limit"), (503, "")])
    server.refusal = lambda *_: next(answers, None)
    assert (column(server.read()), server.pauses) == (BUSY.tolist(), [3, 3])
    server.refusal = lambda *_: (429, "rate limit\x1b[2J")
    with pytest.raises(InputError, match=r"still answers HTTP 429 .*limit\\x1b"):
        server.read()
    assert server.pauses[2:] == [3, 3, 3, 4, 8, 16]


def test_a_redirect_is_followed(server):
    answers = iter([(307, "x" * 1000)])
    server.refusal = lambda *_: next(answers, None)
    assert column(server.read()) == BUSY.tolist()


def test_a_missing_tenant_is_not_blamed_on_the_login(server, monkeypatch):
    server.refusal = lambda headers, _: None if headers["X-Scope-OrgID"] == "shop" else (401, "no org id\n")
    with pytest.raises(InputError, match=r"wants a tenant .* MG1_PROMETHEUS_TENANT"):
        server.read()
    monkeypatch.setenv("MG1_PROMETHEUS_TENANT", "shop")
    assert column(server.read()) == BUSY.tolist()


def test_a_gauge_that_is_absent_beside_its_counter_is_zero_in_the_api_and_in_a_file(server, tmp_path):
    server.stored = {"busy": (TIMES[BUSY > 0], BUSY[BUSY > 0]), "done": (TIMES, DONE)}
    fields = {"busy": "busy", "completed": "done"}
    (tmp_path / "file").write_text(json.dumps(answer(server.stored, '{job=""}[9000000ms]', time.time())))
    for tables in server.read(**fields), read_tables(tmp_path / "file", Options(fields=fields)):
        assert column(tables) == BUSY.tolist()
        assert tables[0].notes == ["busy is absent from 200 scrapes: that is read as 0"]


def test_up_tells_an_idle_queue_from_a_failed_scrape(server):
    up = np.arange(400) // 100 != 2
    shown = up & (BUSY > 0)
    server.stored = {
        "busy" + A: (TIMES[shown], BUSY[shown]),
        "done" + A: (TIMES[shown], DONE[shown]),
        "up" + A: (TIMES, 1.0 * up),
    }
    tables = server.read(busy="busy", completed="done")
    assert (column(tables), column(tables, "completed")) == (BUSY[up].tolist(), DONE[up].tolist())


def test_a_gauge_is_not_zero_before_it_exists_or_while_its_own_target_is_down(server):
    there = np.arange(400) // 100 % 2 == 1
    server.stored = {'busy{job="a"}': (TIMES[there], BUSY[there] + 1), 'done{job="b"}': (TIMES, DONE)}
    assert column(server.read(busy="busy", completed="done")) == (BUSY[there] + 1).tolist()


def test_a_sum_of_counters_falls_only_at_a_reset_and_always_there(server):
    failed = np.r_[np.full(100, 5.0), np.ones(100)]
    server.stored = {
        'done{code="ok"}': (TIMES, 10 * np.arange(400.0)),
        'done{code="500"}': (TIMES[:200], failed),
    }
    rises = np.diff(column(server.read(completed="sum(done)"), "completed"))
    assert np.flatnonzero(rises != 10).tolist() == [99]
    assert rises[99] < 0


def test_totals_of_several_targets_are_pooled_scrape_by_scrape_and_gauges_are_not(server):
    for instance, offset, before in ("a", 0, 1000), ("b", 4, 5000):
        server.stored[f'n{{instance="{instance}"}}'] = TIMES + offset, before + np.arange(400.0)
        server.stored[f's{{instance="{instance}"}}'] = (
            TIMES + offset,
            before + (1 + offset) * np.arange(400.0),
        )
    tables = server.read(completed="sum(n)", duration_sum="sum(s)")
    assert np.diff(column(tables, "completed")).tolist() == [0] + [1] * 798
    assert np.diff(column(tables, "duration_sum")).tolist() == [0] + [1, 5] * 399
    with pytest.raises(InputError, match="keep `instance` apart"):
        server.read(busy="sum(n)")

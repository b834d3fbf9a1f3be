import gzip
import re
import socket

import pytest

from tests.support import ROOT, Mosquitto
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender


@pytest.fixture(scope="module")
def agent():
    with Mosquitto() as broker, EmbeddedAgent(broker=broker) as agent:
        sender = Sender(broker)
        sender.send(5000)
        sender.taken_by(agent)
        yield agent


def test_the_list_agrees_with_the_first_report(agent):
    (row,) = agent.get("/api/v1/queues").json()["queues"]
    report = agent.report("jobs")
    assert (row.pop("name"), row.pop("last_sample")) == (
        "jobs",
        agent.metric("mg1_last_sample_timestamp_seconds"),
    )
    assert row == {field: report[field] for field in row}
    assert report == agent.report("jobs", window="recent", estimator="likelihood")
    assert agent.report("jobs", estimator="two-stage")["estimator"] == "two-stage"


def test_the_pages_detail(agent):
    detail = agent.get("/page/queues/jobs?window=all").json()
    assert detail["report"] == agent.report("jobs", window="all")
    assert detail["windows"] == ["recent", "all"]
    assert len(detail["curve"]) > 20
    assert detail["history"][-1]["quantiles"] == [
        pytest.approx(q, rel=1e-5) for q in detail["report"]["quantiles"]
    ]


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/api/v1/queues/nobody", "no queue 'nobody'"),
        ("/api/v1/queues/%ff%00", "no queue"),
        ("/api/v1/queues/jobs?window=x", "it has recent, all"),
        ("/api/v1/queues/jobs?estimator=x", "it has likelihood, two-stage"),
        ("/page/..%2Fmetrics.py", "not found"),
        ("/page/__init__.py", "not found"),
    ],
)
def test_what_is_not_there(agent, path, message):
    answer = agent.get(path)
    assert answer.status == 404
    assert message in answer.json()["error"]


def test_the_page_and_its_files_come_with_a_strict_policy(agent):
    page = agent.get("/")
    assert page.headers["Content-Type"] == "text/html; charset=utf-8"
    assert page.headers["Content-Security-Policy"].startswith("default-src 'none'")
    scripts = re.findall(r'src="([^"]+\.js)"', page.text)
    assert {agent.get(f"/{script}").headers.get_content_type() for script in scripts} == {"text/javascript"}


def test_a_scrape_is_compressed_on_request(agent):
    answer = agent.get("/metrics", headers={"Accept-Encoding": "gzip"})
    assert answer.headers["Content-Encoding"] == "gzip"
    assert b"\nmg1_service_time_cdf{" in gzip.decompress(answer.body)


def test_accepting_is_off_without_a_token(agent):
    for header in ("Bearer ", "Bearer None"):
        answer = agent.get("/api/v1/queues/jobs/accept", method="POST", headers={"Authorization": header})
        assert (answer.status, "MG1_HTTP_TOKEN" in answer.text) == (403, True)


def test_a_malformed_request_is_not_logged(agent):
    with socket.create_connection(("127.0.0.1", agent.port)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nAuthorization : Bearer s3cret\x00\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert "s3cret" not in agent.log


def test_every_documented_route_answers(agent):
    routes = re.findall(r"(?m)^\| `GET (\S+)`", (ROOT / "docs/operation.md").read_text())
    assert len(routes) == 6
    assert {agent.get(route.replace("NAME", "jobs")).status for route in routes} == {200}

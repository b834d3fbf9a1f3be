"""The demo as a user sees it, and the dashboard's queries on a Prometheus that scrapes it."""

import json
import math
import os
import pty
import re
import select
import signal
import socket
import subprocess
import time

import pytest

from tests.support import MG1_AGENT, ROOT, Prometheus, run_cli, wait_for
from tests.support.demo import Demo

DASHBOARD = json.loads((ROOT / "deploy/monitoring/dashboard.json").read_text())
QUERIES = [
    pytest.param(target, id=f"{panel['title']}/{target['refId']}")
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", [])
]


@pytest.fixture(scope="module")
def played():
    """The demo after its alarm has fired, and a Prometheus that has seen that."""
    with Demo() as demo, Prometheus([demo.address]) as prometheus:
        firing = 'mg1_drift_firing{queue="checkout"}'
        demo.wait_for(lambda: prometheus.value(firing) == 1, "the alarm", timeout=120)
        demo.wait_for(lambda: demo.rows("checkout")[-1][0] == "CHANGED", "the alarm in the table")
        wait_for(lambda: prometheus.value("count_over_time(mg1_queues[1m])") > 2)
        yield demo, prometheus


def test_the_slower_queue_turns_red_and_the_busier_one_stays_green(played):
    demo, _ = played
    story = re.findall(r"^0:\d\d  (.*)", demo.log, re.MULTILINE)
    assert [line.split(",")[0] for line in story[:2]] == [
        "search gets twice the traffic",
        "checkout's jobs now take 40% longer.",
    ]
    assert story[2].startswith("The alarm fires for checkout: median up")
    for queue in ("search", "uploads"):
        assert demo.rows(queue)[-1][0] == "normal"
        assert demo.report(queue)["drift"]["events"] == []


@pytest.mark.parametrize(("queue", "overloaded"), [("checkout", False), ("uploads", True)])
def test_estimates_stand_beside_a_truth_that_they_match(played, queue, overloaded):
    _, estimate, truth = played[0].rows(queue)[-1]
    assert estimate == pytest.approx(truth, rel=0.12)
    assert (estimate[-1] > 1) == overloaded


def filled_in(expression, values):
    return re.sub(r"\$(\w+)", lambda variable: values[variable[1]], expression)


@pytest.fixture(scope="module")
def variables(played):
    """As Grafana would set them: each from its own query, to its default or else its first choice."""
    values = {"__rate_interval": "1m", "__range": "21600s"}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            choices = played[1].api(f"label/{label}/values", **{"match[]": filled_in(series, values)})
            chosen = variable.get("current", {}).get("value", "$__all").replace("$__all", choices[0])
            assert chosen in choices
            values[variable["name"]] = chosen
    return values


@pytest.mark.parametrize("target", QUERIES)
def test_each_query_of_the_dashboard_gives_numbers(played, variables, target):
    prometheus, expression = played[1], filled_in(target["expr"], variables)
    if target["instant"]:
        values = [value for _, value in prometheus.query(expression)]
    else:
        found = prometheus.api(
            "query_range", query=expression, start=time.time() - 60, end=time.time(), step=1
        )
        values = [float(value) for series in found["result"] for _, value in series["values"]]
    assert values, expression
    assert all(map(math.isfinite, values))


def test_every_metric_in_the_rules_is_one_that_the_agent_exports(played):
    rules = (ROOT / "deploy/monitoring/rules.yml").read_text()
    exported = set(played[1].api("label/__name__/values"))
    # The demo has no state_dir, without which there is nothing to write.
    assert set(re.findall(r"(?<![:\w])mg1_\w+", rules)) - exported == {"mg1_state_last_write_successful"}


def test_sigterm_ends_it_cleanly(played):
    demo, _ = played
    assert demo.stop(signal.SIGTERM) == 0
    assert not re.search("Traceback|Error|Warning|Task", demo.log)


def test_in_a_terminal_it_redraws_its_table_and_ctrl_c_gives_the_cursor_back():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    command = [*MG1_AGENT, "demo", "--listen", "127.0.0.1:0"]
    shown = bytearray()

    def read():
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65536))
        return shown

    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as demo:
        try:
            wait_for(lambda: b"normal" in read(), "a verdict")
            demo.send_signal(signal.SIGINT)
            wait_for(lambda: read() and demo.poll() is not None, "the end")
            read()
        finally:
            demo.kill()
            os.close(ours)
            os.close(theirs)
    assert demo.returncode == 0
    assert re.search(rb"http://127\.0\.0\.1:[1-9]\d+/", shown)
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")
    assert b"Traceback" not in shown


def test_a_port_in_use_is_named_with_the_flag_that_moves_it():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        refused = run_cli("demo", "--listen", address)
    assert (refused.returncode, refused.stdout) == (2, "")
    (message,) = refused.stderr.splitlines()
    assert all(part in message for part in (address, "in use", "--listen"))

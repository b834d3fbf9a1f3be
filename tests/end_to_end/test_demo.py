"""The demo as a user sees it."""

import os
import pty
import re
import select
import signal
import socket
import subprocess

import pytest

from tests.support import MG1_AGENT, run_cli, wait_for
from tests.support.demo import Demo


@pytest.fixture(scope="module")
def demo():
    """The demo after its first alarm has fired."""
    with Demo() as demo:
        demo.wait_for(lambda: demo.rows("checkout")[-1][0] == "SLOWER", "the alarm in the table", timeout=120)
        yield demo


def test_the_slower_queue_turns_red_and_the_busier_one_stays_green(demo):
    news = re.findall(r"^\d:\d\d  (.*)", demo.log, re.MULTILINE)
    assert [line.split(",")[0] for line in news[:2]] == [
        "search gets twice the traffic",
        "checkout's jobs now take 40% longer.",
    ]
    assert "The alarm fires for checkout: median up" in demo.log
    assert demo.metric("mg1_drift_firing", queue="checkout") == 1
    for queue in ("search", "uploads", "thumbnails"):
        assert demo.rows(queue)[-1][0] == "normal"
        assert demo.report(queue)["drift"]["events"] == []


@pytest.mark.parametrize(("queue", "figures"), [("checkout", 5), ("uploads", 5), ("thumbnails", 7)])
def test_estimates_stand_beside_a_truth_that_they_match(demo, queue, figures):
    _, estimate, truth = demo.rows(queue)[-1]
    assert len(estimate) == figures
    assert estimate == pytest.approx(truth, rel=0.12)
    assert (estimate[4] > 1) == (queue == "uploads")


def test_the_samples_go_through_a_broker(demo):
    assert re.search(r"Broker +mqtt://127\.0\.0\.1:", demo.log)
    assert demo.metric("mg1_mqtt_messages_total") > 0


def test_sigterm_ends_it_cleanly(demo):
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

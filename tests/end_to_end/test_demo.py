"""The demo as a user sees it."""

import os
import pty
import re
import select
import signal
import socket
import subprocess
import sys

import pytest

from tests.support import run_cli, wait_for
from tests.support.demo import Demo


@pytest.fixture(scope="module")
def demo():
    """The demo after its first alarm has fired."""
    with Demo() as demo:
        demo.wait_for(lambda: demo.rows("checkout")[-1][0] == "SLOWER", "the alarm in the table", timeout=120)
        demo.wait_for(lambda: [row for row in demo.rows("thumbnails") if None not in row[1]], timeout=120)
        yield demo


def test_the_slower_queue_turns_red_and_the_busier_one_stays_green(demo):
    news = re.findall(r"^\d:\d\d  ((?!thumbnails).*)", demo.log, re.MULTILINE)
    assert [line.split(",")[0] for line in news[:2]] == [
        "search gets twice the traffic",
        "checkout's jobs now take 40% longer.",
    ]
    assert "The alarm fires for checkout: median up" in demo.log
    assert demo.metric("mg1_drift_firing", queue="checkout") == 1
    for queue, verdict in {"search": "normal", "uploads": "overloaded"}.items():
        assert demo.rows(queue)[-1][0] == verdict
        assert demo.report(queue)["drift"]["events"] == []


@pytest.mark.parametrize(
    ("queue", "figures"), [("checkout", 5), ("uploads", 5), ("database", 4), ("thumbnails", 7)]
)
def test_estimates_stand_beside_a_truth_that_they_match(demo, queue, figures):
    """On a busy machine a table's estimates may lag behind a change, so it waits for one that agrees."""

    def agreeing():
        _, estimate, truth = demo.rows(queue)[-1]
        estimate, truth = estimate[:figures], truth[:figures]
        return None not in estimate and estimate == pytest.approx(truth, rel=0.12) and estimate

    estimate = demo.wait_for(agreeing, "estimates near the truth")
    assert len(estimate) == figures
    assert any(load > 1 for load in estimate[4:5]) == (queue == "uploads")


def test_the_samples_go_through_a_broker(demo):
    assert re.search(r"Broker +mqtt://127\.0\.0\.1:", demo.log)
    assert demo.metric("mg1_mqtt_messages_total") > 0


def test_sigterm_ends_it_cleanly(demo):
    assert demo.stop(signal.SIGTERM) == 0
    assert not re.search("Traceback|Error|Warning|Task", demo.log)


def test_in_a_terminal_and_without_amqtt_it_redraws_its_table_and_ctrl_c_gives_the_cursor_back():
    hidden = "import sys; sys.modules['amqtt'] = None; from mg1_agent.cli import main; sys.exit(main())"
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    command = [sys.executable, "-c", hidden, "demo", "--listen", "127.0.0.1:0"]
    shown = bytearray()

    def read():
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65536))
        return shown

    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as demo:
        try:
            wait_for(lambda: re.search(rb"thumbnails.* ms .* 4\s", read()), "the pool's estimate")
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
    assert b"Broker       none" in shown
    assert b"Traceback" not in shown


def test_a_port_in_use_is_named_with_the_flag_that_moves_it():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        refused = run_cli("demo", "--listen", address)
    assert (refused.returncode, refused.stdout) == (2, "")
    (message,) = refused.stderr.splitlines()
    assert all(part in message for part in (address, "in use", "--listen"))

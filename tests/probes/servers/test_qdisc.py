"""`probe qdisc`, on real kernel queues in network namespaces that the tests make."""

import json
import os
import shlex
import subprocess
import sys

import pytest

from tests.support import MG1_AGENT, ROOT, need

PROBE = f"{shlex.join(MG1_AGENT)} probe qdisc lo --csv - --duration 1 --interval 0.1"


@pytest.fixture(scope="module")
def in_namespace():
    """Runs a shell command where the only device is a loopback of its own."""
    unshare = [need("unshare"), "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
    path = os.pathsep.join([os.path.dirname(need("tc")), os.environ["PATH"]])  # noqa: PTH120
    if subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("this user may not make a network namespace")

    def run(script):
        options = {"cwd": ROOT, "env": os.environ | {"PATH": path}, "capture_output": True, "text": True}
        return subprocess.run([*unshare, "sh", "-ec", f"ip link set lo up; {script}"], **options)

    return run


def test_the_exported_median_is_within_15_percent_of_the_truth(in_namespace):
    done = in_namespace(f"{shlex.quote(sys.executable)} -m tests.probes.servers.shaped_link")
    assert done.returncode == 0, done.stderr
    medians = json.loads(done.stdout)
    assert medians["exported"] == pytest.approx(medians["true"], rel=0.15)


def test_it_reads_the_backlog_that_tc_shows(in_namespace):
    send = "import socket\nfor _ in range(5): socket.socket(type=2).sendto(bytes(958), ('127.0.0.1', 9))"
    done = in_namespace(
        "tc qdisc add dev lo root tbf rate 1bps burst 1010 limit 1mb;"
        f"{shlex.join([sys.executable, '-c', send])}; {PROBE}; tc -s -j qdisc show dev lo"
    )
    *_, row, shown = done.stdout.splitlines()
    assert int(row.partition(",")[2]) == json.loads(shown)[0]["backlog"] >= 3000


@pytest.mark.parametrize(
    ("qdisc", "advice"),
    [("tbf rate 80gbit burst 1mb limit 1mb", "drain_rate: 10000000000\n"), ("htb", "drain_rate: auto")],
)
def test_it_says_which_drain_rate_to_configure(in_namespace, qdisc, advice):
    assert advice in in_namespace(f"tc qdisc add dev lo root {qdisc}; {PROBE} --duration 0.1").stderr


@pytest.mark.parametrize(("flags", "cause"), [("", "has no queue"), ("--handle 7:", "has no qdisc 7:")])
def test_a_device_without_the_queue_is_refused(in_namespace, flags, cause):
    done = in_namespace(f"{PROBE} {flags}")
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


BROADCASTS = """
import asyncio, socket, subprocess
from mg1_agent.probes import Probe

async def main():
    reader = Probe(kind="qdisc", target="lo").reader()
    await reader.read()
    listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    for link in listener, reader._socket:
        link.bind((link.getsockname()[0], 8))  # RTMGRP_TC: every change of a qdisc
    await reader.read()
    try:
        print("a poll was broadcast", listener.recv(4096))
    except BlockingIOError:
        pass
    for rate in 2000, 3000:
        subprocess.run(f"tc qdisc change dev lo root tbf rate {rate}bps burst 2000 limit 1mb".split())
        await reader.read()
        print(reader.notes[-1].split()[-1])

asyncio.run(main())
"""


def test_it_causes_no_broadcast_and_takes_none_for_its_answer(in_namespace):
    shape = "tc qdisc add dev lo root tbf rate 1000bps burst 2000 limit 1mb"
    done = in_namespace(f"{shape}; {shlex.join([sys.executable, '-c', BROADCASTS])}")
    assert done.stdout.split() == ["2000", "3000"], done.stderr

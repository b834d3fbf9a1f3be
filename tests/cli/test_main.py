"""What holds for every command: quick help, one-line errors, and quiet ends."""

import argparse
import importlib.metadata
import re
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from mg1_agent.cli import COMMANDS
from tests.support import MG1_AGENT, ROOT

ENDLESS = [*MG1_AGENT, "simulate", "--samples", "1e12"]


def test_no_help_imports_what_is_heavy():
    script = (
        "import contextlib, sys; from mg1_agent.cli import COMMANDS, main\n"
        "for command in ([], *([name] for name in COMMANDS)):\n"
        "    with contextlib.suppress(SystemExit): main([*command, '--help'])\n"
        "sys.exit(str({'numpy', 'scipy', 'aiohttp', 'rich'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.count("usage:") == len(COMMANDS) + 1
    assert done.stderr == "set()\n"


def test_version(command):
    assert command("--version").out == f"mg1-agent {importlib.metadata.version('mg1-agent')}\n"


def test_compile_leaves_nothing_to_compile_at_the_next_start(command):
    script = (
        "from numba.core import event; from mg1_agent.kinds.jobs.compile import compile_sampler\n"
        "with event.install_recorder('numba:compile') as compiled: compile_sampler()\n"
        "print(len(compiled.buffer))"
    )
    assert command("compile").out == "The sampler is compiled.\n"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("analyse x.csv", "invalid choice"),
        ("analyze", "FILE"),
        ("analyze x.csv --drain-rate 0", "not a positive number"),
        ("analyze x.csv --at 1,nan", "not a positive number"),
        ("analyze x.csv --estimator best", "likelihood"),
        ("analyze x.csv --reference 5000", "--drift"),
        ("analyze x.csv --plot x.txt", ".png"),
        ("analyze x.csv --plot nowhere/x.png", "no folder"),
        ("analyze x.csv --where host", "COLUMN=TEXT"),
        ("analyze missing.csv", "missing.csv: cannot be read"),
        ("analyze .", "directory"),
        ("analyze - --encoding hex", "not a known encoding"),
        ("simulate --samples 1.5", "not a whole number"),
        ("simulate --interval 1e9", "shorter --interval"),
        ("simulate --trace x.csv --law gamma", "--law"),
        ("replay x.csv", "--topic"),
        ("replay x.csv --topic mg1/+/workload", "only for subscribing"),
        ("replay x.csv --topic mg1/{shard}/a --shards 3", "--queue"),
        ("replay x.csv --topic mg1/{shard}/{queue}", "--shards"),
        ("replay x.csv --topic mg1/a --shards 3", "{shard}"),
        ("probe qdisc no-such-device", "no network device"),
        ("probe qdisc lo --handle root", "--handle"),
        ("probe gauge 127.0.0.1:1 x", "URL"),
        ("probe beanstalkd 127.0.0.1:1 --topic mg1/all", "{queue}"),
        ("probe metrics http://127.0.0.1:1 --field busy", "NAME="),
        ("watch redis 127.0.0.1:1", "redis://"),
        ("watch rabbitmq amqp://127.0.0.1:1", "--queue"),
        ("watch nginx http://127.0.0.1:1 --workers some", "unlimited"),
        ("watch nginx http://127.0.0.1:1 --listen 80", "HOST:PORT"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(command, arguments, cause):
    status, out, err = command(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_fault_of_ours_is_one_line_too(command, monkeypatch):
    monkeypatch.setattr("mg1_agent.cli.decode.execute", lambda _: 1 / 0)
    status, _, err = command("decode")
    assert (status, err.count("\n")) == (1, 1)
    assert "ZeroDivisionError" in err


def test_a_closed_pipe_is_quiet():
    with subprocess.Popen(ENDLESS, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait(60) == 141
        assert process.stderr.read().count(b"\n") == 1  # the true service times


def test_ctrl_c_is_quiet():
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(ENDLESS, preexec_fn=as_in_a_terminal, **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].count(b"\n") == 1
        assert process.returncode == 130


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_is_named():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*MG1_AGENT, "decode"], input=b"1", stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"mg1-agent: No space left on device\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_every_command_and_flag(name):
    def flags(parser):
        for action in parser._actions:
            if action.help != argparse.SUPPRESS:
                yield from action.option_strings
            for child in action.choices.values() if isinstance(action.choices, dict) else ():
                yield from flags(child)

    parser = argparse.ArgumentParser()
    import_module(f"mg1_agent.cli.{name}").configure(parser)
    manual = (ROOT / "docs/commands.md").read_text()
    assert f"## {name}\n" in manual
    if name in ("probe", "watch"):
        manual += "".join(page.read_text() for page in ROOT.glob("docs/servers/*.md"))
    assert set(flags(parser)) - {"-h"} <= set(re.findall(r"--?[a-z][a-z-]*", manual))

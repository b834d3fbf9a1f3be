"""The README's commands work as they are written, and the manual's links lead somewhere."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, Agent, free_port, need
from tests.support.demo import Demo
from tests.support.programs import succeed
from tests.support.servers import Redis

README = (ROOT / "README.md").read_text()
COMMANDS = [
    line.partition(" #")[0].strip()
    for block in re.findall(r"(?s)```sh\n(.*?)```", README)
    for line in block.splitlines()
]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BIN = Path(sys.executable).parent


def command(start):
    (found,) = (each for each in COMMANDS if each.startswith(start))
    return found


def shell(line):
    return succeed("bash", "-o", "pipefail", "-c", line, env=os.environ | {"PATH": f"{BIN}:{os.defpath}"})


def test_the_readme_has_no_command_that_is_not_tried():
    """CI runs `make test`, after the same install into a virtual environment."""
    tried = [
        "python3 -m venv",
        "pip install",
        "make demo",
        "make test",
        "mg1-agent run",
        "sleep",
        "mg1-agent sim",
    ]

    assert [command(start) for start in tried] == COMMANDS
    assert command("make test") in (ROOT / ".ci/run").read_text()


class MadeDemo(Demo):
    def command(self):
        installed = self.directory / "venv"  # this environment, marked as set up
        installed.mkdir()
        (installed / "bin").symlink_to(BIN)
        (installed / ".with-demo").touch()
        program, target = shlex.split(command("make demo"))
        return [need(program), "-C", ROOT, target, f"VENV={installed}", f"ARGS=--listen {self.address}"]


def test_make_demo_shows_estimates_and_a_page():
    with MadeDemo() as demo:
        assert demo.rows("checkout")
        assert "<title>" in demo.get("/").text


def test_watch_finds_a_stream():
    listen = f"127.0.0.1:{free_port()}"
    with Redis() as server:
        server.client.xgroup_create("mail", "senders", mkstream=True)
        [line] = re.findall(r"`(mg1-agent watch redis .*?)`", README)
        line = line.replace("redis://localhost:6379", server.target)

        assert "mail.senders" in shell(f"{line} --listen {listen} --duration 3 2>&1")


def without_percentiles(row):
    """From counts they come from a Markov chain, whose path depends on the processor's rounding."""
    return re.sub(r"(?<=%)\s+[\d.]+ m?s ±\d+%", "", row).split()


@pytest.mark.parametrize("page", ["README.md", "docs/example.md"])
def test_a_page_shows_what_its_commands_print(page):
    blocks = re.findall(r"(?s)```console\n\$ (.*?)\n(.*?)```", (ROOT / page).read_text())

    assert blocks
    for line, shown in blocks:
        said = list(map(without_percentiles, shell(line).splitlines()))
        assert [row for row in shown.splitlines() if without_percentiles(row) not in said] == []


def test_simulated_samples_reach_the_running_agent(mosquitto):
    assert command("mg1-agent run") == "mg1-agent run &"
    with Agent({"refresh": "0.5s"}, broker=mosquitto) as agent:
        shell(f"{command('mg1-agent simulate')} --broker {mosquitto.url}")
        agent.wait_for(lambda: (agent.report("link") or {}).get("samples") == 20_000)

        median = agent.metric("mg1_service_time_quantile_seconds", queue="link", window="all", p="0.5")

    assert median == pytest.approx(0.607, rel=0.05)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?s)```.*?```", "", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")

    assert broken == []


def test_every_page_is_listed():
    for folder, index, prefix in (
        ("docs", "README.md", "docs/"),
        ("docs/servers", "docs/servers/README.md", ""),
    ):
        names, text = {page.name for page in (ROOT / folder).glob("*.md")}, (ROOT / index).read_text()
        assert [name for name in names - {"README.md"} if f"({prefix}{name})" not in text] == []

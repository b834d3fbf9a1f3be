"""The agent as its users run it: a command in a process of its own."""

import subprocess
import sys
from urllib.parse import quote, urlencode

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.machine import free_port
from tests.support.process import Process
from tests.support.web import fetch

MG1_AGENT = [sys.executable, "-m", "mg1_agent"]


def run_cli(*arguments, timeout=120, text=True, **options):
    """Runs one command to its end, and returns the CompletedProcess with its output."""
    command = [*MG1_AGENT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=text, timeout=timeout, **options)


class Agent(Process):
    """`mg1-agent run`, with `config` (a mapping, or the text of a file) and further `arguments`.

    A mapping gets the `broker`'s URL and a free port, unless it has its own. Starting waits until the
    path `ready` answers 200: give "/-/healthy" if it will not subscribe, or None not to wait.
    """

    def __init__(self, config=None, *, broker=None, arguments=(), env=None, ready="/-/ready", port=None):
        super().__init__(arguments, env=env)
        self.broker = broker
        self.ready = ready
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"
        self.config_path = self.directory / "config.yaml"
        self.configure(config or {})

    def configure(self, config):
        """Writes the configuration file, for the next start or SIGHUP."""
        if not isinstance(config, str):
            config = config | {"http": {"listen": self.address} | config.get("http", {})}
            if self.broker:
                config["mqtt"] = {"url": self.broker.url} | config.get("mqtt", {})
            config = yaml.safe_dump(config, sort_keys=False)
        self.config_path.write_text(config)

    def command(self):
        return [*MG1_AGENT, "run", "-c", self.config_path, *self.arguments]

    def is_ready(self):
        return self.ready is None or self.get(self.ready).status == 200

    def get(self, path, **options):
        return fetch(self.url + path, **options)

    def scrape(self):
        response = self.get("/metrics")
        assert response.status == 200, response.text
        return response.text

    def series(self, name, /, **labels):
        """Every series of this name that has these labels, as a list of (labels, value)."""
        return [
            (sample.labels, sample.value)
            for family in text_string_to_metric_families(self.scrape())
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]

    def metric(self, name, /, **labels):
        """The value of the one series that has these labels, or None if there is none."""
        found = self.series(name, **labels)
        assert len(found) <= 1, f"{name} {labels} matches {found}"
        return found[0][1] if found else None

    def report(self, queue, **parameters):
        """The queue's report from the HTTP API, or None while the queue is unknown."""
        response = self.get(f"/api/v1/queues/{quote(queue, safe='')}?{urlencode(parameters)}")
        return response.json() if response.status == 200 else None

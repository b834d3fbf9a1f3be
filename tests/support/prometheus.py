"""A real Prometheus and a real Alertmanager."""

from urllib.parse import urlencode

import yaml

from tests.support.machine import free_port, need
from tests.support.process import Process
from tests.support.web import fetch


class Server(Process):
    """What the two have in common. `config` is a mapping, or the text of a file."""

    def __init__(self, program, config, port):
        self.program = need(program)
        super().__init__()
        self.config = config
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"

    def command(self):
        path = self.directory / "config.yml"
        path.write_text(self.config if isinstance(self.config, str) else yaml.safe_dump(self.config))
        return [self.program, f"--config.file={path}", f"--web.listen-address={self.address}"]

    def is_ready(self):
        return fetch(f"{self.url}/-/ready").status == 200


class Prometheus(Server):
    """Scrapes the `targets` (HOST:PORT) every second as the job `mg1-agent`, unless given a `config`."""

    def __init__(self, targets=(), *, rules=(), alertmanager=None, config=None, port=None):
        alertmanagers = [alertmanager.address] if alertmanager else []
        default = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "scrape_configs": [{"job_name": "mg1-agent", "static_configs": [{"targets": list(targets)}]}],
            "rule_files": [str(path) for path in rules],
            "alerting": {"alertmanagers": [{"static_configs": [{"targets": alertmanagers}]}]},
        }
        super().__init__("prometheus", config or default, port)

    def command(self):
        return [*super().command(), f"--storage.tsdb.path={self.directory / 'data'}"]

    def api(self, path, **parameters):
        answer = fetch(f"{self.url}/api/v1/{path}?{urlencode(parameters)}").json()
        assert answer["status"] == "success", f"{parameters}: {answer}"
        return answer["data"]

    def query(self, expression):
        """The instant vector, as a list of (labels, value)."""
        result = self.api("query", query=expression)["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]

    def value(self, expression):
        """The value of the one series that the expression gives, or None if it gives none."""
        found = self.query(expression)
        assert len(found) <= 1, f"{expression} gives {found}"
        return found[0][1] if found else None


class Alertmanager(Server):
    """Keeps the alerts that reach it, and notifies nobody unless its `config` says so."""

    def __init__(self, *, config=None, port=None):
        default = {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}
        super().__init__("prometheus-alertmanager", config or default, port)

    def command(self):
        return [*super().command(), f"--storage.path={self.directory / 'data'}", "--cluster.listen-address="]

    def alerts(self):
        """The alerts that are firing, each with its `labels` and `annotations`."""
        return fetch(f"{self.url}/api/v2/alerts").json()

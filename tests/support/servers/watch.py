"""`mg1-agent watch`, as a user would start it."""

from urllib.parse import quote

from tests.support import MG1_AGENT, Process, fetch, free_port


class Watch(Process):
    def __init__(self, kind, target, *flags):
        self.address = f"127.0.0.1:{free_port()}"
        super().__init__(
            [*MG1_AGENT, "watch", kind, target, "--listen", self.address, *flags], env={"COLUMNS": "130"}
        )

    def is_ready(self):
        return "Watching" in self.log

    def reports(self):
        """Each queue's, over all its samples."""
        queues = f"http://{self.address}/api/v1/queues"
        names = [queue["name"] for queue in fetch(queues).json()["queues"]]
        return [fetch(f"{queues}/{quote(name, safe='')}?window=all").json() for name in names]

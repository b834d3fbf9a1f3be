"""An nginx in front of as many workers as there are requests."""

import math

from tests.support.machine import free_port, need
from tests.support.servers.base import HOST, HttpProxy


class Nginx(HttpProxy):
    """`more` is more lines for its one `server`."""

    kind, queue, workers = "nginx", "nginx", math.inf

    def __init__(self, more=""):
        self.program = need("nginx")
        super().__init__()
        self.port, self._more = free_port(), more
        self.target = f"http://{HOST}:{self.port}/status"

    def command(self):
        folders = "".join(
            f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        (self.directory / "nginx.conf").write_text(f"""
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off; {folders}
    server {{
        listen {HOST}:{self.port};
        location = /status {{ stub_status; }}
        location / {{ proxy_pass http://{self.upstream}; }}
        {self._more}
    }}
}}
""")
        return [self.program, "-p", self.directory, "-c", "nginx.conf", "-e", "stderr"]

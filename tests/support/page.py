"""A web page that a test writes."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Page:
    """Serves `text` at `url` for the length of a `with` block.

    `text` may be a function of the request's headers, and may give an HTTP status in place of a text.
    """

    def __init__(self, text="", content_type="text/plain"):
        self.text, self.content_type, self.connections = text, content_type, 0

    def __enter__(self):
        page = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version, wbufsize = "HTTP/1.1", -1

            def setup(self):
                super().setup()
                page.connections += 1

            def do_GET(self):
                text = page.text(self.headers) if callable(page.text) else page.text
                status, body = (text, b"") if isinstance(text, int) else (200, text.encode())
                self.send_response(status)
                self.send_header("Content-Type", page.content_type)
                self.send_header("Content-Length", len(body))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=[0.01]).start()
        self.url = f"http://127.0.0.1:{self._server.server_port}/metrics"
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

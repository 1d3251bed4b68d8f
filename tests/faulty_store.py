"""A proxy on loopback that makes the local S3 server imitate other stores and network faults."""

import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import urlsplit


class Request(BaseHTTPRequestHandler):
    """One request, which the proxy's `rule` is called with.

    The rule returns a status, headers and a body, as `forward` and `refusal` do, or None to drop
    the connection.
    """

    protocol_version = "HTTP/1.1"

    def serve(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if (answer := self.server.state.rule(self)) is None:
            self.close_connection = True
            return
        status, headers, body = answer
        self.send_response_only(status)
        for name, value in headers.items():
            if name.lower() not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        if "content-length" not in map(str.lower, headers):
            self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = serve

    @property
    def is_conditional(self):
        return "If-None-Match" in self.headers

    @property
    def is_a_commit(self):
        return self.command == "PUT" and "/log/" in self.path and "/claims/" not in self.path

    def forward(self, without=()):
        """Return the real server's response to this request, sent `without` some headers."""
        left_out = {"expect", *map(str.lower, without)}
        headers = {k: v for k, v in self.headers.items() if k.lower() not in left_out}
        with closing(HTTPConnection(self.server.upstream)) as connection:
            connection.request(self.command, self.path, self.body, headers)
            response = connection.getresponse()
            return response.status, dict(response.headers), response.read()

    def log_message(self, *_):
        pass


def refusal(status, code):
    """Return an error response in the form that S3 uses."""
    return status, {}, f"<Error><Code>{code}</Code><Message>Refused.</Message></Error>".encode()


@contextmanager
def proxy_of(endpoint):
    """Yield an object with the proxy's `url`, and a `rule` that may be replaced."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Request) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        server.state = SimpleNamespace(url=url, rule=Request.forward)
        server.upstream = urlsplit(endpoint).netloc
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.state
        finally:
            server.shutdown()

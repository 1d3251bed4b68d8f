"""A mail server and a chat's webhook, on loopback."""

import json
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace

from aiosmtpd.controller import Controller

from scripts.processes import free_port


@contextmanager
def inboxes():
    """Yield the `mails` and `chats` that arrive, and the `environment` with their connections."""
    box = SimpleNamespace(mails=[], chats=[], status=200)

    class Mail:
        async def handle_DATA(self, server, session, envelope):
            box.mails.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    class Chat(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if box.status == 200:
                box.chats.append(json.loads(body))
            self.send_response(box.status)
            self.end_headers()
            self.wfile.write(b"ok")

    mail = Controller(Mail(), hostname="127.0.0.1", port=free_port(), ready_timeout=60)
    no_tls = {"disable_ssl": True, "disable_tls": True, "from_email": "airflow@localhost"}
    with ThreadingHTTPServer(("127.0.0.1", 0), Chat) as chat:
        connections = {
            "MAIL": {"conn_type": "smtp", "host": "127.0.0.1", "port": mail.port, "extra": no_tls},
            "CHAT": {
                "conn_type": "slackwebhook",
                "password": f"http://127.0.0.1:{chat.server_port}/x",
            },
        }
        box.environment = {f"AIRFLOW_CONN_{k}": json.dumps(v) for k, v in connections.items()}
        mail.start()
        Thread(target=chat.serve_forever).start()
        try:
            yield box
        finally:
            chat.shutdown()
            mail.stop()

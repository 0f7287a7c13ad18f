"""Servers on loopback for tests: the real one, and a stub whose replies a test decides."""

import http.client
import socket
import sys
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from bigdataviewer.server.running import prepared_server


@contextmanager
def serving(locations, **options):
    """Run our server in a thread, and yield its address."""
    with prepared_server(locations, **options) as server:
        thread = threading.Thread(target=server.run)
        thread.start()
        try:
            yield server.site.own_url
        finally:
            server.stop()
            thread.join()


@dataclass
class Answer:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    """A Content-Length here replaces the true one; None leaves it out. Either ends the connection."""


def get(base, target, method="GET", **headers):
    """One request, with the target exactly as given."""
    connection = http.client.HTTPConnection(urlsplit(base).netloc, timeout=60)
    try:
        connection.request(method, target, headers=headers)
        reply = connection.getresponse()
        return Answer(reply.read(), reply.status, {key.lower(): value for key, value in reply.getheaders()})
    finally:
        connection.close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.server.requests.append(self.path)
        answer = self.server.answer(self.path)
        if answer is None:
            self.close_connection = True
            return
        answer = Answer(answer) if isinstance(answer, bytes) else answer
        self.send_response(answer.status)
        for key, value in {"Content-Length": len(answer.body), **answer.headers}.items():
            if value is not None:
                self.send_header(key, value)
        self.end_headers()
        self.wfile.write(answer.body)
        self.close_connection = "Content-Length" in answer.headers

    def log_message(self, *_):
        pass


class Stub(ThreadingHTTPServer):
    """`answer(path)` gives bytes, an `Answer`, or None to hang up."""

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answer = lambda path: Answer(status=404)
        self.requests, self.connections = [], []
        self.stalled, self.resume = threading.Event(), threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def stall(self, path=None):
        """An answer that is silent until `resume` is set, and then hangs up."""
        self.stalled.set()
        self.resume.wait(120)

    def server_bind(self):
        self.socket.bind(self.server_address)  # the base class would look up the host's name
        self.server_port = self.socket.getsockname()[1]

    def process_request(self, request, address):
        self.connections.append(request)
        super().process_request(request, address)

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, address)

    def __exit__(self, *_):
        self.resume.set()
        self.shutdown()
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.server_close()


def network_xml(format_name, **children):
    """A dataset of one view with the given loader."""
    inner = "".join(f"<{tag}>{value}</{tag}>" for tag, value in children.items())
    return f"""<SpimData version="0.2"><SequenceDescription>
        <ImageLoader format="{format_name}">{inner}</ImageLoader>
        <ViewSetups><ViewSetup><id>0</id></ViewSetup></ViewSetups>
        <Timepoints type="range"><first>0</first><last>0</last></Timepoints>
        </SequenceDescription><ViewRegistrations/></SpimData>""".encode()

"""The process that an ordinary ImageJ starts to run our commands. `java/worker/BdvWorker.java` is the other side.

It prints a port and a token, reads Java's port, and serves until its standard input ends, which is when ImageJ does.
"""

import gc
import logging
import os
import secrets
import signal
import sys
import threading
import time
from typing import ClassVar, NoReturn

from py4j.clientserver import ClientServer, JavaParameters, PythonParameters

from bigdataviewer.fiji.commands.running import run_command
from bigdataviewer.fiji.jvm.java import use_bridge
from bigdataviewer.fiji.jvm.remote import Remote
from bigdataviewer.fiji.setup.plugin import fingerprint

_SECONDS_TO_CLEAN_UP = 60


class _Commands:
    class Java:
        implements: ClassVar = ["java.util.function.Consumer"]

    def __init__(self) -> None:
        self.connected = threading.Event()
        self.running: set[object] = set()
        self._used: set[str] = set()

    def accept(self, name: str) -> None:
        self.connected.wait()
        self.running.add(run := object())
        try:
            run_command(name)
        finally:
            self.running.remove(run)
            # py4j's proxies lie in cycles, and each keeps a Java object alive, which may be a whole image.
            gc.collect()
            # What it has imported is left out of later collections, to keep them short.
            if name not in self._used:
                self._used.add(name)
                gc.freeze()


def serve(installed: str) -> NoReturn:
    if installed != fingerprint():
        sys.exit("ImageJ's plugin is of another version of bigdataviewer.")
    # Children must not inherit the pipe. And on Windows, loading a library waits for whoever reads descriptor 0.
    from_imagej = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # Ctrl+C in a terminal is meant for ImageJ, whose end is ours.
    signal.signal(signal.SIGINT, lambda *_: None)
    logging.getLogger("py4j").setLevel(logging.CRITICAL)  # it logs each error that it also passes on

    token, commands = secrets.token_hex(32), _Commands()
    java = JavaParameters(port=0, auth_token=token)
    python = PythonParameters(
        port=0, auth_token=token, daemonize=True, daemonize_connections=True, propagate_java_exceptions=True
    )
    gateway = ClientServer(java, python, commands)
    use_bridge(Remote(gateway))
    gc.freeze()
    print(f"\nbigdataviewer listens {gateway.get_callback_server().get_listening_port()} {token}", flush=True)
    if port := from_imagej.readline():
        java.port = int(port)
        commands.connected.set()
        from_imagej.read()

    # A running export fails at its next call to Java, and removes what it has written.
    deadline = time.monotonic() + _SECONDS_TO_CLEAN_UP
    while commands.running and time.monotonic() < deadline:
        time.sleep(0.02)
    os._exit(0)


if __name__ == "__main__":
    serve(sys.argv[1])

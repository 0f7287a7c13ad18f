"""A real X server for tests that open windows."""

import atexit
import os
import shutil
import subprocess

import pytest


def start_display():
    """The name of a new display, which lasts as long as this process."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x1000x24", "-nolisten", "tcp", "-noreset"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    atexit.register(lambda: (server.terminate(), server.communicate()))
    return f":{int(server.stdout.readline())}"

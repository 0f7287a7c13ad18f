"""Plugins > BigDataViewer > Open XML/HDF5."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.asking.forms import Form
from bigdataviewer.fiji.commands.asking.prompt import Cancelled, Prompt
from bigdataviewer.fiji.commands.locations import location_field, required_location
from bigdataviewer.fiji.jvm.java import java_class

_FIELD = location_field("xml", "xml file", old_keys=("open", "select"))


def run(prompt: Prompt) -> None:
    if prompt.interactive:
        chosen = java_class("ij.io.OpenDialog")("Open XML/HDF5").getPath()
        if chosen is None:
            raise Cancelled
        location = prompt.recorded[_FIELD.key] = str(chosen)
    else:
        location = prompt.ask(
            Form("Open XML/HDF5", [_FIELD]), lambda values: required_location(values, "xml")
        )
    java_class("ij.IJ").showStatus("Starting the viewer...")
    try:
        _start_viewer(location)
    finally:
        java_class("ij.IJ").showStatus("")


def _start_viewer(location: str) -> None:
    """Return once the window is up. It is a child process, since on macOS Qt and AWT each need the main thread."""
    with tempfile.TemporaryFile() as errors:  # a pipe that nobody reads would block the viewer when it warns
        viewer = subprocess.Popen(
            [_python(), "-P", "-m", "bigdataviewer.cli", "view", "--notify", "--", location],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        )
        assert viewer.stdout is not None
        with viewer.stdout:
            ready = any(line.strip() == b"ready" for line in viewer.stdout)
        if ready:
            threading.Thread(target=viewer.wait, name="bdv-viewer", daemon=True).start()
            return
        code = viewer.wait()
        errors.seek(0)
        last_line = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    raise BigDataViewerError(
        last_line.removeprefix("bdv: error: ") or f"The viewer ended with exit code {code}"
    )


def _python() -> str:
    """Where Fiji's launcher embeds Python, `sys.executable` is the launcher."""
    if Path(sys.executable).name.lower().startswith("python"):
        return sys.executable
    folders = os.pathsep.join(
        [os.path.join(sys.prefix, "bin"), os.path.join(sys.prefix, "Scripts"), sys.prefix]
    )
    return shutil.which("python", path=folders) or sys.executable

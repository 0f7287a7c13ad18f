"""The viewer as a child process, since on macOS Qt and AWT each need the main thread. Both ends are here.

For ImageJ's images, the child gets their descriptions on its standard input, and asks for boxes on its output.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import IO, Any

from bigdataviewer.backends.network.logins import with_login
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.extras import python_executable
from bigdataviewer.fiji.jvm.java import java_class, message_of
from bigdataviewer.geometry import Int3
from bigdataviewer.images import Image
from bigdataviewer.images.stacks import StackLevels

_READY = "ready"


@dataclass(frozen=True)
class Shown:
    title: str
    image: Image
    hidden: Sequence[int]
    """The channels that are switched off."""


def view_location(location: str, grid: str | None = None) -> None:
    """Return once the window is up."""
    options = ["--notify", *([f"--grid={grid}"] if grid else [])]
    with _started(["bigdataviewer.cli", "view", *options, "--", with_login(location)]) as (viewer, ready):
        assert viewer.stdin is not None and viewer.stdout is not None
        viewer.stdin.close()
        with viewer.stdout:
            if any(line.strip() == _READY.encode() for line in viewer.stdout):
                ready.set()


def view_images(shown: Sequence[Shown], timepoint: int) -> None:
    """Return once the window is up. A thread answers the viewer for as long as that is open."""
    with _started([__name__]) as (viewer, ready):
        settled = threading.Event()

        def answer(to_viewer: IO[bytes], from_viewer: IO[bytes]) -> None:
            with suppress(EOFError, OSError, pickle.UnpicklingError), to_viewer, from_viewer:
                bare: Any = None
                _send(
                    to_viewer, ([replace(s, image=replace(s.image, levels=bare)) for s in shown], timepoint)
                )
                while True:
                    if (request := pickle.load(from_viewer)) == _READY:
                        ready.set()
                        settled.set()
                    else:
                        _send(to_viewer, _box(shown, *request))
            settled.set()

        threading.Thread(
            target=answer, args=[viewer.stdin, viewer.stdout], name="bdv-planes", daemon=True
        ).start()
        settled.wait()


def _box(
    shown: Sequence[Shown], index: int, frame: int, channel: int, start: Int3, stop: Int3
) -> Voxels | str:
    try:
        volume: Any = shown[index].image.levels(frame, channel)[0].volume
        voxels: Voxels = volume.read(start, stop)
    except Exception as error:
        return message_of(error)
    return voxels


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


@contextmanager
def _started(module_and_arguments: list[str]) -> Iterator[tuple["subprocess.Popen[bytes]", threading.Event]]:
    """Unless the block sets the event, the viewer has failed, and its last words are raised."""
    java_class("ij.IJ").showStatus("Starting the viewer...")
    with tempfile.TemporaryFile() as errors:  # a pipe that nobody reads would block the viewer when it warns
        viewer = subprocess.Popen(
            [python_executable(), "-P", "-m", *module_and_arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        )
        ready = threading.Event()
        try:
            yield viewer, ready
        finally:
            java_class("ij.IJ").showStatus("")
        if ready.is_set():
            threading.Thread(target=viewer.wait, name="bdv-viewer", daemon=True).start()
            return
        code = viewer.wait()
        errors.seek(0)
        last_line = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    raise BigDataViewerError(
        last_line.removeprefix("bdv: error: ") or f"The viewer ended with exit code {code}"
    )


# The child


class _Parent:
    def __init__(self) -> None:
        # Whatever a library prints must not get among the requests.
        self._answers, self._requests = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self._lock = threading.Lock()

    def receive(self) -> Any:
        return pickle.load(self._answers)

    def ask(self, request: object) -> Any:
        try:
            with self._lock:
                _send(self._requests, request)
                return None if request == _READY else self.receive()
        except (EOFError, OSError):
            raise BigDataViewerError("ImageJ, which held the image, has ended") from None


class _PipedStack:
    def __init__(self, parent: _Parent, index: int, image: Image) -> None:
        self._parent, self._index = parent, index
        self.shape, self.dtype = image.shape, image.dtype
        self.block_shape = 1, image.shape[3], image.shape[4]

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        answer: Voxels | str = self._parent.ask((self._index, frame, channel, start, stop))
        if isinstance(answer, str):
            raise BigDataViewerError(answer)
        return answer


def _show_what_the_parent_sends() -> None:
    from bigdataviewer.viewer import show

    parent = _Parent()
    shown, timepoint = parent.receive()
    images = [
        replace(each.image, levels=StackLevels(_PipedStack(parent, index, each.image), each.image.name))
        for index, each in enumerate(shown)
    ]
    viewer = show(images[0], name=shown[0].title, block=False)
    for image, each in zip(images[1:], shown[1:], strict=True):
        viewer.add(image, name=each.title)
    hidden = [channel in each.hidden for each in shown for channel in range(each.image.shape[1])]
    for layer in compress(viewer.layers, hidden):
        layer.visible = False
    if timepoint:
        viewer.timepoint = timepoint
    parent.ask(_READY)
    viewer.wait()


if __name__ == "__main__":
    try:
        _show_what_the_parent_sends()
    except BigDataViewerError as error:
        sys.exit(str(error))

"""Closing the dataset behind an imported virtual stack once no image shows it.

ImageJ does not announce every closing (none in batch mode), and a stack may pass from one image to another. So
the open images are polled, and a dataset that is read after all simply opens again.
"""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import jpype

from bigdataviewer import dataset
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.hyperstack import Hyperstack
from bigdataviewer.fiji.jvm.java import JavaObject, java_class
from bigdataviewer.geometry import Int3

_POLL_SECONDS = 0.5

_watched: set["ImportedView"] = set()


class ImportedView:
    """A hyperstack with a dataset of its own."""

    def __init__(self, location: str, select: Callable[[dataset.Dataset], Hyperstack]) -> None:
        self._select = select
        self._lock = threading.RLock()
        self._readers = 0
        self._last_read = time.monotonic()
        self._stack: JavaObject | None = None
        self._dataset: dataset.Dataset | None = None
        self._open(location)
        self._version = _version(self._location)
        self.hyperstack = replace(self._selected, read=self._read)

    def release(self) -> None:
        """Close the dataset, unless a plane is being read."""
        with self._lock:
            if self._dataset is not None and not self._readers:
                self._dataset.close()
                self._dataset = None
                _watched.discard(self)

    def release_when_unused(self, stack: JavaObject) -> None:
        # Weakly, since the stack refers to this object, and no collector sees a cycle through both languages.
        self._stack = java_class("java.lang.ref.WeakReference")(stack)
        self._watch()

    def is_shown(self) -> bool:
        stack = self._stack.get() if self._stack is not None else None
        manager = java_class("ij.WindowManager")
        images = [
            manager.getTempCurrentImage(),
            *(manager.getImage(id_) for id_ in manager.getIDList() or ()),
        ]
        return any(
            image is not None and image.hasImageStack() and image.getImageStack() == stack for image in images
        )

    def _open(self, location: str) -> None:
        opened = dataset.open(location)
        try:
            self._selected = self._select(opened)
        except BaseException:
            opened.close()
            raise
        self._dataset, self._location = opened, str(opened.location)

    def _read(self, frame: int, channel: int, start: Int3, out: Voxels) -> None:
        with self._lock:
            if self._dataset is None:
                if _version(self._location) != self._version:
                    raise BigDataViewerError(
                        f"{self._location} has changed since it was imported; import it again"
                    )
                self._open(self._location)
                self._watch()
            self._readers += 1
        try:
            self._selected.read(frame, channel, start, out)
        finally:
            with self._lock:
                self._readers -= 1
                self._last_read = time.monotonic()

    def _watch(self) -> None:
        _watched.add(self)
        threading.Thread(target=self._poll, args=[self._dataset], name="bdv-import", daemon=True).start()

    def _poll(self, opened: dataset.Dataset) -> None:
        with suppress(jpype.JVMNotRunning):
            while self._dataset is opened:
                time.sleep(_POLL_SECONDS)
                if time.monotonic() - self._last_read > _POLL_SECONDS and not self.is_shown():
                    self.release()


def release_closed_imports() -> None:
    """Do not wait for the next poll, as a macro may close an image and at once export onto its dataset."""
    for view in list(_watched):
        if not view.is_shown():
            view.release()


def _version(location: str) -> tuple[int, int] | None:
    try:
        status = os.stat(location)
    except OSError:  # a URL, or a file that is gone
        return None
    return status.st_mtime_ns, status.st_size

"""Showing a dataset as an image, and closing the dataset once no image shows it.

ImageJ does not announce every closing (none in batch mode), and a stack may pass from one image to another. So
the open images are polled, and a dataset that is read after all simply opens again.
"""

import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

from bigdataviewer import dataset
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.progress import progress_bar
from bigdataviewer.fiji.images.hyperstack import Hyperstack, narrowed
from bigdataviewer.fiji.images.virtual_stacks import copied_stack, image_of, lazy_stack
from bigdataviewer.fiji.jvm.java import JavaObject, java_class
from bigdataviewer.files import stamp
from bigdataviewer.geometry import Int3

Select = Callable[[dataset.Dataset], Hyperstack]

_POLL_SECONDS = 0.5

_watched: set["_ImportedView"] = set()


def import_image(location: str, select: Select, *, virtual: bool, grid: str | None = None) -> JavaObject:
    view = _ImportedView(location, select, grid)
    with ExitStack() as on_exit:
        on_exit.callback(view.release)
        if not virtual:
            with progress_bar(f"Reading {view.hyperstack.title}") as report:
                return image_of(view.hyperstack, copied_stack(view.hyperstack, report))
        image = image_of(view.hyperstack, lazy_stack(view.hyperstack, view.key))
        view.watch()
        on_exit.pop_all()
    return image


def release_closed_imports() -> None:
    """Do not wait for the next poll, as a macro may close an image and at once export onto its dataset."""
    for view in list(_watched):
        if not view.is_shown():
            view.release()


class _ImportedView:
    """A hyperstack with a dataset of its own."""

    def __init__(self, location: str, select: Select, grid: str | None) -> None:
        self.key = uuid.uuid4().hex
        self._select, self._grid = select, grid
        self._lock = threading.RLock()
        self._readers = 0
        self._last_read = time.monotonic()
        self._opened: tuple[dataset.Dataset, Hyperstack] | None = None
        data, selected = self._open(location)
        self._location = str(data.location)
        self._stamp = stamp(self._location)
        self.hyperstack = narrowed(replace(selected, read=self._read))

    def release(self) -> None:
        """Close the dataset, unless a plane is being read."""
        with self._lock:
            if self._opened is not None and not self._readers:
                self._opened[0].close()
                self._opened = None
                _watched.discard(self)

    def is_shown(self) -> bool:
        return bool(java_class("BdvStack").isShown(self.key))

    def watch(self) -> None:
        _watched.add(self)
        threading.Thread(target=self._poll, args=[self._opened], name="bdv-import", daemon=True).start()

    def _open(self, location: str) -> tuple[dataset.Dataset, Hyperstack]:
        data = dataset.open(location, grid=self._grid)
        try:
            self._opened = data, self._select(data)
        except BaseException:
            data.close()
            raise
        return self._opened

    def _read(self, frame: int, channel: int, start: Int3, out: Voxels) -> None:
        with self._lock:
            if (opened := self._opened) is None:
                if stamp(self._location) != self._stamp:
                    raise BigDataViewerError(
                        f"{self._location} has changed since it was imported; import it again"
                    )
                opened = self._open(self._location)
                self.watch()
            self._readers += 1
        try:
            opened[1].read(frame, channel, start, out)
        finally:
            with self._lock:
                self._readers -= 1
                self._last_read = time.monotonic()

    def _poll(self, opened: object) -> None:
        with suppress(Exception):  # Java has ended, which each bridge says in its own way
            while self._opened is opened:
                time.sleep(_POLL_SECONDS)
                if time.monotonic() - self._last_read > _POLL_SECONDS and not self.is_shown():
                    self.release()

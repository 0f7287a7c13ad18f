"""The two threads behind a `Writer`: one compresses planes, and one flushes finished views and publishes them."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import Queue

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.acquisition.recording import Recording
from bigdataviewer.exporter.disk import discard
from bigdataviewer.exporter.formats.protocol import Format
from bigdataviewer.exporter.plan import Part
from bigdataviewer.exporter.pyramid.streaming import PlaneStream
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import SpimData, View
from bigdataviewer.threads import lending_h5py_lock

_UNFLUSHED_VIEWS = 32  # each may hold an open file and a thread
_BYTES_PER_SLAB = 2**16  # so that tiny planes cannot queue without end
_POLL_SECONDS = 0.1  # on Windows, Ctrl+C does not end a wait


@dataclass(eq=False)
class Draft:
    """A view on its way to the disk."""

    path: Path
    view: View
    part: Part
    format: Format
    description: SpimData
    stream: PlaneStream | None = None
    planes: int = 0
    ended: bool = False
    files: ExitStack = field(default_factory=ExitStack)

    def abandon(self) -> None:
        with suppress(Exception):
            self.files.__exit__(BigDataViewerError, BigDataViewerError(), None)
        with suppress(OSError):
            discard(self.path)


class Pipeline:
    def __init__(self, recording: Recording, queue_bytes: int) -> None:
        self.error: BaseException | None = None
        """The first failure. From then on, planes are dropped."""
        self.refusal: PermissionError | None = None
        """Why finished views are not in the XML yet, as on Windows while Java holds the master file."""
        self._recording, self._queue_bytes = recording, queue_bytes
        self._encoder = ThreadPoolExecutor(1, thread_name_prefix="bdv-writer-encode")
        self._publisher = ThreadPoolExecutor(1, thread_name_prefix="bdv-writer-publish")
        self._queued: deque[tuple[Future[None], int]] = deque()
        self._queueing = threading.Lock()
        self._spare: deque[Voxels] = deque(maxlen=1)
        self._open: set[Draft] = set()
        self._ended: Queue[Draft] = Queue(_UNFLUSHED_VIEWS)
        self._unpublished: dict[Path, tuple[Part, SpimData]] = {}

    def slab(self, shape: Int3, dtype: np.dtype[np.generic]) -> Voxels:
        """Memory to collect planes in. Fresh pages would cost more than the copy."""
        with suppress(IndexError):
            if (spare := self._spare.pop()).shape == shape and spare.dtype == dtype:
                return spare
        return np.empty(shape, dtype)

    @lending_h5py_lock()
    def put(self, draft: Draft, slab: Voxels, start: int, stop: int, last: bool) -> None:
        """Queue the planes from `start` to `stop`, with which the slab begins. Waits while the queue is full."""
        size = slab.nbytes + _BYTES_PER_SLAB
        with self._queueing:
            while self._queued and (
                self._queued[0][0].done() or size + sum(size for _, size in self._queued) > self._queue_bytes
            ):
                _wait_for(self._queued[0][0])
                self._queued.popleft()
            task = self._encoder.submit(self._guarded, self._encode, draft, slab, start, stop, last)
            self._queued.append((task, size))

    @lending_h5py_lock()
    def flush(self) -> None:
        _wait_for(self._encoder.submit(lambda: None))
        _wait_for(self._publisher.submit(self._guarded, self._publish))

    @lending_h5py_lock()
    def close(self) -> None:
        self._encoder.shutdown()
        self._publisher.submit(self._guarded, self._conclude)
        self._publisher.shutdown()
        self._spare.clear()

    def _guarded(self, work: Callable[..., None], *arguments: object) -> None:
        try:
            work(*arguments)
        except BaseException as error:
            self.error = self.error or error

    def _encode(self, draft: Draft, slab: Voxels, start: int, stop: int, last: bool) -> None:
        if self.error or draft.ended:
            return
        if draft.stream is None:
            self._open.add(draft)
            sink = draft.files.enter_context(draft.format.open(draft.path, draft.part))
            shape = draft.part.volumes[draft.view].shape
            draft.stream = PlaneStream(sink, draft.view, shape, draft.part.setups[draft.view[1]])
        # After Ctrl+C a slab can come twice, and the second time it may end the view.
        draft.stream.push(planes := slab[draft.planes - start : stop - start], last)
        draft.planes, draft.ended = stop, last
        if len(planes):
            self._spare.append(slab)
        if last:
            draft.stream = None
            self._ended.put(draft)
            self._publisher.submit(self._guarded, self._publish)

    def _publish(self) -> None:
        """Takes all views that are waiting, so that a fast microscope costs fewer XMLs."""
        for _ in range(self._ended.qsize()):
            self._guarded(self._finish, self._ended.get())
        if not self._unpublished:
            return
        try:
            self._recording.publish(self._unpublished)
        except PermissionError as error:
            if not self._recording.data:
                raise
            self.refusal = error  # the next view tries again
        else:
            self._unpublished, self.refusal = {}, None

    def _conclude(self) -> None:
        """The last chance for finished views. On a full disk, the unfinished ones make room for their XML."""
        while self._open:
            self._open.pop().abandon()
        self._publish()
        if self.refusal:
            xml = self._recording.rescue(self._unpublished)
            raise BigDataViewerError(f"{self.refusal}; all views are in {xml.name} instead")

    def _finish(self, draft: Draft) -> None:
        draft.files.close()
        self._open.remove(draft)
        volume = draft.part.volumes[draft.view]
        size = volume.shape[2], volume.shape[1], draft.planes
        self._unpublished[draft.path] = draft.part, draft.description.subset(sizes_xyz={draft.view[1]: size})


def _wait_for(task: Future[None]) -> None:
    while not task.done():
        wait([task], _POLL_SECONDS)

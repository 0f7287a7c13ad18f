"""`Writer`: planes in, a growing dataset out."""

import atexit
import os
import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from bigdataviewer import images
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.exporter.acquisition.pipeline import Draft, Pipeline
from bigdataviewer.exporter.acquisition.recording import Recording, format_of, recorded
from bigdataviewer.exporter.acquisition.views import Setups, blank
from bigdataviewer.exporter.options import Triples, checked_options
from bigdataviewer.exporter.output import checked_output, output_path
from bigdataviewer.exporter.plan import Part
from bigdataviewer.images.placing import ExportView
from bigdataviewer.memory import usable_memory
from bigdataviewer.spimdata import View
from bigdataviewer.spimdata.growing import present_views

_QUEUE_BYTES = 2**29

_unclosed: dict["Writer", int] = {}
"""With the id of the process, since a forked child must leave them alone."""


class Writer:
    """Writes planes as they come, with their pyramid, into a dataset that others can open meanwhile.

    A dataset that a `Writer` made is continued, in its own format; any other needs `overwrite`.

    Args:
        path: NAME.xml.
        format: "hdf5" (the default), "n5" or "ome-zarr".
        voxel_size_xyz, unit: For the setups that state none.
        time_step: Seconds from one timepoint id to the next.
        queue_bytes: How much may wait to be written before `append` waits too. The default is 512 MiB.

    The other options are those of `export`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        voxel_size_xyz: Sequence[float] | None = None,
        unit: str | None = None,
        time_step: float | None = None,
        factors_xyz: Triples | None = None,
        chunks_xyz: Triples | None = None,
        labels: bool = False,
        compression: str | None = None,
        zarr_version: int | None = None,
        queue_bytes: int | None = None,
        overwrite: bool = False,
    ) -> None:
        xml = output_path(path, ".xml")
        if not overwrite and (earlier := recorded(xml)):
            name, version = format_of(earlier)
            if zarr_version not in (None, version):
                raise BigDataViewerError(f"{xml} cannot be continued in Zarr version {zarr_version}")
            format, zarr_version = format or name, version if "zarr" in (format or name).lower() else None
            calibrations = {(setup.voxel_size_xyz, setup.unit) for setup in earlier.setups.values()}
            if voxel_size_xyz is None and unit is None and len(calibrations) == 1:
                voxel_size_xyz, unit = calibrations.pop()
            if time_step not in (None, earlier.timing.step):
                raise BigDataViewerError(
                    f"{xml} cannot be continued with the time step {time_step!r}, which is not its own"
                )
        self._output = checked_output(path, format, compression, zarr_version)
        options = checked_options(factors_xyz, chunks_xyz, labels, None, (0, 0), overwrite)
        self._setups = Setups(self._output, options, images.Options(None, voxel_size_xyz, unit), time_step)
        if queue_bytes is None:
            queue_bytes = min(_QUEUE_BYTES, usable_memory() // 8)
        elif not isinstance(queue_bytes, int | np.integer) or queue_bytes < 0:
            raise BigDataViewerError(f"queue_bytes must be a number of bytes, not {queue_bytes!r}")
        try:
            self._recording = Recording(self._output, overwrite)
        except OSError as error:
            raise self._output.failure(error) from error
        self._pipeline = Pipeline(self._recording, queue_bytes)
        self._taken: set[View] = set()
        if data := self._recording.data:
            self._taken, self._setups.known = present_views(data), dict(data.setups)
        self._stacks: dict[View, Stack] = {}
        self._adding = threading.Lock()
        self._closed = self._reported = False
        _unclosed[self] = os.getpid()

    def add_view(
        self,
        shape: Sequence[int],
        dtype: DTypeLike,
        *,
        timepoint: int = 0,
        setup: int = 0,
        name: str | None = None,
        voxel_size_xyz: Sequence[float] | None = None,
        unit: str | None = None,
        registration: ArrayLike | None = None,
        attributes: Mapping[str, int | str] | None = None,
    ) -> "Stack":
        """Begin a view of shape z, y, x. Any number may be open at once. The keywords are those of `ExportView`."""
        given = ExportView(
            blank(shape, dtype),
            timepoint=timepoint,
            setup=setup,
            name=name,
            voxel_size_xyz=voxel_size_xyz,
            unit=unit,
            registration=registration,
            attributes=attributes,
        )
        with self._adding:
            self._check()
            contents, plan = self._setups.describe(given, self._recording.stored_plan)
            (view,) = contents.volumes
            if view in self._taken:
                raise BigDataViewerError(
                    f"{self._output.path} already has timepoint {view[0]} of setup {view[1]}"
                )
            path = self._recording.reserve(view)
            part = Part(path.name, view[:1], {view[1]: plan}, contents.volumes)
            draft = Draft(
                path, view, part, self._output.format.fitted(contents, [part]), contents.description
            )
            self._setups.add(contents.description.setups[view[1]], plan)
            self._taken.add(view)
            stack = self._stacks[view] = Stack(self, draft, given.data.dtype)
        return stack

    def flush(self) -> None:
        """Return once every finished view is on the disk and in the XML."""
        self._check()
        self._pipeline.flush()
        self._check()
        if refusal := self._pipeline.refusal:
            raise BigDataViewerError(
                f"{self._output.failure(refusal)}; the new views are kept, and appear once no program holds its files"
            )

    def close(self) -> None:
        """End the open views with the planes that they have, and write everything."""
        if self._closed:
            return
        try:
            for stack in list(self._stacks.values()):
                stack._end()
            self._pipeline.flush()
        finally:
            self._closed = True
            _unclosed.pop(self, None)
            self._pipeline.close()
            try:
                self._recording.close()
            except OSError as error:
                self._pipeline.error = self._pipeline.error or error
        if not self._reported:
            self._raise_failure()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check(self) -> None:
        self._raise_failure()
        if self._closed:
            raise BigDataViewerError(f"The writer of {self._output.path} is closed")

    def _raise_failure(self) -> None:
        if (error := self._pipeline.error) is None:
            return
        self._reported = True
        if isinstance(error, OSError):
            raise self._output.failure(error) from error
        raise BigDataViewerError(f"Cannot write {self._output.path}: {str(error) or repr(error)}") from error


class Stack:
    """A view that takes planes. It is finished by its last plane, or by `close`. One thread uses it at a time."""

    def __init__(self, writer: Writer, draft: Draft, dtype: np.dtype[Any]) -> None:
        self._writer, self._draft, self._dtype = writer, draft, dtype
        self._volume = draft.part.volumes[draft.view]
        self._depth = min(draft.part.setups[draft.view[1]].chunk_shape(0)[0], self._volume.shape[0])
        self._name = f"{writer._output.path}: timepoint {draft.view[0]} of setup {draft.view[1]}"
        self._slab: Voxels | None = None
        self._count = self._sent = 0
        self._ended = False

    def append(self, planes: ArrayLike) -> None:
        """Copy one y, x plane, or several as z, y, x. It waits only while the writer's queue is full."""
        self._writer._check()
        given, (depth, *plane) = np.asarray(planes), self._volume.shape
        if given.ndim not in (2, 3) or list(given.shape[-2:]) != plane:
            raise BigDataViewerError(f"{self._name} takes planes of shape {tuple(plane)}, not {given.shape}")
        if not np.can_cast(given.dtype, self._dtype, "equiv"):
            raise BigDataViewerError(f"{self._name} takes planes of type {self._dtype}, not {given.dtype}")
        given = given if given.ndim == 3 else given[None]
        if self._count + len(given) > depth:
            raise BigDataViewerError(
                f"{self._name} has {self._count} of its {depth} planes, so {len(given)} more are too many"
            )
        if self._ended:
            raise BigDataViewerError(f"{self._name} is closed")
        while len(given):
            if self._slab is None:
                self._slab = self._writer._pipeline.slab(
                    (self._depth, plane[0], plane[1]), self._volume.dtype
                )
            filled = self._count - self._sent
            taken, given = given[: self._depth - filled], given[self._depth - filled :]
            self._slab[filled : filled + len(taken)] = taken
            self._count += len(taken)
            if self._count == depth:
                self._end()
            elif self._count - self._sent == self._depth:
                self._send(self._slab, last=False)

    def close(self) -> None:
        """End the view early, with the planes that it has. Without any, it is left out."""
        if not self._ended:
            self._writer._check()
            self._end()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end()

    def _end(self) -> None:
        if self._ended:
            return
        if self._count:
            empty = np.empty((0, *self._volume.shape[1:]), self._volume.dtype)
            self._send(empty if self._slab is None else self._slab, last=True)
        else:
            self._writer._taken.discard(self._draft.view)
        self._ended = True
        self._writer._stacks.pop(self._draft.view, None)

    def _send(self, slab: Voxels, *, last: bool) -> None:
        self._writer._pipeline.put(self._draft, slab, self._sent, self._count, last)
        self._slab, self._sent = None, self._count


def _close_all() -> None:
    for writer, process in list(_unclosed.items()):
        if process == os.getpid():
            try:
                writer.close()
            except BigDataViewerError as error:
                warnings.warn(str(error), BigDataViewerWarning, stacklevel=1)


# A script may end without closing. `atexit` would come too late, after the thread pools have shut down.
getattr(threading, "_register_atexit", atexit.register)(_close_all)

"""Decoding every chunk of a view, past the cache."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from bigdataviewer.backends.hdf5.volume import Hdf5Volume
from bigdataviewer.backends.volumes import require_chunk_fits
from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.checker import advice
from bigdataviewer.checker.finding import Finding
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, reduced_shape
from bigdataviewer.source import Level
from bigdataviewer.spimdata import View
from bigdataviewer.threads import CORES, for_each

_BATCH_BYTES = 64 * 2**20
_BATCHES_PER_REPORT = 4 * CORES


def damaged_chunks(
    levels: Sequence[Level[ChunkedVolume]], view: View, progress: Callable[[float], None]
) -> Iterator[Finding]:
    total, done = (
        sum(math.prod(reduced_shape(level.volume.shape, level.volume.chunk_shape)) for level in levels),
        0,
    )
    for number, level in enumerate(levels):
        volume = level.volume
        batches = _batches(volume)
        while some := list(islice(batches, _BATCHES_PER_REPORT)):
            faults: dict[Int3, str] = {}
            for_each(partial(_decode, volume, faults), some)
            for position, message in sorted(faults.items()):
                z, y, x = (at * size for at, size in zip(position, volume.chunk_shape, strict=True))
                yield Finding(
                    kind="damaged-chunk",
                    message=message,
                    mend=advice.for_error(message, advice.WRITE_AGAIN + advice.FROM_LEVEL_0 * (number > 0)),
                    timepoints=view[:1],
                    setups=view[1:],
                    level=number,
                    voxel_xyz=(x, y, z),
                )
            done += sum(map(len, some))
            progress(done / total)


def _batches(volume: ChunkedVolume) -> Iterator[list[Int3]]:
    require_chunk_fits(volume.chunk_shape, volume.dtype, volume.name)
    depth, height, width = reduced_shape(volume.shape, volume.chunk_shape)
    cell_bytes = math.prod(volume.chunk_shape) * volume.dtype.itemsize
    size = max(1, min(4096, _BATCH_BYTES // cell_bytes, depth * height * width // CORES))
    positions = ((z, y, x) for z in range(depth) for y in range(height) for x in range(width))
    while batch := list(islice(positions, size)):
        yield batch


def _decode(volume: ChunkedVolume, faults: dict[Int3, str], positions: list[Int3]) -> None:
    """The voxels are not needed, so all go into one cell. A batch that fails is tried chunk by chunk."""
    # Filling the chunks that a huge, sparse volume does not store would take hours.
    load = partial(volume.load, fill=False) if isinstance(volume, Hdf5Volume) else volume.load
    try:
        load(positions, [np.empty(volume.chunk_shape, volume.dtype)] * len(positions))
    except BigDataViewerError as error:
        if len(positions) == 1:
            faults[positions[0]] = str(error)
            return
        for position in positions:
            _decode(volume, faults, [position])

"""Having a dask.distributed cluster compute the boxes of an image, so that even a single volume uses all workers."""

import math
import pickle
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise, product
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, int3
from bigdataviewer.images import Image
from bigdataviewer.images.image import Shape
from bigdataviewer.images.stacks import StackLevels

_BOX_BYTES = 2**27
_LEAST_SIDES = (16, 64, 128)  # thinner pieces would each load mostly the same cells as their neighbours


def spread(image: Image, client: Any) -> Image:
    """The same image, whose volumes must pickle and have `read`. All voxels pass through this process."""
    stack = _SpreadStack(image.name, image.shape, image.dtype, image.levels, client)
    return replace(image, levels=StackLevels(stack, image.name))


def thread_count(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))


@dataclass(frozen=True, eq=False)
class _SpreadStack:
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    levels: Callable[[int, int], Any]
    client: Any

    @property
    def block_shape(self) -> Int3:
        """Large, since all workers share each box."""
        height, width = min(self.shape[3], 1024), min(self.shape[4], 1024)
        depth = _BOX_BYTES // (self.shape[3] * self.shape[4] * self.dtype.itemsize)
        return min(self.shape[2], max(1, depth // 32 * 32)), height, width

    def read(self, frame: int, channel: int, start: Int3, stop: Int3, /) -> Voxels:
        packed = pickle.dumps(self.levels(frame, channel)[0].volume)
        out = np.empty(np.subtract(stop, start), self.dtype)
        running = []
        try:
            for box in _pieces(int3(out.shape), 2 * thread_count(self.client)):
                low, high = (int3(np.add(start, corner)) for corner in zip(*box, strict=True))
                key = f"bdv-fuse-{uuid.uuid4().hex}"
                running.append((box, self.client.submit(_compute, packed, low, high, key=key)))
            for box, future in running:
                out[tuple(slice(*ends) for ends in box)] = future.result()
        except (BigDataViewerError, MemoryError):
            raise
        except Exception as error:
            raise BigDataViewerError(f"The cluster could not compute {self.name}: {error!r}") from error
        finally:
            for _, future in running:
                future.release()
        return out


def _pieces(shape: Int3, wanted: int) -> list[tuple[tuple[int, int], ...]]:
    """About so many boxes, each as start and stop on each axis."""
    counts = [1, 1, 1]
    while math.prod(counts) < wanted:
        room = [
            length / (count + 1) / least
            for length, count, least in zip(shape, counts, _LEAST_SIDES, strict=True)
        ]
        if max(room) < 1:
            break
        counts[room.index(max(room))] += 1
    cuts = (
        pairwise([length * i // count for i in range(count + 1)])
        for length, count in zip(shape, counts, strict=True)
    )
    return list(product(*cuts))


def _compute(packed: bytes, start: Int3, stop: Int3) -> Any:
    return _unpacked(packed).read(start, stop)


@lru_cache(1)
def _unpacked(packed: bytes) -> Any:
    """Kept, so that a worker opens the dataset once for all its pieces."""
    return pickle.loads(packed)

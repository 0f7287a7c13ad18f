"""A cast under one view: its strokes, the cells that they need, and running the kernel over them on all cores."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import CachedVolume, CellCache, pinned_together
from bigdataviewer.cache.slots import Indices
from bigdataviewer.renderer import drawing, footprint
from bigdataviewer.renderer.cast import Cast
from bigdataviewer.renderer.footprint import BEST, DEEPEST
from bigdataviewer.renderer.looks import on_stroke
from bigdataviewer.renderer.records import (
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    JOB,
    SINGULAR,
    STROKE,
    TOO_LARGE,
    WORK,
    Records,
    Rectangle,
)
from bigdataviewer.renderer.scene import Image, Scene
from bigdataviewer.threads import CORES, for_each, stop_if_interrupted

Picture: TypeAlias = NDArray[np.uint32]
"""Its bytes are red, green, blue and alpha."""

_MOST_ENTRIES = 2**23  # of all tables of a frame
_SIDE = 4


class View:
    """Lays out strokes for a window of the screen."""

    def __init__(self, scene: Scene, cast: Cast, window: Rectangle | None = None) -> None:
        self.scene, self.cast = scene, cast
        self.window = window or (0, 0, *scene.size)
        self.transforms = cast.transforms(scene)

    def strokes(self, numbers: Any = None, levels: Any = BEST) -> Records:
        """For those of the layers that show; by default, of all."""
        numbers = np.arange(len(self.cast.layers)) if numbers is None else numbers
        wishes = np.empty((len(numbers), 8), np.int64)
        wishes[:, 0], wishes[:, 1], wishes[:, 2:] = numbers, levels, (*self.window, -DEEPEST, DEEPEST)
        return self.lay_out(wishes, self.cast.records.ctypes.data)

    def lay_out(self, wishes: Indices, layers: int) -> Records:
        """See `footprint.lay_out`."""
        strokes = np.empty(len(wishes), STROKE)
        addresses = strokes.ctypes.data, wishes.ctypes.data, len(wishes), layers, self.transforms.ctypes.data
        count, entries = footprint.lay_out(*addresses, float(self.scene.thickness))
        if entries > _MOST_ENTRIES:
            sizes = strokes[:count]["entries"]
            sizes[(sizes > 0) & (np.cumsum(sizes.clip(0)) > _MOST_ENTRIES)] = TOO_LARGE
        return strokes[:count]

    def faults(self, strokes: Records) -> list[str]:
        sources = [self.cast.layers[n].source for n in strokes["number"][strokes["entries"] == SINGULAR]]
        return [
            f"The transform of source '{source.name}' is singular: it flattens space" for source in sources
        ]

    def volumes(self, strokes: Records) -> list[CachedVolume]:
        levels = self.cast.levels
        pairs = zip(strokes["number"].tolist(), strokes["level"].tolist(), strict=True)
        return [levels[number][level].volume for number, level in pairs]


class Plan:
    """Strokes in the order of drawing, and the cells of those that have a table."""

    def __init__(self, view: View, strokes: Records) -> None:
        self.view, self.strokes = view, strokes
        self._strokes, sizes = (strokes.ctypes.data, len(strokes)), strokes["entries"].tolist()
        self._listed = [at for at, size in enumerate(sizes) if size > 0]
        self._untabled = min(sizes, default=0) < 0
        lists = np.empty(
            (2, sum(sizes[at] for at in self._listed)), np.int64
        )  # of chunks and of their entries
        self._entries = (first := lists.ctypes.data) + 8 * lists.shape[1]
        found, self.nbytes, self._table_size = footprint.list_cells(*self._strokes, first, self._entries)
        self._indices = lists[0, :found]
        listed = strokes if len(self._listed) == len(strokes) else strokes.take(self._listed)
        self.volumes = view.volumes(listed)
        self._counts: list[int] = listed["cells"].tolist()
        self.caches: set[CellCache] = {volume.cache for volume in self.volumes}

    def fits(self, share: float) -> bool:
        """Whether `excess` would certainly mark nothing."""
        return not self._untabled and all(self.nbytes <= cache.limit_bytes * share for cache in self.caches)

    def excess(self, share: float) -> NDArray[np.bool_]:
        """Marks the strokes that have no table, or that no longer fit into this share of their cache."""
        marks: NDArray[np.bool_] = self.strokes["entries"] < 0
        for cache in self.caches:
            if self.nbytes > cache.limit_bytes * share:
                own = np.array(self._listed)[[volume.cache is cache for volume in self.volumes]]
                marks[own] = np.cumsum(self.stroke_bytes()[own]) > cache.limit_bytes * share
        return marks

    def stroke_bytes(self) -> Indices:
        sizes: Indices = self.strokes["cells"] * self.strokes["cell_bytes"]
        return sizes

    def ready(self) -> AbstractContextManager[Indices]:
        """Pins what is there, and gives each cell's address or else 0."""
        return pinned_together(self.volumes, self._indices, self._counts)

    @contextmanager
    def loaded(self) -> Iterator[Indices]:
        with ExitStack() as pins:
            addresses = pins.enter_context(self.ready())
            if np.count_nonzero(addresses) < len(addresses):

                def load(lack: tuple[int, CachedVolume, Indices]) -> None:
                    _, volume, places = lack
                    addresses[places] = pins.enter_context(volume.pinned(self._indices[places]))

                for_each(load, self._lacks(addresses))
            yield addresses

    def absent(self) -> list[tuple[int, CachedVolume, Indices]]:
        """For each stroke that lacks cells: its place in `strokes`, its volume, and those chunks."""
        with self.ready() as addresses:
            return [(at, volume, self._indices[places]) for at, volume, places in self._lacks(addresses)]

    def draw(
        self,
        addresses: Indices,
        window: Rectangle,
        picture: Picture | None = None,
        holes: NDArray[np.int32] | None = None,
        cancelled: Callable[[], bool] = bool,
    ) -> None:
        """With the cells pinned. `holes` has a JOB's, and the window then starts on a block."""
        strokes, (left, top, right, bottom) = self.strokes, window
        tables = np.empty(9 * self._table_size, np.uint8)
        where = self._entries, addresses.ctypes.data, tables.ctypes.data
        missing = footprint.fill_tables(*self._strokes, *where, self._table_size)
        blocks = -(-(right - left) // BLOCK_WIDTH) * -(-(bottom - top) // BLOCK_HEIGHT)
        # Large tiles find neighbouring voxels in the processor's cache; many tiles let the threads finish together.
        side = 1 if self.view.scene.thickness else _SIDE if blocks > 8 * CORES * _SIDE**2 else 2
        target = (0, 0) if picture is None else (picture.ctypes.data, picture.shape[1])
        improvise = on_stroke(drawing.improvise) if missing else 0
        job = np.array((*window, side, *target, 0 if holes is None else holes.ctypes.data, improvise, 0), JOB)
        common = job.ctypes.data, *self._strokes
        memory = np.empty(
            (min(CORES, -(-blocks // side**2)), (WORK.itemsize + 8 * len(strokes)) // 64 + 2, 64), "u1"
        )
        first = (memory.ctypes.data + 63) & -64  # so that no vector lies across two cache lines

        def run(thread: int) -> None:
            while not cancelled() and drawing.draw(*common, first + thread * memory.strides[0]):
                stop_if_interrupted()

        for_each(run, range(len(memory)))

    def _lacks(self, addresses: Indices) -> list[tuple[int, CachedVolume, Indices]]:
        places = np.flatnonzero(addresses == 0)
        if not len(places):
            return []
        owners, starts = np.unique(
            np.searchsorted(np.cumsum(self._counts), places, "right"), return_index=True
        )
        parts = zip(owners.tolist(), np.split(places, starts[1:]), strict=True)
        return [(self._listed[owner], self.volumes[owner], part) for owner, part in parts]


def as_image(picture: Picture) -> Image:
    return picture.view(np.uint8).reshape(*picture.shape, 4)

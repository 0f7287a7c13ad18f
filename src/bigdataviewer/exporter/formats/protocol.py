"""What an output format offers. Shapes are z, y, x."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar, Protocol, Self

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.plan import Contents, Part
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import Element, Partition, View


class StoredLevel(Protocol):
    """One level of one view, while it is written."""

    def write(self, origin: Int3, voxels: Voxels) -> Iterator[int]:
        """Store a box of whole chunks, which only the level's edge may cut. Yields counts of chunks as it goes."""

    def read(self, start: Int3, stop: Int3) -> Voxels:
        """A box of what was written."""

    def close(self, shape: Int3) -> None:
        """`shape` has fewer planes than at first if an acquisition was ended early."""


class Sink(Protocol):
    """An open part."""

    def create_level(self, view: View, level: int, shape: Int3) -> StoredLevel: ...


class Format(Protocol):
    """A frozen dataclass, since it travels to a cluster's workers and its `repr` is part of their receipts."""

    suffix: ClassVar[str]
    """Ends the name of the file or folder that holds the voxels."""
    chunk_bits: ClassVar[int]
    """A default chunk holds up to 2 to this power of voxels. 0 means planes: no chunks, levels or partitions."""

    def fitted(self, contents: Contents, parts: Sequence[Part]) -> Self:
        """A copy that knows what it needs of the whole dataset. Raises if the format cannot hold that."""
        return self

    def open(self, path: Path, part: Part) -> AbstractContextManager[Sink]:
        """Create a part. If the block ends without an error, it is complete and on the disk."""

    def join(self, target: Path, parts: Mapping[Path, Part]) -> None:
        """Move finished parts into or beside `target`, and write what makes them one dataset.

        With an XML, `target` may exist. It then grows, and what it held can be read all the while.
        """

    def loader(self, target: Path, partitions: Sequence[Partition], views: Iterable[View]) -> Element | None:
        """The <ImageLoader> for what `join` made; None for a format without XML."""
        return None

    def recognises(self, path: Path) -> bool:
        """Whether it holds nothing but what this format writes, so that `overwrite` may delete it."""

"""What an output format offers. Shapes are z, y, x."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.plan import Part
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import Element, View


class StoredLevel(Protocol):
    """One level of one view, while it is written."""

    def write(self, origin: Int3, voxels: Voxels) -> Iterator[int]:
        """Store a box of whole chunks, which only the level's edge may cut. Yields counts of chunks as it goes."""

    def read(self, start: Int3, stop: Int3) -> Voxels:
        """A box of what was written."""

    def close(self) -> None: ...


class Sink(Protocol):
    """An open part."""

    def create_level(self, view: View, level: int, shape: Int3) -> StoredLevel: ...


class Format(Protocol):
    """A frozen dataclass, since it travels to a cluster's workers and its `repr` is part of their receipts."""

    @property
    def suffix(self) -> str:
        """Ends the name of the file or folder that holds the voxels."""

    def open(self, path: Path, part: Part) -> AbstractContextManager[Sink]:
        """Create a part. If the block ends without an error, it is complete and on the disk."""

    def join(self, target: Path, parts: Mapping[Path, Part]) -> None:
        """Move finished parts into or beside `target`, and write what makes them one dataset."""

    def loader(self, target: Path, parts: Sequence[Part]) -> Element:
        """The <ImageLoader> for what `join` made."""

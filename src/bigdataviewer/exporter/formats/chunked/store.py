"""What the formats that are folders of chunks have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from bigdataviewer.exporter.formats.chunked.folder import Folder, new_folder
from bigdataviewer.exporter.formats.chunked.levels import ChunkFiles
from bigdataviewer.exporter.formats.protocol import Format, Sink
from bigdataviewer.exporter.plan import Part, SetupPlan
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import View


class StoreFormat(Format):
    chunk_bits: ClassVar[int] = 18

    @contextmanager
    def open(self, path: Path, part: Part) -> Iterator[Sink]:
        with new_folder(path) as folder:
            yield _Store(self, folder, part)

    @abstractmethod
    def level(self, folder: Folder, plan: SetupPlan, view: View, level: int, shape: Int3) -> ChunkFiles: ...


@dataclass(frozen=True)
class _Store:
    format: StoreFormat
    folder: Folder
    part: Part

    def create_level(self, view: View, level: int, shape: Int3) -> ChunkFiles:
        return self.format.level(self.folder, self.part.setups[view[1]], view, level, shape)

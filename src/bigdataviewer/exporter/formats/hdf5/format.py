"""XML/HDF5 as a format: one file, or partitions and a master file that links to their levels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import h5py

from bigdataviewer import files
from bigdataviewer.exporter.formats.hdf5.file import H5File, new_h5_file
from bigdataviewer.exporter.formats.protocol import Format
from bigdataviewer.exporter.plan import Part
from bigdataviewer.exporter.pyramid.proposal import CHUNK_BITS
from bigdataviewer.spimdata import Element, Partition, View, hdf5_loader


@dataclass(frozen=True)
class Hdf5Format(Format):
    deflate: bool = True
    suffix: ClassVar[str] = ".h5"
    chunk_bits: ClassVar[int] = CHUNK_BITS

    def open(self, path: Path, part: Part) -> AbstractContextManager[H5File]:
        return new_h5_file(path, part.setups, self.deflate)

    def join(self, target: Path, parts: Mapping[Path, Part]) -> None:
        moves = {path: target.with_name(part.name) for path, part in parts.items()}
        if target not in moves.values():
            (draft := next(iter(parts)).with_suffix(".master")).unlink(missing_ok=True)
            setups = {setup: plan for part in parts.values() for setup, plan in part.setups.items()}
            with new_h5_file(
                draft, setups, self.deflate, target.read_bytes() if target.exists() else b""
            ) as master:
                master.link({view: part.name for part in parts.values() for view in part.volumes})
            moves[draft] = target
        for path, final in moves.items():
            if path.exists() or not final.exists():  # else an earlier attempt moved it
                files.replace(path, final)

    def loader(self, target: Path, partitions: Sequence[Partition], views: Iterable[View]) -> Element:
        return hdf5_loader(target, [partition for partition in partitions if partition.path != target])

    def recognises(self, path: Path) -> bool:
        try:
            if path.is_file() and not path.stat().st_size:
                return True
            with h5py.File(path, "r") as content:
                names = [name for name in content if name != "__DATA_TYPES__"]
                return all(re.fullmatch(r"[st]\d+", name) for name in names) and any(
                    f"{name}/resolutions" in content for name in names
                )
        except (OSError, RuntimeError, KeyError, ValueError):
            return False

"""XML/HDF5 as a format: one file, or partitions and a master file that links to their levels."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bigdataviewer.exporter.formats.hdf5.file import H5File, new_h5_file
from bigdataviewer.exporter.plan import Part
from bigdataviewer.spimdata import Element, Partition, hdf5_loader


@dataclass(frozen=True)
class Hdf5Format:
    deflate: bool
    suffix = ".h5"

    @contextmanager
    def open(self, path: Path, part: Part) -> Iterator[H5File]:
        with new_h5_file(path, part.setups, self.deflate) as file:
            yield file

    def join(self, target: Path, parts: Mapping[Path, Part]) -> None:
        if partitions := [part for part in parts.values() if part.name != target.name]:
            setups = {setup: plan for part in partitions for setup, plan in part.setups.items()}
            with new_h5_file(target, setups, self.deflate) as master:
                for part in partitions:
                    master.link(list(part.volumes), part.name)
        for path, part in parts.items():
            path.rename(target.with_name(part.name))

    def loader(self, target: Path, parts: Sequence[Part]) -> Element:
        partitions = [Partition(target.with_name(p.name), p.timepoints, tuple(p.setups)) for p in parts]
        return hdf5_loader(target, [partition for partition in partitions if partition.path != target])

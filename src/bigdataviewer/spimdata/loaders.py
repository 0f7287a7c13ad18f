"""<ImageLoader> elements: making new ones, and the partitions of an HDF5 dataset."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element


@dataclass(frozen=True)
class Partition:
    """A file with some timepoints of some setups. The mapped ids are those inside it, where they differ."""

    path: Path
    timepoints: tuple[int, ...]
    setups: tuple[int, ...]
    timepoints_mapped: tuple[int, ...] | None = None
    setups_mapped: tuple[int, ...] | None = None


def new_loader(format_name: str, **texts: object) -> Element:
    """An <ImageLoader> with one child per keyword."""
    loader = etree.Element("ImageLoader", format=format_name)
    for tag, value in texts.items():
        values.add(loader, tag, value)
    return loader


def add_path(parent: Element, tag: str, path: str | os.PathLike[str]) -> Element:
    """Append a path. It stays absolute in memory, and becomes relative when the XML is written."""
    return values.add(parent, tag, Path(os.path.abspath(path)).as_posix(), type="relative")


def hdf5_loader(path: str | os.PathLike[str], partitions: Iterable[Partition] = ()) -> Element:
    loader = new_loader("bdv.hdf5")
    add_path(loader, "hdf5", path)
    for partition in partitions:
        element = values.add(loader, "partition")
        add_path(element, "path", partition.path)
        write_ids(element, "timepoints", partition.timepoints, partition.timepoints_mapped)
        write_ids(element, "setups", partition.setups, partition.setups_mapped)
    return loader


def write_ids(partition: Element, tag: str, ids: tuple[int, ...], mapped: tuple[int, ...] | None) -> None:
    values.add(partition, tag, " ".join(map(str, ids)))
    if mapped is not None and mapped != ids:
        values.add(partition, f"{tag}Mapped", " ".join(map(str, mapped)))


def read_partition(element: Element, path: Path) -> Partition:
    timepoints, setups = (tuple(values.integers(element, tag)) for tag in ("timepoints", "setups"))

    def mapped(tag: str, count: int) -> tuple[int, ...] | None:
        found = values.find(element, tag)
        return None if found is None else tuple(values.integers(found, count=count))

    return Partition(
        path,
        timepoints,
        setups,
        mapped("timepointsMapped", len(timepoints)),
        mapped("setupsMapped", len(setups)),
    )

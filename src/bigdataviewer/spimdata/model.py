"""A dataset's XML."""

import copy
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self
from urllib.parse import urljoin

from lxml import etree

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import write_atomically
from bigdataviewer.geometry import Int3, Matrix
from bigdataviewer.spimdata import appearance, values
from bigdataviewer.spimdata.document import Element, new_root, parse_xml, read_xml, serialize
from bigdataviewer.spimdata.legacy import upgrade
from bigdataviewer.spimdata.loaders import Partition, read_partition
from bigdataviewer.spimdata.paths import Paths, is_url, path_elements
from bigdataviewer.spimdata.pruning import prune
from bigdataviewer.spimdata.redact import redact
from bigdataviewer.spimdata.registrations import Registrations, Transform, View, view_of, write_registration
from bigdataviewer.spimdata.setups import Setup, distinct_labels, read_setups, set_field, write_setups
from bigdataviewer.spimdata.timepoints import (
    Timing,
    read_timepoints,
    read_timing,
    spell_pattern,
    write_timepoints,
    write_timing,
)

IN_MEMORY = "data in memory"
"""The location of a dataset that is no single file or URL."""

IMAGES_FORMAT = "bigdataviewer.images"
"""Our own loader, which names any input of images."""
NETWORK_FORMATS = ("bdv.remote", "catmaid", "openconnectome")
"""The loaders that open no local file."""
_STORE_FORMATS = ("bdv.n5", "bdv.n5.s3", "bdv.multimg.zarr")
"""These take their paths from the URL of their XML. XML from a server may name only these two kinds."""

_OWN_SECTIONS = ("SequenceDescription", "ViewRegistrations")


class SpimData:
    """The element tree is the truth, and edits go straight into it, so what is not understood is never lost."""

    def __init__(self, root: Element, location: Path | str, *, keep_base: bool = True) -> None:
        if root.tag not in ("SpimData", "SequenceDescription"):
            kind = "holds viewer settings" if root.tag == "Settings" else f"has the root <{root.tag!s}>"
            raise BigDataViewerError(f"{location} is not a dataset: it {kind}, instead of <SpimData>")
        upgrade(root)
        self.location = location
        """An absolute `Path`, the URL that it came from, or some words for data in memory."""
        self._root = root
        self._keep_base = keep_base
        self._paths = Paths(location, values.find(root, "BasePath")) if isinstance(location, Path) else None
        sequence = values.child(root, "SequenceDescription")
        if lacking := [f"<{tag}>" for tag in ("ViewSetups", "Timepoints") if sequence.find(tag) is None]:
            raise values.problem(sequence, f"lacks {' and '.join(lacking)}")
        self._loader = values.find(sequence, "ImageLoader")
        self._setups, self._setup_elements = read_setups(values.child(sequence, "ViewSetups"))
        self.setups: Mapping[int, Setup] = MappingProxyType(self._setups)
        self.timepoints = read_timepoints(values.child(sequence, "Timepoints"))
        self.timing = read_timing(values.child(sequence, "Timepoints"))
        self._timepoint_set = frozenset(self.timepoints)
        self.missing_views = frozenset(map(view_of, sequence.iterfind("MissingViews/MissingView")))
        """Pairs of timepoint id and setup id."""
        section = values.find(root, "ViewRegistrations")
        self._registrations = Registrations(
            values.add(root, "ViewRegistrations") if section is None else section
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls(read_xml(path), _absolute(path))

    @classmethod
    def parse(cls, content: bytes, location: str | os.PathLike[str]) -> Self:
        """`location` is the file that relative paths start from, or the URL that `content` came from."""
        root = parse_xml(content, str(location))
        data = cls(root, location if isinstance(location, str) and is_url(location) else _absolute(location))
        if data._paths is None and data.loader_format not in (*NETWORK_FORMATS, *_STORE_FORMATS, None):
            raise BigDataViewerError(
                f"{location} names the format {data.loader_format!r}; XML from a server cannot point at local "
                f"files, so it must be one of {', '.join(NETWORK_FORMATS + _STORE_FORMATS)}"
            )
        return data

    @classmethod
    def new(
        cls,
        location: str | os.PathLike[str],
        *,
        setups: Iterable[Setup],
        timepoints: Iterable[int],
        registrations: Mapping[View, Matrix | Sequence[Transform]],
        missing_views: Iterable[View] = (),
        loader: Element | None = None,
        timing: Timing | None = None,
    ) -> Self:
        """Describe a dataset; nothing is written. In a list of transforms, the last acts first.

        A `location` that is a string is no file.
        """
        root = new_root("SpimData", str(location))
        root.set("version", "0.2")
        _reset_base(root)
        sequence = values.add(root, "SequenceDescription")
        if loader is not None:
            sequence.append(copy.deepcopy(loader))
        write_setups(values.add(sequence, "ViewSetups"), setups)
        write_timepoints(values.add(sequence, "Timepoints"), sorted(set(timepoints)))
        write_timing(values.child(sequence, "Timepoints"), timing or Timing())
        add_missing(sequence, missing_views)
        section = values.add(root, "ViewRegistrations")
        for view in sorted(registrations):
            given = registrations[view]
            write_registration(section, view, given if isinstance(given, Sequence) else [Transform(given)])
        nameless = isinstance(location, str) and (location == IN_MEMORY or is_url(location))
        return cls(root, str(location) if nameless else _absolute(location), keep_base=False)

    @cached_property
    def labels(self) -> Mapping[int, str]:
        """What to call each setup on screen. No two are the same."""
        return distinct_labels(self._setups)

    @cached_property
    def times(self) -> Mapping[int, float] | None:
        """Seconds, by timepoint id."""
        step, stamps = self.timing.step, self.timing.stamps
        if stamps.keys() >= self._timepoint_set:
            return MappingProxyType({id_: stamps[id_] for id_ in self.timepoints})
        return MappingProxyType({id_: id_ * step for id_ in self.timepoints}) if step else None

    # Views

    def has_view(self, timepoint: int, setup: int) -> bool:
        """Whether both ids exist and the view is not declared missing."""
        known = timepoint in self._timepoint_set and setup in self._setups
        return known and (timepoint, setup) not in self.missing_views

    def require(self, *, timepoint: int | None = None, setup: int | None = None) -> None:
        """Raise an error that lists the ids there are, unless the given ones are among them."""
        if timepoint is not None and not (
            isinstance(timepoint, Hashable) and timepoint in self._timepoint_set
        ):
            raise self._unknown("timepoint", timepoint, self.timepoints)
        if setup is not None and not (isinstance(setup, Hashable) and setup in self._setups):
            raise self._unknown("setup", setup, self._setups)

    def _unknown(self, kind: str, given: object, ids: Iterable[int]) -> BigDataViewerError:
        shown = repr(given) if isinstance(given, str) else given
        return BigDataViewerError(f"{self.location} has no {kind} {shown}; it has {list_ids(ids)}")

    def registration(self, timepoint: int, setup: int) -> Matrix:
        """Voxel to global, read-only. The identity for a view that has none, also if its ids are unknown."""
        return self._registrations.product((timepoint, setup))

    # Pixels

    @property
    def loader(self) -> Element:
        if self._loader is None:
            raise BigDataViewerError(
                f"{self.location} has no <ImageLoader>, so it does not say where its pixels are"
            )
        return self._loader

    @property
    def loader_format(self) -> str | None:
        """None without a loader. An old loader that we do not know goes by the name of its Java class."""
        if self._loader is None:
            return None
        return self._loader.get("format", self._loader.get("class", "")).strip()

    @property
    def is_remote(self) -> bool:
        """Whether the pixels are known to come from a server."""
        if self.loader_format in NETWORK_FORMATS or is_url(str(self.location)):
            return True
        return self.loader_format in (*_STORE_FORMATS, IMAGES_FORMAT) and not self.pixel_paths(most=1)

    def resolve_path(self, element: Element) -> Path:
        """Where a path element leads; the file need not exist. Warns if it was found beside the XML instead."""
        if self._paths is None:
            raise BigDataViewerError(f"{self.location} came from a server, so it cannot point at local files")
        return self._paths.resolve(element)

    @property
    def partitions(self) -> list[Partition]:
        elements = () if self._loader is None else self._loader.iterchildren("partition")
        return [read_partition(e, self.resolve_path(values.child(e, "path"))) for e in elements]

    def pixel_paths(self, most: int | None = None) -> list[Path]:
        """The local files and folders that the loader names, whether they exist or not."""
        if self._loader is None or self._paths is None:
            return []
        elements = islice(filter(self._paths.is_local, path_elements(self._loader)), most)
        return list(dict.fromkeys(self._paths.resolve(element, warn=False) for element in elements))

    # Edits

    def set_registration(self, timepoint: int, setup: int, transform: Transform) -> None:
        self.require(timepoint=timepoint, setup=setup)
        self._registrations.replace((timepoint, setup), transform)

    def add_transform(self, timepoint: int, setup: int, transform: Transform) -> None:
        """Add a transform that acts after those that the view has."""
        self.require(timepoint=timepoint, setup=setup)
        self._registrations.prepend((timepoint, setup), transform)

    def rename_setup(self, setup: int, name: str) -> None:
        self.require(setup=setup)
        set_field(self._setup_elements[setup], "name", name.strip())
        self._setups[setup] = replace(self._setups[setup], name=name.strip() or None)
        vars(self).pop("labels", None)

    def set_appearance(self, setup: int, **fields: Any) -> None:
        """Change `channel_name`, `color`, `display_range` or `labels`."""
        self._setups[setup] = replace(self._setups[setup], **fields)
        appearance.write(self._setup_elements[setup], self._setups[setup])

    def become(self, other: Self) -> None:
        """In one step, for the sources and threads that hold this object."""
        self.__dict__ = vars(other)

    # Copies

    def subset(
        self,
        *,
        timepoints: Iterable[int] | None = None,
        setups: Iterable[int] | None = None,
        also_missing: Iterable[View] = (),
        sizes_xyz: Mapping[int, Int3] | None = None,
    ) -> Self:
        """A copy with some of the views, under the same ids, and with the sizes of some setups corrected.

        Interest points go with their views. All other sections of other programs stay whole.
        """
        kept_timepoints = set(self.timepoints if timepoints is None else timepoints)
        kept_setups = set(self._setups if setups is None else setups)
        for timepoint in kept_timepoints:
            self.require(timepoint=timepoint)
        for setup in kept_setups:
            self.require(setup=setup)
        if not kept_timepoints or not kept_setups:
            raise BigDataViewerError(f"The selection leaves no view of {self.location}")
        root = self._copy()
        sequence = values.child(root, "SequenceDescription")
        add_missing(sequence, set(also_missing) - self.missing_views)
        prune(root, kept_timepoints, kept_setups)
        for element in sequence.iterfind("ViewSetups/ViewSetup"):
            if size := (sizes_xyz or {}).get(values.integer(element, "id")):
                set_field(element, "size", " ".join(map(str, size)))
        return type(self)(root, self.location, keep_base=self._keep_base)

    def with_loader(self, loader: Element, location: str | os.PathLike[str]) -> Self:
        """A copy for pixels that were written anew, to be saved at `location`, which becomes its base."""
        root = self._copy()
        etree.strip_elements(values.child(root, "SequenceDescription"), "ImageLoader")
        self._relocate(root, _absolute(location), keep_base=False)
        values.child(root, "SequenceDescription").insert(0, copy.deepcopy(loader))
        return type(self)(root, _absolute(location), keep_base=False)

    def _copy(self) -> Element:
        return copy.deepcopy(self._root.getroottree()).getroot()

    # Writing

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the XML atomically, over whatever is there."""
        write_atomically(path, self.to_bytes(path))

    def to_bytes(self, path: str | os.PathLike[str]) -> bytes:
        """The XML, with its paths spelled for a file at `path`."""
        root = self._copy()
        self._relocate(root, _absolute(path), keep_base=self._keep_base)
        return _tidy(root)

    def to_served_bytes(self, loader: Element) -> bytes:
        """The XML for a client: with another loader, and with nothing that tells of this machine's files."""
        root = copy.deepcopy(self._root)  # without the comments around it
        redact(root, _OWN_SECTIONS)
        _reset_base(root)
        values.child(root, "SequenceDescription").insert(0, copy.deepcopy(loader))
        return _tidy(root)

    def _relocate(self, root: Element, target: Path, *, keep_base: bool) -> None:
        if self._paths is not None:
            self._paths.rewrite(root, target, keep_base=keep_base)
        elif keep_base and self.loader_format in _STORE_FORMATS:
            stated = values.optional_text(root, "BasePath") or "."
            scheme, _, rest = str(self.location).partition(":")  # urljoin does not know s3:
            base = stated if is_url(stated) else scheme + urljoin(f"http:{rest}", stated).removeprefix("http")
            _reset_base(root, base.removesuffix("/") + "/")
        else:  # a server's idea of a base means nothing here
            _reset_base(root)


def list_ids(ids: Iterable[int]) -> str:
    """Ascending ids for a message: `0-2, 5`, cut short if that is long."""
    items = spell_pattern(ids).split(",")
    return ", ".join(items if len(items) <= 12 else [*items[:10], "…", items[-1]])


def _absolute(path: str | os.PathLike[str]) -> Path:
    given = Path(path)
    # As text, `link/..` would collapse to another folder than the one that the system opens.
    return given.parent.resolve() / given.name if ".." in given.parts else given.absolute()


def _reset_base(root: Element, url: str | None = None) -> None:
    for element in root.findall("BasePath"):
        root.remove(element)
    root.insert(0, values.add(root, "BasePath", url or ".", type="absolute" if url else "relative"))


def add_missing(sequence: Element, views: Iterable[View]) -> None:
    section = sequence.find("MissingViews")
    for timepoint, setup in sorted(views):
        if section is None:
            section = values.add(sequence, "MissingViews")
        values.add(section, "MissingView", timepoint=timepoint, setup=setup)


def _tidy(root: Element) -> bytes:
    """Indent our own sections. In those of other programs, even whitespace stays."""
    if not (root.text or "").strip():
        root.text = "\n  "
    for section in root:
        if section.tag in _OWN_SECTIONS:
            etree.indent(section, level=1)
        if not (section.tail or "").strip():
            section.tail = "\n" if section.getnext() is None else "\n  "
    return serialize(root)

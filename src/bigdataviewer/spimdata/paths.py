"""The paths in an XML: where they lead on this machine, and how to spell them from another folder."""

import os
import re
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from urllib.parse import quote, unquote

from bigdataviewer.errors import BigDataViewerWarning
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element

# Today's Java percent-encodes these; older versions and other programs do not.
_URI_TAGS = ("BasePath", "n5", "zarr")
# These hold a path even without a `type`.
_LOADER_TAGS = ("hdf5", "n5", "ims", "imagedirectory")
_REMOTE = re.compile(r"(?!file:)[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_FILE_URI = re.compile(r"file:(?://(?:localhost)?(?=/))?(?:/(?=[a-z]:))?", re.IGNORECASE)
_ABSOLUTE = re.compile(r"/|[a-z]:/", re.IGNORECASE)  # on any system, not only on this one
_MAX_TAIL = 8  # how many folders of a dead path are looked for beside the XML


def is_url(location: str) -> bool:
    return _REMOTE.match(location) is not None


def path_elements(scope: Element) -> Iterator[Element]:
    """The elements below `scope` that hold a path, also in loaders and sections that we do not know."""
    named = "".join(f" | descendant-or-self::ImageLoader/{tag}" for tag in _LOADER_TAGS)
    found = scope.xpath(
        f".//*[@type][normalize-space(@type)='relative' or normalize-space(@type)='absolute']{named}"
    )
    return (e for e in found if e.tag != "BasePath" and e.find("*") is None and not is_url(values.text(e)))


class Paths:
    """Resolves the paths of the XML file at `location`, whose <BasePath> is `base`."""

    def __init__(self, location: Path, base: Element | None) -> None:
        self._location = location
        self._base = base
        self.is_remote = base is not None and is_url(values.text(base))

    def resolve(self, element: Element, *, warn: bool = True) -> Path:
        """Where an element leads, or where it should if nothing is there."""
        written = values.text(element)
        if is_url(written) or (self.is_remote and _is_relative(element)):
            where = written if self._base is None or is_url(written) else values.text(self._base)
            raise values.problem(element, f"is at {where}; only local files can be read in this format")
        stated, found = self._search(element)
        if warn and found != stated:
            message = f"{self._location}: {stated} does not exist; using {found} instead"
            warnings.warn(message, BigDataViewerWarning, stacklevel=2)
        return Path(found)

    def rewrite(self, root: Element, target: Path, *, keep_base: bool) -> None:
        """Edit a copy of the document so that, saved as `target`, its paths lead where they do now.

        With `keep_base`, <BasePath> goes on naming the same folder. That also serves the paths that cannot be
        recognised as such, like those of BigStitcher's interest points.
        """
        if self.is_remote and keep_base:
            return
        folder = os.path.realpath(target.parent)
        base = self._base_folder if keep_base else folder
        for element in list(path_elements(root)):
            written = values.text(element)
            if _is_relative(element) and base == self._bases[0] and self._is_portable(element):
                continue
            stated, found = self._search(element)
            if (
                _is_relative(element)
                or found != stated
                or (not _ABSOLUTE.match(_spellings(element)[0]) and os.path.exists(found))
            ):
                _write_path(element, found, base, written.endswith("/"))
        element = values.find(root, "BasePath")
        if element is None:
            root.insert(0, element := root.makeelement("BasePath"))
        if _is_relative(element) or not element.text or base != self._bases[0] or not keep_base:
            _write_path(element, base, folder, False)

    def _is_portable(self, element: Element) -> bool:
        written = values.text(element)
        return "\\" not in written and not _ABSOLUTE.match(_spellings(element)[0])

    @cached_property
    def _folders(self) -> list[str]:
        """The XML's folder. Symbolic links can give it up to three readings."""
        parent = self._location.parent
        return list(
            dict.fromkeys(
                [os.path.realpath(parent), str(parent), os.path.dirname(os.path.realpath(self._location))]
            )
        )

    @cached_property
    def _bases(self) -> list[str]:
        """The readings of <BasePath>, those that exist first."""
        if self._base is None or self.is_remote:
            return self._folders
        readings = [_join(folder, text) for folder in self._folders for text in _spellings(self._base)]
        return sorted(dict.fromkeys(readings), key=lambda reading: not os.path.exists(reading))

    @cached_property
    def _base_is_dead(self) -> bool:
        absolute = self._base is not None and _ABSOLUTE.match(_spellings(self._base)[0])
        return bool(absolute) and not os.path.exists(self._bases[0])

    @cached_property
    def _base_folder(self) -> str:
        base = self._bases[0]
        if base.lower().endswith(".xml") and not os.path.isdir(base):  # some writers name the XML itself
            base = os.path.dirname(base)
        return base

    def _search(self, element: Element) -> tuple[str, str]:
        """The path that an element states, and the one to use: they differ if the dataset was moved."""
        spellings = _spellings(element)
        readings = [_join(base, text) for base in self._bases for text in spellings]
        for reading in readings:
            if os.path.exists(reading):
                return reading, reading
        stated = readings[0]
        if self._base_is_dead or _ABSOLUTE.match(spellings[0]):
            parts = [part for part in stated.replace("\\", "/").split("/")[1:] if part][-_MAX_TAIL:]
            for start in range(len(parts) + (element.tag == "imagedirectory")):
                if os.path.exists(beside := os.path.join(self._folders[0], *parts[start:])):
                    return stated, beside
        return stated, stated


def _is_relative(element: Element) -> bool:
    return element.get("type", "").strip() == "relative"


def _spellings(element: Element) -> list[str]:
    """What an element's text can mean, with forward slashes, the likelier reading first."""
    written = values.text(element).replace("\\", "/")
    prefix = _FILE_URI.match(written)
    written = written[prefix.end() :] if prefix else written
    if prefix or element.tag in _URI_TAGS:
        decoded = unquote(written)
        if decoded != written and decoded.isprintable():
            return [decoded, written]
    return [written]


def _join(folder: str, path: str) -> str:
    """`..` is collapsed as text, since a base can be a file, as in `a.xml/../a.h5`."""
    return os.path.normpath(path if _ABSOLUTE.match(path) else os.path.join(folder, path))


def _write_path(element: Element, path: str, start: str, is_folder: bool) -> None:
    try:
        # A drive or a share of another system would pass for a folder here.
        if not os.path.isabs(path) or path.startswith("//") or not os.path.isabs(start):
            raise ValueError
        parent, name = os.path.split(path)
        kind, spelled = "relative", os.path.relpath(os.path.join(os.path.realpath(parent), name), start)
    except ValueError:  # also what Windows raises for two drives
        kind, spelled = "absolute", path
    spelled = spelled.replace(os.sep, "/") + "/" * is_folder
    if element.tag in _URI_TAGS:
        spelled = re.sub(r"""[\s"#%<>?\[\]^`{|}]""", lambda match: quote(match[0]), spelled)
    element.set("type", kind)
    values.set_text(element, spelled)

"""The paths in an XML: where they lead on this machine, and how to spell them from another folder."""

import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from urllib.parse import quote, unquote

from bigdataviewer.errors import BigDataViewerWarning
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element

# Today's Java percent-encodes these when they are relative; older versions and other programs do not.
_URI_TAGS = ("BasePath", "n5", "zarr")
_NOT_IN_URI = re.compile(r'[\s"#%:<>?\[\]^`{|}]')
# In a loader, these hold a path even without a `type`.
_LOADER_TAGS = ("hdf5", "n5", "zarr", "ims", "imagedirectory")
_TYPED = "descendant::*[@type][normalize-space(@type) = 'relative' or normalize-space(@type) = 'absolute']"
_URL = re.compile(r"(?!file:)[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_FILE_URI = re.compile(r"file:(?://(?:localhost)?(?=/))?(?:/(?=[a-z]:))?", re.IGNORECASE)
_ABSOLUTE = re.compile(r"/|[a-z]:/", re.IGNORECASE)  # on any system, not only on this one
_MAX_TAIL = 8  # how many folders of a dead path are looked for beside the XML


def is_url(location: str) -> bool:
    return _URL.match(location) is not None


def path_elements(scope: Element) -> list[Element]:
    """The elements below `scope` that hold a local path, also in loaders and sections that we do not know."""
    named = (
        element for loader in scope.iter("ImageLoader") for element in loader.iterchildren(*_LOADER_TAGS)
    )
    return [
        element
        for element in dict.fromkeys([*named, *scope.xpath(_TYPED)])
        if element.tag != "BasePath" and element.find("*") is None and not is_url(values.text(element))
    ]


class Paths:
    """Resolves the paths of the XML file at `location`, whose <BasePath> is `base`."""

    def __init__(self, location: Path, base: Element | None) -> None:
        self._location = location
        self._base = base
        self._warned = False
        self._remote_base = values.text(base) if base is not None and is_url(values.text(base)) else None

    def is_local(self, element: Element) -> bool:
        return not is_url(values.text(element)) and (self._remote_base is None or _is_absolute(element))

    def resolve(self, element: Element, *, warn: bool = True) -> Path:
        """Where an element leads, or where it should if nothing is there."""
        if not self.is_local(element):
            where = values.text(element) if is_url(values.text(element)) else self._remote_base
            where = re.sub(r"(?<=://)[^/]*@|\?.*", "", str(where))  # a login or a token
            raise values.problem(element, f"is at {where}; this format is read from local files only")
        stated, found = self._search(element)
        if warn and found != stated and not self._warned:
            self._warned = True  # a moved dataset can have thousands of files
            message = f"{self._location}: {stated} does not exist; using {found} instead"
            warnings.warn(message, BigDataViewerWarning, stacklevel=2)
        return Path(found)

    def rewrite(self, root: Element, target: Path, *, keep_base: bool) -> None:
        """Edit a copy of the document so that, saved as `target`, its paths lead where they do now.

        With `keep_base`, <BasePath> goes on naming the same folder. That also serves the paths that cannot be
        recognised as such, like those of BigStitcher's interest points.
        """
        if self._remote_base and keep_base:
            return
        elements = [element for element in path_elements(root) if self.is_local(element)]
        old_base = self._working_base(elements)
        # Of a link and the file behind it, the one that is nearer to the data counts.
        homes = (os.path.realpath(target.parent), os.path.dirname(os.path.realpath(target)))
        folder = min(homes, key=lambda home: len(_relative_path(old_base, home) or old_base))
        base = old_base if keep_base else folder
        if base.lower().endswith(".xml") and not os.path.isdir(base):  # some writers name the XML itself
            base = os.path.dirname(base)
        for element in elements:
            if base != old_base or not _is_portable(element):
                self._rewrite_element(element, base)
        stated = values.find(root, "BasePath")
        if stated is None:
            root.insert(0, stated := values.add(root, "BasePath"))
        if not (keep_base and _is_absolute(stated) and base == self._bases[0]):
            _write_path(stated, base, folder)

    def _rewrite_element(self, element: Element, base: str) -> None:
        stated, found = self._search(element)
        exists = os.path.exists(found)
        if not _is_relative(element):
            if exists and (found != stated or not _is_absolute(element)):
                _write_path(element, found, base)
        # In another program's section, something of the type "relative" need not be a path at all.
        elif (exists and values.text(element)) or next(
            element.iterancestors("ImageLoader"), None
        ) is not None:
            _write_path(element, found, base)

    @cached_property
    def _folders(self) -> list[str]:
        """The XML's folder. Symbolic links can give it up to three readings."""
        parent, real = self._location.parent, os.path.realpath(self._location)
        return list(dict.fromkeys([os.path.realpath(parent), str(parent), os.path.dirname(real)]))

    @cached_property
    def _bases(self) -> list[str]:
        """The readings of <BasePath>, those that exist first."""
        if self._base is None or self._remote_base:
            return self._folders
        readings = [_join(folder, text) for folder in self._folders for text in _spellings(self._base)]
        readings += [os.path.dirname(reading) for reading in readings if os.path.isfile(reading)]
        return sorted(dict.fromkeys(readings), key=lambda reading: not os.path.exists(reading))

    @cached_property
    def _moved_bases(self) -> list[str]:
        """What can stand in for an absolute <BasePath> that does not exist."""
        if self._base is None or not _is_absolute(self._base) or os.path.exists(self._bases[0]):
            return []
        folders = [*filter(os.path.isdir, self._beside(self._bases[0])), self._folders[0]]
        return folders if not self._bases[0].lower().endswith(".xml") else [str(self._location), *folders]

    def _working_base(self, elements: list[Element]) -> str:
        """The reading of the base under which the files are."""
        relative = [text for element in elements if not _is_absolute(element) for text in _spellings(element)]
        for base in [*self._bases, *self._moved_bases]:
            if any(os.path.exists(_join(base, text)) for text in relative):
                return base
        return self._bases[0]

    def _search(self, element: Element) -> tuple[str, str]:
        """The path that an element states, and the one to use: they differ if the dataset was moved."""
        spellings = _spellings(element)
        stated = _join(self._bases[0], spellings[0])
        for reading in (_join(base, text) for base in self._bases for text in spellings):
            if os.path.exists(reading):
                return reading, reading
        if _is_absolute(element):
            guesses = [guess for text in spellings for guess in self._beside(text)]
            guesses += self._folders[:1] * (element.tag == "imagedirectory")
        else:
            guesses = [_join(base, text) for base in self._moved_bases for text in spellings]
            if not _is_relative(element):  # Java takes it from the working directory
                guesses.append(os.path.abspath(spellings[0]))
        return stated, next(filter(os.path.exists, guesses), stated)

    def _beside(self, dead: str) -> Iterator[str]:
        """The endings of a path, longest first, put into the XML's folder."""
        parts = [part for part in re.split(r"[/\\]", dead)[1:] if part not in ("", ".", "..")][-_MAX_TAIL:]
        return (os.path.join(self._folders[0], *parts[start:]) for start in range(len(parts)))


def _is_relative(element: Element) -> bool:
    """By its `type`, which the text can contradict."""
    return element.get("type", "").strip() == "relative"


def _is_absolute(element: Element) -> bool:
    """By its text."""
    return _ABSOLUTE.match(_spellings(element)[0]) is not None


def _is_portable(element: Element) -> bool:
    return _is_relative(element) and not _is_absolute(element) and "\\" not in values.text(element)


def _spellings(element: Element) -> list[str]:
    """What an element's text can mean, with forward slashes, the likeliest first."""
    written = values.text(element).replace("\\", "/")
    prefix = _FILE_URI.match(written)
    texts = [written[prefix.end() :] if prefix else written]
    if prefix or (element.tag in _URI_TAGS and not _ABSOLUTE.match(written)):
        decoded = unquote(texts[0])
        if "\0" not in decoded and "\ufffd" not in decoded:
            texts.insert(0, decoded)
    literal = values.text(element)
    # Outside Windows a name can hold a backslash.
    if os.sep == "/" and "\\" in literal and (literal.startswith("/") or not _ABSOLUTE.match(texts[0])):
        texts.insert(0 if literal.startswith("/") else len(texts), literal)
    # macOS takes é in one code point or two for the same name; other systems do not.
    if not texts[0].isascii():
        texts += [unicodedata.normalize("NFC", texts[0]), unicodedata.normalize("NFD", texts[0])]
    return list(dict.fromkeys(texts))


def _join(folder: str, path: str) -> str:
    """`..` is collapsed as text, since a base can be a file, as in `a.xml/../a.h5`."""
    return os.path.normpath(path if _ABSOLUTE.match(path) else os.path.join(folder, path))


def _write_path(element: Element, path: str, start: str) -> None:
    relative = _relative_path(path, start)
    spelled = (relative or path).replace(os.sep, "/")
    if relative and element.tag in _URI_TAGS:
        spelled = _NOT_IN_URI.sub(lambda match: quote(match[0]), spelled)
    # Java drops the last part of a base that does not end in a slash.
    if (element.tag == "BasePath" and spelled != ".") or values.text(element).endswith("/"):
        spelled = spelled.removesuffix("/") + "/"
    element.set("type", "relative" if relative else "absolute")
    values.set_text(element, spelled)


def _relative_path(path: str, start: str) -> str | None:
    """None if they are on different drives, or if either is a Windows path and this is not Windows."""
    if not all(os.path.isabs(each) and not each.startswith("//") for each in (path, start)):
        return None
    parent, name = os.path.split(path)
    try:
        return os.path.relpath(os.path.join(os.path.realpath(parent), name), start)
    except ValueError:
        return None

"""Values in XML elements. A bad one raises an error that names the file, the line and the element.

The readers take an element and, optionally, the tag of the child that holds the value, or "@name" for an
attribute. Whitespace and comments around a value do not count, and neither does the locale.
"""

import re
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from lxml import etree

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Matrix, as_affine
from bigdataviewer.spimdata.document import Element, document_name

N = TypeVar("N", int, float)

_WHOLE = re.compile(r"([+-]?[0-9]{1,18})(?:\.0*)?")  # scripts often write sizes as 512.0


def place(element: Element) -> str:
    """The start of a message about an element."""
    line = f", line {element.sourceline}" if element.sourceline else ""
    return f"{document_name(element)}{line}: <{element.tag!s}>"


def problem(element: Element, cause: str) -> BigDataViewerError:
    """An error to raise. `cause` continues a sentence whose subject is the element."""
    return BigDataViewerError(f"{place(element)} {cause}")


def quoted(value: str) -> str:
    """A piece of the input, fit for a one-line message."""
    return repr(value if len(value) <= 40 else value[:40] + "…")


def find(parent: Element, tag: str) -> Element | None:
    """The only child with this tag, if any."""
    found = None
    for element in parent.iterchildren(tag):
        if found is not None:
            raise problem(element, f"appears twice in <{parent.tag!s}>; keep one")
        found = element
    return found


def child(parent: Element, tag: str) -> Element:
    found = find(parent, tag)
    if found is None:
        raise problem(parent, f"lacks <{tag}>")
    return found


def text(element: Element, key: str | None = None) -> str:
    return _locate(element, key)[1]


def optional_text(parent: Element, tag: str) -> str | None:
    """None if the child is absent or empty."""
    found = find(parent, tag)
    return None if found is None else text(found) or None


def integer(element: Element, key: str | None = None) -> int:
    holder, value = _locate(element, key)
    return _whole(holder, value, key)


def integers(element: Element, key: str | None = None, *, count: int | None = None) -> list[int]:
    holder, value = _locate(element, key)
    return _counted(holder, [_whole(holder, word, key) for word in value.split()], count)


def number(element: Element, key: str | None = None) -> float:
    return numbers(element, key, count=1)[0]


def numbers(element: Element, key: str | None = None, *, count: int | None = None) -> list[float]:
    holder, value = _locate(element, key)
    words = value.split()
    if "," in value:
        word = quoted(next(word for word in words if "," in word))
        raise problem(holder, f"has a comma in {word}; write decimal points, and spaces between numbers")
    try:
        if "_" in value:  # Python would read 1_0 as 10
            raise ValueError
        return _counted(holder, list(map(float, words)), count)
    except ValueError:
        word = quoted(next(word for word in words if not _is_number(word)))
        raise problem(holder, f"has {word}, which is not a number") from None


def affine(element: Element, key: str | None = None) -> Matrix:
    holder = _locate(element, key)[0]
    return as_affine(numbers(element, key, count=12), place(holder))


def add(parent: Element, tag: str, value: object = None, /, **attributes: object) -> Element:
    """Append a child, with `value` as its text."""
    try:
        element = etree.SubElement(parent, tag, {key: str(item) for key, item in attributes.items()})
    except ValueError as error:
        raise BigDataViewerError(f"{quoted(tag)} cannot be the name of an XML element: {error}") from error
    if value is not None:
        set_text(element, str(value))
    return element


def remove(element: Element) -> None:
    if (parent := element.getparent()) is not None:
        parent.remove(element)


def set_text(element: Element, value: str) -> None:
    """Replace an element's value, and keep the comments in it."""
    try:
        etree.Element("probe").text = value  # a failed assignment would erase the old text
    except ValueError as error:
        raise BigDataViewerError(f"{quoted(value)} has a character that XML cannot hold") from error
    element.text = value
    for inner in element:
        inner.tail = None


def spell(values: Iterable[float]) -> str:
    """Floats as text that reads back exactly."""
    return " ".join(repr(float(value)) for value in values)


def spell_affine(matrix: Matrix) -> str:
    return spell(np.asarray(matrix)[:3].ravel().tolist())


def _locate(element: Element, key: str | None) -> tuple[Element, str]:
    """The element that holds a value, and the value."""
    if key is not None:
        if key[0] == "@":
            value = element.get(key[1:])
            if value is None:
                raise problem(element, f"lacks the attribute {key[1:]}")
            return element, value.strip()
        element = child(element, key)
    value = element.text or ""
    if len(element):
        value += "".join(inner.tail or "" for inner in element)
    return element, value.strip()


def _whole(holder: Element, word: str, key: str | None) -> int:
    if match := _WHOLE.fullmatch(word):
        return int(match[1])
    label = f"{key[1:]}=" if key and key[0] == "@" else ""
    raise problem(holder, f"has {label}{quoted(word)}, which is not a whole number")


def _counted(holder: Element, values: list[N], count: int | None) -> list[N]:
    if count is not None and len(values) != count:
        raise problem(holder, f"has {len(values)} numbers instead of {count}")
    return values


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return "_" not in word

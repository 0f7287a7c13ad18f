"""What may leave this machine."""

import re
from collections.abc import Collection

from lxml import etree

from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element
from bigdataviewer.spimdata.paths import path_elements

# The folders of an absolute path within any text. Importers put such paths into names and attributes.
_FOLDERS = re.compile(r"(?<![\w./\\])(?:file:/|[A-Za-z]:[\\/]|\\\\|(?<!:)//|~?/(?![\s/]))[^\n\"]*[\\/]")


def without_folders(text: str) -> str:
    return _FOLDERS.sub("", text)


def redact(root: Element, sections: Collection[str]) -> None:
    """Remove all that can tell of the file system: other sections, the loader, comments, the folders of paths."""
    for section in list(root):
        if section.tag not in sections:
            root.remove(section)
    etree.strip_elements(root, "ImageLoader", etree.Comment, etree.ProcessingInstruction, with_tail=False)
    for element in path_elements(root):
        values.set_text(element, re.split(r"[/\\]", values.text(element))[-1])
    for element in root.iter():
        element.text = element.text and without_folders(element.text)
        element.tail = element.tail and without_folders(element.tail)
        for key, value in element.items():
            element.set(key, without_folders(value))

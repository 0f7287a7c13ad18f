"""`NAME.settings.xml`, in the layout of Java BigDataViewer."""

import os
from collections.abc import Collection
from pathlib import Path

import numpy as np

from bigdataviewer.display.settings import layout
from bigdataviewer.display.settings.reading import apply_settings
from bigdataviewer.display.settings.writing import settings_bytes
from bigdataviewer.display.state import ViewerState
from bigdataviewer.files import write_atomically
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element, parse_xml, read_xml, serialize
from bigdataviewer.spimdata.paths import is_url

__all__ = [
    "SUFFIX",
    "apply_settings",
    "find_settings",
    "reset_manual_transforms",
    "save_settings",
    "settings_path",
]

SUFFIX = ".settings.xml"


def settings_path(data: Path) -> Path:
    """`fly.xml` has `fly.settings.xml`. `fly.tif` has `fly.tif.settings.xml`, as its export may lie beside it."""
    return data.with_name((data.stem if data.suffix.lower() == ".xml" else data.name) + SUFFIX)


def find_settings(location: Path | str) -> Element | None:
    """The settings that belong to the dataset at a path or URL, if it has any."""
    if isinstance(location, Path):
        path = settings_path(location)
        return read_xml(path) if os.path.exists(path) else None
    if not is_url(location):
        return None
    from bigdataviewer.backends.network.remote import fetch_settings

    content = fetch_settings(location)
    return None if content is None else parse_xml(content, f"The settings of {location}")


def save_settings(state: ViewerState, path: str | os.PathLike[str]) -> None:
    write_atomically(path, settings_bytes(state))


def reset_manual_transforms(path: Path, setups: list[int], moved: Collection[int]) -> None:
    """For when the transforms of some of a dataset's setups have become registrations, and must not act twice."""
    root = read_xml(path)
    pairs = zip(layout.setups_by_position(root, setups), root.findall(layout.TRANSFORMS), strict=False)
    stale = [
        e
        for setup, e in pairs
        if setup in moved and not np.array_equal(values.affine(e, "affine"), np.eye(4))
    ]
    for element in stale:
        layout.put(element, affine=values.spell_affine(np.eye(4)))
    if stale:
        write_atomically(path, serialize(root))

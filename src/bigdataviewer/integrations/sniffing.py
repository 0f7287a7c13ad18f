"""Telling a dataset's XML from any other, for programs that offer each file to all their readers."""

import os
from typing import Any


def is_dataset_xml(path: Any) -> bool:
    if not isinstance(path, str | os.PathLike) or not str(path).lower().endswith(".xml"):
        return False
    try:
        with open(path, "rb") as file:
            return b"<SpimData" in file.read(4096).replace(b"\0", b"")  # also in UTF-16
    except OSError:
        return False

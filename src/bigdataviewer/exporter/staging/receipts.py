"""Partitions that outlive an interrupted cluster export.

Each attempt at a partition writes a file or folder with a name of its own, so a worker that was given up for dead
cannot disturb its successor. When that is on the disk, a receipt follows, with the options and a checksum of every box
of input that was read. Names and times would not show that the data behind a dask array has changed.
"""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from isal.isal_zlib import crc32

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.disk import discard
from bigdataviewer.exporter.formats.protocol import Format
from bigdataviewer.exporter.parts import write_part
from bigdataviewer.exporter.plan import Part
from bigdataviewer.exporter.progress import Reporter
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import View

_LAYOUT = 1
"""Raise this when the same plan and input would give other voxels."""


@contextmanager
def run_in(folder: Path) -> Iterator[Path]:
    """Yield a token file. Workers go on only while they can see it."""
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.run"):
        old.unlink()
    for file in folder.glob("*/*"):
        if not file.with_suffix(".json").exists():
            with suppress(OSError):
                discard(file)
    token = folder / f"{uuid.uuid4().hex}.run"
    token.touch()
    try:
        yield token
    finally:
        token.unlink(missing_ok=True)


def provide(plan: Part, format: Format, token: Path) -> str:
    """On a worker: find or write the partition, and give its name in the folder `plan.name` beside the token."""
    _require(token)
    folder = token.with_name(plan.name)
    folder.mkdir(exist_ok=True)
    suffix = Path(plan.name).suffix
    for receipt in folder.glob("*.json"):
        if _still_holds(receipt, plan, format):
            return receipt.with_suffix(suffix).name
    _require(token)
    for outdated in folder.glob("*.json"):
        discard(outdated.with_suffix(suffix))
        outdated.unlink(missing_ok=True)
    file = folder / f"{uuid.uuid4().hex}{suffix}"
    boxes: list[Any] = []

    def read_and_note(view: View, start: Int3, stop: Int3) -> Voxels:
        voxels = plan.volumes[view].read(start, stop)
        boxes.append((view, start, stop, crc32(voxels.data)))
        return voxels

    noting = {view: replace(v, reader=partial(read_and_note, view)) for view, v in plan.volumes.items()}
    try:
        write_part(
            file, replace(plan, volumes=noting), format, Reporter(lambda _: _require(token), plan.voxels)
        )
        content = {"recipe": _recipe(plan, format), "bytes": _size(file), "boxes": boxes}
        file.with_suffix(".json").write_text(json.dumps(content), encoding="ascii")
    except BaseException:
        with suppress(OSError):
            discard(file)
        raise
    return file.name


def _still_holds(receipt: Path, plan: Part, format: Format) -> bool:
    try:
        content = json.loads(receipt.read_bytes())
        size = _size(receipt.with_suffix(Path(plan.name).suffix))
    except (OSError, ValueError):  # cut off by a kill
        return False
    return (content["recipe"], content["bytes"]) == (_recipe(plan, format), size) and all(
        crc32(plan.volumes[tuple(view)].read(tuple(start), tuple(stop)).data) == checksum
        for view, start, stop, checksum in content["boxes"]
    )


def _size(path: Path) -> int:
    return sum(map(_size, path.iterdir())) if path.is_dir() else path.stat().st_size


def _recipe(plan: Part, format: Format) -> str:
    return repr(
        (_LAYOUT, format, plan.setups, [(view, v.shape, v.dtype) for view, v in plan.volumes.items()])
    )


def _require(token: Path) -> None:
    if not token.exists():
        raise BigDataViewerError(
            f"A worker cannot see {token.parent}; every worker must reach the output folder under the same path"
        )

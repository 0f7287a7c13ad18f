"""What OME's and Micro-Manager's sets of files share: from a table of planes to an image."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer.backends.tiff.table import PlaneTable
from bigdataviewer.images.image import Image
from bigdataviewer.images.metadata import with_samples
from bigdataviewer.images.stacks import stack_image


def table_image(table: PlaneTable, path: Path, alone: bool, **description: Any) -> Image | None:
    """With `alone`, only the frames, channels and slices that have a plane in `path`; None if there are none."""
    channels, times = description.pop("channels", ()), description.pop("times", None)
    if alone:
        own = table.places[..., 0] == table.files.number(path)
        if not own.any():
            return None
        t, c, z = (np.unique(along) for along in np.nonzero(own))
        table = replace(table, places=table.places[np.ix_(t, c, z)])
        channels, times = channels and [channels[i] for i in c], times and [times[i] for i in t]
    finest, *coarser = table.pyramid()
    stored = finest.stored.repeat(finest.samples, axis=1)
    notes = list(description.pop("notes", ()))
    if not stored.all():
        absent = table.files.absent
        cause = (
            f"{len(absent)} of its files, such as {absent[0].name}, are absent"
            if absent
            else "it ends early, or lacks a file"
        )
        notes.append(
            f"{path} lacks planes: {cause}. Views without any are missing, and reading the others fails there"
        )
    return stack_image(
        finest,
        str(path),
        coarser=coarser,
        channels=with_samples(channels, finest.samples, finest.dtype),
        times=times,
        missing=frozenset((t, c) for t, c in np.argwhere(~stored.any(axis=2)).tolist()),
        notes=notes,
        stamps=table.files.stamps,
        **description,
    )

"""Plugins > BigDataViewer > Import Fused Volume."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.dataset import Dataset
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.commands.imported import import_image
from bigdataviewer.fiji.commands.locations import (
    GRID_FIELD,
    grid_of,
    location_field,
    required_location,
    status_of,
)
from bigdataviewer.fiji.images.hyperstack import Hyperstack, select, with_display
from bigdataviewer.fiji.jvm.java import JavaObject
from bigdataviewer.geometry import Int3
from bigdataviewer.images import Channel
from bigdataviewer.processing.fused_images import fused_images
from bigdataviewer.spimdata import parse_pattern

_FORM = Form(
    "Import Fused Volume",
    [
        location_field("xml", "xml file"),
        GRID_FIELD,
        Field("timepoints", "timepoint ids (empty for all)", "", remembered=False),
        Field("setups", "setup ids (empty for all)", "", remembered=False),
        Field("downsampling", "downsampling", 1.0),
        Field("fusion", "fusion", "blend", choices=("blend", "mean", "max")),
        Field("interpolation", "interpolation", "linear", choices=("linear", "nearest")),
        Field("preserve_anisotropy", "preserve anisotropy", False),
    ],
    status=lambda values: status_of(values["xml"]),
)


def run(prompt: Prompt) -> None:
    prompt.ask(_FORM, _import).show()


def _import(values: Values) -> JavaObject:
    location = required_location(values, "xml")
    return import_image(location, partial(_fuse, values), virtual=True, grid=grid_of(values))


def _fuse(values: Values, data: Dataset) -> Hyperstack:
    if not values["downsampling"] > 0:
        raise BigDataViewerError(f"downsampling must be more than 0, not {values['downsampling']:g}")
    timepoints, setups = (
        list(parse_pattern(values[key], key)) if values[key].strip() else None
        for key in ("timepoints", "setups")
    )
    image = fused_images(
        data,
        timepoints=timepoints,
        setups=setups,
        voxel_size_xyz="native" if values["preserve_anisotropy"] else None,
        downsampling=values["downsampling"],
        interpolation=values["interpolation"],
        fusion=values["fusion"],
    )[0]

    def read(frame: int, channel: int, start: Int3, out: Voxels) -> None:
        """Past the cache, which is left to the views' own chunks."""
        volume: Any = image.levels(frame, channel)[0].volume
        out[...] = (
            0 if (frame, channel) in image.missing else volume.read(start, np.add(start, out.shape).tolist())
        )

    hyperstack = replace(
        select(image, None, None, 0), title=f"{PurePath(data.location).name} fused", read=read
    )
    leads = [_first_of(image.channel(index), data, setups) for index in range(image.shape[1])]
    return with_display(
        hyperstack, data, leads, image.ids[0], estimate=True, among=setups or list(data.setups)
    )


def _first_of(channel: Channel, data: Dataset, setups: Sequence[int] | None) -> int:
    """The setup whose looks a fused channel takes."""

    def unlike(id_: int) -> list[bool]:
        setup = data.setups[id_]
        attribute = setup.attributes.get("channel")
        return [
            setup.labels != channel.labels,
            attribute != channel.attribute,
            setup.channel_name != channel.name,
        ]

    return min(setups or data.setups, key=unlike)

"""Giving images their places in a new dataset: ids, names, attributes and registrations."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.arrays import ArrayInput
from bigdataviewer.exporter.inputs.volume import Volume, exported_type
from bigdataviewer.exporter.options import checked_voxel_size, natural
from bigdataviewer.exporter.plan import Contents
from bigdataviewer.exporter.recognising import input_name, open_images
from bigdataviewer.exporter.streamed import StreamedInput
from bigdataviewer.geometry import Int3, Matrix, as_affine, invert, scaling, translation
from bigdataviewer.spimdata import Attribute, Setup, SpimData, View


@dataclass(frozen=True, eq=False)
class ExportView:
    """An image and its place in the dataset that `export` writes.

    `data` is anything that `export` takes. Further frames take the timepoint ids that follow `timepoint`, and further
    channels the setup ids that follow `setup`. Name, voxel size, unit and attributes belong to the setup, so one of
    its views can state them for all.
    """

    data: Any
    _: KW_ONLY
    timepoint: int = 0
    setup: int = 0
    name: str | None = None
    voxel_size_xyz: Sequence[float] | None = None
    unit: str | None = None
    registration: ArrayLike | None = None
    """Voxel to global, 3×4 or 4×4, calibration included. The default scales by the voxel size."""
    attributes: Mapping[str, int | str] | None = None
    """Such as `{"angle": 45, "channel": "GFP"}`. A number is both id and name; names get ids as they appear."""


@dataclass(frozen=True, eq=False)
class _Placed:
    """One frame and channel of an `ExportView`."""

    given: ExportView
    image: StreamedInput
    channel: int
    volume: Volume


def new_contents(
    data: Any, xml: Path, axes: str | None, voxel_size_xyz: Sequence[float] | None, unit: str | None
) -> Contents:
    """Describe the dataset for one image, an `ExportView`, or a list of either."""
    placed = _place(data if isinstance(data, list | tuple) else [data], axes)
    by_setup: dict[int, dict[View, _Placed]] = {}
    for view in sorted(placed):
        by_setup.setdefault(view[1], {})[view] = placed[view]
    ids = _attribute_ids([_attributes(one) for one in placed.values()])
    setups = []
    registrations: dict[View, Matrix] = {}
    for id_, views in by_setup.items():
        members = list(views.values())
        stated = _agreed(id_, "voxel size", [m.given.voxel_size_xyz for m in members], voxel_size_xyz)
        setups.append(_setup(id_, members, stated, unit, ids))
        registrations |= {view: _registration(one, stated) for view, one in views.items()}
    timepoints = sorted({timepoint for timepoint, _ in placed})
    missing = [view for view in product(timepoints, by_setup) if view not in placed]
    for view in missing:  # Java wants a registration even for these
        registrations[view] = registrations[next(iter(by_setup[view[1]]))]
    description = SpimData.new(
        xml, setups=setups, timepoints=timepoints, registrations=registrations, missing_views=missing
    )
    volumes = {view: one.volume for view, one in placed.items()}
    files = {one.image.hdf5_file for one in placed.values() if isinstance(one.image, ArrayInput)}
    return Contents(description, volumes, source_files=[file for file in files if file])


def _place(items: Sequence[Any], axes: str | None) -> dict[View, _Placed]:
    if not items:
        raise BigDataViewerError("There is nothing to export: the list is empty")
    placed: dict[View, _Placed] = {}
    free_setup = 0
    for item in items:
        given = item if isinstance(item, ExportView) else ExportView(item, setup=free_setup)
        setup = natural(given.setup, "A setup id")
        images = open_images(given.data, axes)
        for series, image in enumerate(images):
            tile = {"tile": series} if len(images) > 1 else {}
            part = replace(given, setup=setup, attributes={**tile, **(given.attributes or {})})
            for view, one in _split(part, image, keep_ids=given is not item):
                if placed.setdefault(view, one) is not one:
                    raise BigDataViewerError(f"Two images are given for timepoint {view[0]}, setup {view[1]}")
            setup += image.shape[1]
        free_setup = max(free_setup, setup)
    return placed


def _split(given: ExportView, image: StreamedInput, *, keep_ids: bool) -> Iterator[tuple[View, _Placed]]:
    """The frames and channels of an image. With `keep_ids`, an xarray's integer t coordinates are the ids."""
    name = input_name(given.data)
    frames, channels, depth, height, width = map(int, image.shape)
    if min(image.shape) < 1:
        raise BigDataViewerError(f"There is nothing to export: {name} has the shape {image.shape}")
    dtype = exported_type(image.dtype, name)
    first = natural(given.timepoint, "A timepoint id")
    own_ids = image.timepoints if keep_ids and isinstance(image, ArrayInput) else None
    for (frame, timepoint), channel in product(
        enumerate(own_ids or range(first, first + frames)), range(channels)
    ):
        view = natural(timepoint, "A timepoint id"), given.setup + channel
        label = f"{name} (timepoint {view[0]}, setup {view[1]})"
        volume = Volume(
            label, (depth, height, width), dtype, image.block_shape, _ViewReader(image, frame, channel)
        )
        yield view, _Placed(given, image, channel, volume)


@dataclass(frozen=True)
class _ViewReader:
    image: StreamedInput
    frame: int
    channel: int

    def __call__(self, start: Int3, stop: Int3) -> Voxels:
        return self.image.read(self.frame, self.channel, start, stop)

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.image, ArrayInput):
            return _ViewReader, self.image.for_worker(self.frame, self.channel)
        return _ViewReader, (self.image, self.frame, self.channel)


def _setup(
    id_: int,
    members: Sequence[_Placed],
    voxel_size: Any,
    unit: str | None,
    ids: Mapping[tuple[str, Any], int],
) -> Setup:
    first = members[0]
    name = _agreed(id_, "name", [member.given.name for member in members])
    if name is not None and first.image.shape[1] > 1:
        name = f"{name} channel {first.channel + 1}"
    elif (
        name is None
        and len(known := getattr(first.image, "channel_names", None) or ()) == first.image.shape[1]
    ):
        name = known[first.channel] or None
    stated = [_attributes(member) for member in members]
    keys = dict.fromkeys(key for attributes in stated for key in attributes)
    values = {key: _agreed(id_, key, [attributes.get(key) for attributes in stated]) for key in keys}
    attributes = {key: Attribute(ids[key, value], str(value)) for key, value in values.items()}
    if not ids:
        attributes = {"channel": Attribute(id_ + 1, str(id_ + 1))}
    if name is None and list(attributes) == ["channel"]:
        name = f"channel {attributes['channel'].name}"
    if voxel_size is None:
        voxel_size = np.abs(first.image.voxel_size_xyz or (1, 1, 1)).tolist()
    unit = _agreed(id_, "unit", [member.given.unit for member in members], unit) or first.image.unit or "px"
    depth, height, width = first.volume.shape
    return Setup(id_, name, (width, height, depth), checked_voxel_size(voxel_size), unit, attributes)


def _attributes(one: _Placed) -> dict[str, Any]:
    given = dict(one.given.attributes or {})
    if given and one.image.shape[1] > 1:
        if "channel" in given:
            raise BigDataViewerError(f"{one.volume.name} has several channels, so 'channel' cannot be given")
        given["channel"] = one.channel + 1
    return given


def _attribute_ids(stated: Sequence[Mapping[str, Any]]) -> dict[tuple[str, Any], int]:
    values: dict[str, dict[Any, None]] = {}
    for attributes in stated:
        for key, value in attributes.items():
            if not isinstance(key, str) or not re.fullmatch(r"[A-Za-z_][\w.-]*", key, re.ASCII):
                raise BigDataViewerError(f"{key!r} cannot name an attribute: use letters, digits and _")
            if not isinstance(value, str | Real):
                raise BigDataViewerError(f"The attribute {key} must be a number or a name, not {value!r}")
            values.setdefault(key, {})[value] = None
    ids: dict[tuple[str, Any], int] = {}
    for key, distinct in values.items():
        numbered = all(isinstance(value, Integral) and 0 <= int(value) < 2**31 for value in distinct)
        ids |= {(key, value): int(value) if numbered else i for i, value in enumerate(distinct)}
    return ids


def _agreed(setup: int, what: str, values: Sequence[Any], default: Any = None) -> Any:
    stated = [value for value in values if value is not None]
    for value in stated[1:]:
        if not np.array_equal(value, stated[0]):
            raise BigDataViewerError(
                f"The views of setup {setup} differ in {what}: {stated[0]!r} and {value!r}"
            )
    return stated[0] if stated else default


def _registration(one: _Placed, voxel_size: Any) -> Matrix:
    if one.given.registration is not None:
        what = f"The registration of {one.volume.name}"
        invert(matrix := as_affine(one.given.registration, what), what)
        return matrix
    if voxel_size is not None:
        return scaling(checked_voxel_size(voxel_size))
    origin = one.image.origin_xyz if isinstance(one.image, ArrayInput) else (0, 0, 0)
    return translation(origin) @ scaling(one.image.voxel_size_xyz or 1)

"""Giving images their places in a dataset: ids, names, attributes and registrations."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise, product
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer import units
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Matrix, as_affine, float3, invert, scaling
from bigdataviewer.images.grid import laid_out
from bigdataviewer.images.image import Image
from bigdataviewer.images.reading import Options, checked_voxel_size
from bigdataviewer.spimdata import Attribute, Element, Setup, SpimData, Timing, View

Read: TypeAlias = Callable[[Any, Options], list[Image]]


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
class Placed:
    """One frame and channel of an image, with what the user said of it."""

    image: Image
    frame: int
    channel: int
    given: ExportView = field(default=ExportView(None))


@dataclass(frozen=True)
class Layout:
    """What the XML of some images says."""

    views: Mapping[View, Placed]
    """Those that are not missing."""
    setups: Sequence[Setup]
    registrations: Mapping[View, Matrix]
    timing: Timing

    def titled(self) -> Self:
        """With names that tell the setups of different tiles or series apart."""
        titles = {setup: one.image.title for (_, setup), one in self.views.items()}

        def named(setup: Setup) -> Setup:
            own = setup.name not in (None, _by_attributes(setup.attributes))
            name = setup.name if own else f"channel {setup.attributes['channel'].name}"
            title = str(titles[setup.id]).removesuffix(f"labels/{name}").rstrip("/")  # not the name twice
            return replace(setup, name=f"{title}, {name}" if title else name)

        return replace(
            self,
            setups=[named(s) if titles.get(s.id) and "channel" in s.attributes else s for s in self.setups],
        )

    def spimdata(self, location: Path | str, loader: Element | None = None) -> SpimData:
        return SpimData.new(
            location,
            setups=self.setups,
            timepoints={timepoint for timepoint, _ in self.registrations},
            registrations=self.registrations,
            missing_views=self.registrations.keys() - self.views.keys(),
            loader=loader,
            timing=self.timing,
        )


def place(data: Any, options: Options, read: Read) -> Layout:
    """Lay out one input, an `ExportView`, or a list of either."""
    items = data if isinstance(data, list | tuple) else [data]
    if not items:
        raise BigDataViewerError("There is nothing to export: the list is empty")
    placed = _views(items, options, read)
    by_setup: dict[int, dict[View, Placed]] = {}
    for view in sorted(placed, key=lambda view: view[::-1]):
        by_setup.setdefault(view[1], {})[view] = placed[view]
    stated = {id_: _stated_attributes(id_, list(views.values())) for id_, views in by_setup.items()}
    if not any(stated.values()):  # as in Java, each setup is a channel
        for id_, (one, *_) in ((id_, views.values()) for id_, views in by_setup.items()):
            stated[id_] = {
                "channel": (len(items) == 1 and one.image.channel(one.channel).attribute) or id_ + 1
            }
    attributes = _with_ids(stated)
    setups, registrations = [], dict[View, Matrix]()
    timepoints = sorted({timepoint for timepoint, _ in placed})
    common = None
    for id_, views in by_setup.items():
        setup = _setup(id_, list(views.values()), attributes[id_])
        lead = next(iter(views.values())).image
        sized = any(one.given.voxel_size_xyz is not None for one in views.values())
        matrices = {view: _registration(view, one, lead, setup, sized=sized) for view, one in views.items()}
        if units.is_unit(setup.unit) and all(one.given.registration is None for one in views.values()):
            common = common or setup.unit
            setup, ratio = _in_unit(setup, common)
            matrices = {view: scaling(ratio) @ matrix for view, matrix in matrices.items()}
        setups.append(setup)
        first = next(iter(matrices.values()))  # Java wants a registration even for a missing view
        registrations |= {(t, id_): matrices.get((t, id_), first) for t in timepoints}
    present = {view: one for view, one in placed.items() if (one.frame, one.channel) not in one.image.missing}
    return Layout(present, setups, registrations, _timing(placed))


def natural(value: object, what: str) -> int:
    """A count or an id that fits Java's int."""
    if not isinstance(value, Integral) or not 0 <= int(value) < 2**31:
        raise BigDataViewerError(f"{what} must be a whole number from 0 to 2³¹ − 1, not {value!r}")
    return int(value)


def _views(items: Sequence[Any], options: Options, read: Read) -> dict[View, Placed]:
    each = replace(options, grid=options.grid if len(items) == 1 else None)
    groups = [read(item.data if isinstance(item, ExportView) else item, each) for item in items]
    if options.grid != each.grid:  # the inputs are the tiles
        groups = _as_tiles(items, groups, str(options.grid))
    placed: dict[View, Placed] = {}
    free_setup = 0
    for item, images in zip(items, groups, strict=True):
        given = item if isinstance(item, ExportView) else ExportView(item, setup=free_setup)
        setup = natural(given.setup, "A setup id")
        for image in images:
            for view, one in _split(image, given, setup, keep_ids=given is not item):
                if placed.setdefault(view, one) is not one:
                    raise BigDataViewerError(f"Two images are given for timepoint {view[0]}, setup {view[1]}")
            setup += image.shape[1]
        free_setup = max(free_setup, setup)
    return placed


def _as_tiles(items: Sequence[Any], groups: list[list[Image]], grid: str) -> list[list[Image]]:
    images = []
    for index, (item, group) in enumerate(zip(items, groups, strict=True)):
        stated = (item.attributes or {}) if isinstance(item, ExportView) else {}
        tile = stated.get("tile", item.setup if isinstance(item, ExportView) else index)
        images += [
            replace(
                image,
                attributes={"tile": tile, **image.attributes},
                origin_xyz=image.stage_xyz or image.origin_xyz,
            )
            for image in group
        ]
    tiles = iter(laid_out(images, grid))
    return [[next(tiles) for _ in group] for group in groups]


def _split(image: Image, given: ExportView, setup: int, *, keep_ids: bool) -> Iterator[tuple[View, Placed]]:
    first = natural(given.timepoint, "A timepoint id")
    ids = image.ids if keep_ids else range(first, first + image.shape[0])
    for (frame, timepoint), channel in product(enumerate(ids), range(image.shape[1])):
        yield (natural(timepoint, "A timepoint id"), setup + channel), Placed(image, frame, channel, given)


def _setup(id_: int, members: Sequence[Placed], attributes: Mapping[str, Attribute]) -> Setup:
    image, index = members[0].image, members[0].channel
    channel = image.channel(index)
    name = _agreed(id_, "name", [member.given.name for member in members])
    if name is not None and image.shape[1] > 1:
        name = f"{name} channel {index + 1}"
    elif name is None:
        name = channel.name or _by_attributes(attributes)
    size = _agreed(id_, "voxel size", [member.given.voxel_size_xyz for member in members])
    if size is None and image.voxel_size_xyz:
        size = np.abs(image.voxel_size_xyz)
    return Setup(
        id_,
        name,
        (image.shape[4], image.shape[3], image.shape[2]),
        None if size is None else checked_voxel_size(size),
        _agreed(id_, "unit", [member.given.unit for member in members]) or image.unit,
        attributes,
        channel_name=channel.name,
        color=channel.color,
        display_range=channel.display_range,
        labels=channel.labels,
    )


def _by_attributes(attributes: Mapping[str, Attribute]) -> str | None:
    """A name for a setup that has none. Without a channel, `setup_label` serves."""
    named = ", ".join(f"{key} {value.name}" for key, value in attributes.items())
    return named if "channel" in attributes else None


def _in_unit(setup: Setup, unit: str | None) -> tuple[Setup, float]:
    """All setups share one global space."""
    ratio = units.factor(setup.unit, unit)
    if ratio is None:
        message = (
            f"Setup {setup.id} is in {setup.unit!r}, which cannot be converted to {unit!r} like the others"
        )
        warnings.warn(f"{message}, so they do not line up", BigDataViewerWarning, stacklevel=2)
    if ratio is None or ratio == 1:
        return setup, 1.0
    return replace(
        setup, unit=unit, voxel_size_xyz=float3(np.multiply(setup.voxel_size_xyz or (1, 1, 1), ratio))
    ), ratio


def _stated_attributes(setup: int, members: Sequence[Placed]) -> dict[str, Any]:
    stated = []
    for one in members:
        given = one.given.attributes or {}
        if "channel" in given and one.image.shape[1] > 1:
            raise BigDataViewerError(f"{one.image.name} has several channels, so 'channel' cannot be given")
        attributes = {**one.image.attributes, **given}
        if one.image.attributes or (given and one.image.shape[1] > 1):
            attributes.setdefault("channel", one.image.channel(one.channel).attribute or one.channel + 1)
        for key, value in attributes.items():
            if not isinstance(key, str) or not re.fullmatch(r"[A-Za-z_][\w.-]*", key, re.ASCII):
                raise BigDataViewerError(f"{key!r} cannot name an attribute: use letters, digits and _")
            if not isinstance(value, str | Real | Attribute):
                raise BigDataViewerError(f"The attribute {key} must be a number or a name, not {value!r}")
        stated.append(attributes)
    keys = dict.fromkeys(key for attributes in stated for key in attributes)
    return {key: _agreed(setup, key, [attributes.get(key) for attributes in stated]) for key in keys}


def _with_ids(stated: Mapping[int, Mapping[str, Any]]) -> dict[int, dict[str, Attribute]]:
    """Values keep the ids that they bring, if all bring one and no two clash. Otherwise they are counted."""
    tables: dict[str, dict[Any, Attribute]] = {}
    for attributes in stated.values():
        for key, value in attributes.items():
            own = int(value) if isinstance(value, Integral) and int(value) < 2**31 else -1
            tables.setdefault(key, {})[value] = (
                value if isinstance(value, Attribute) else Attribute(own, str(value))
            )
    for key, table in tables.items():
        ids = [attribute.id for attribute in set(table.values())]
        if min(ids) < 0 or len(set(ids)) < len(ids):
            tables[key] = {value: Attribute(i, old.name) for i, (value, old) in enumerate(table.items())}
    return {id_: {key: tables[key][value] for key, value in one.items()} for id_, one in stated.items()}


def _agreed(setup: int, what: str, values: Sequence[Any]) -> Any:
    stated = [value for value in values if value is not None]
    for value in stated[1:]:
        if value is not stated[0] and not np.array_equal(value, stated[0]):
            raise BigDataViewerError(
                f"The views of setup {setup} differ in {what}: {stated[0]!r} and {value!r}"
            )
    return stated[0] if stated else None


def _registration(view: View, one: Placed, first: Image, setup: Setup, *, sized: bool) -> Matrix:
    """`sized`: one of the setup's views was given a voxel size."""
    if one.given.registration is not None:
        what = f"The registration of timepoint {view[0]}, setup {view[1]}"
        invert(matrix := as_affine(one.given.registration, what), what)
        return matrix
    if sized:
        return scaling(setup.voxel_size_xyz or 1.0)
    # A later timepoint may come from a file in another unit than the first.
    return scaling(units.factor(one.image.unit, first.unit) or 1.0) @ one.image.registration(one.frame)


def _timing(placed: Mapping[View, Placed]) -> Timing:
    """Times that each start anew, as in a file per timepoint, say nothing about the whole."""
    stamps: dict[int, float | None] = {}
    step = None
    for (timepoint, _), one in placed.items():
        if stamps.get(timepoint) is None:
            stamps[timepoint] = one.image.seconds(one.frame)
        ids = one.image.ids
        if timepoint == ids[one.frame] or ids[-1] - ids[0] == len(ids) - 1:
            step = step or one.image.time_step
    known = {timepoint: seconds for timepoint, seconds in sorted(stamps.items()) if seconds is not None}
    if len(known) < max(2, len(stamps)) or any(a >= b for a, b in pairwise(known.values())):
        return Timing(step)
    (first, start), *_, (last, end) = known.items()
    step = step or (end - start) / (last - first)
    even = all(abs(seconds - timepoint * step) < 1e-6 * step for timepoint, seconds in known.items())
    return Timing(step, {} if even else known)

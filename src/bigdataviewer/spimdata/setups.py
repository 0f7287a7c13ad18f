"""<ViewSetups>: the channels, angles, illuminations and tiles of a dataset."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

from bigdataviewer.colors import Color
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Float3, Int3
from bigdataviewer.spimdata import appearance, values
from bigdataviewer.spimdata.document import Element

# Java tags the values of its own attributes like this, and those of any other with the attribute's name.
_VALUE_TAGS = {"angle": "Angle", "channel": "Channel", "illumination": "Illumination", "tile": "Tile"}


@dataclass(frozen=True)
class Attribute:
    """One value of an attribute, such as the angle with id 1 and name "45". An unnamed one is named by its id."""

    id: int
    name: str


@dataclass(frozen=True)
class Setup:
    """What the XML says about one channel, angle, illumination or tile. What it leaves out is None."""

    id: int
    name: str | None = None
    size_xyz: Int3 | None = None
    voxel_size_xyz: Float3 | None = None
    unit: str | None = None
    attributes: Mapping[str, Attribute] = field(default_factory=dict, hash=False)
    _: KW_ONLY
    channel_name: str | None = None
    """What its channel is called, such as GFP, where the name says more than that."""
    color: Color | None = None
    display_range: tuple[float, float] | None = None
    labels: bool = False
    """The values are ids, which are never averaged."""


def setup_label(setup: Setup) -> str:
    """What to call a setup on screen: its name, or else angle and channel as Java does, or else its id."""
    known = [key for key in ("angle", "channel") if key in setup.attributes]
    return (
        setup.name
        or " ".join(f"{key[0]} {setup.attributes[key].name}" for key in known)
        or f"setup {setup.id}"
    )


def distinct_labels(setups: Mapping[int, Setup]) -> dict[int, str]:
    """`setup_label`, and where that repeats, with the attributes that tell the twins apart, or else the id."""
    alike: dict[str, list[Setup]] = {}
    for setup in setups.values():
        alike.setdefault(setup_label(setup), []).append(setup)
    labels: dict[int, str] = {}
    for label, twins in alike.items():
        every = dict.fromkeys(key for setup in twins for key in setup.attributes)
        keys = [key for key in every if len({setup.attributes.get(key) for setup in twins}) > 1]
        longer = [
            " ".join([label, *(f"{key} {s.attributes[key].name}" for key in keys if key in s.attributes)])
            for s in twins
        ]
        unique = len(set(longer)) == len(twins)
        labels |= {s.id: text if unique else f"{text} #{s.id}" for s, text in zip(twins, longer, strict=True)}
    return labels


def read_setups(section: Element) -> tuple[dict[int, Setup], dict[int, Element]]:
    """The setups by ascending id, and their elements."""
    names: dict[tuple[str, int], str | None] = {}
    for block in section.iterchildren("Attributes"):
        key = values.text(block, "@name")
        for entry in block.iterchildren("*"):
            if values.find(entry, "id") is not None:
                names[key, values.integer(entry, "id")] = values.optional_text(entry, "name")
    elements: dict[int, Element] = {}
    for element in section.iterchildren("ViewSetup"):
        id_ = values.integer(element, "id")
        if elements.setdefault(id_, element) is not element:
            raise values.problem(element, f"repeats the id {id_}")
    if not elements:
        raise values.problem(section, "lacks <ViewSetup>")
    shared = appearance.display_settings(section)
    setups = {id_: _read_setup(id_, elements[id_], names) for id_ in sorted(elements)}
    for id_, setup in setups.items():
        others = setup.attributes.get(appearance.DISPLAY_SETTINGS)
        if look := appearance.read(elements[id_]) or (others and shared.get(others.id)):
            setups[id_] = replace(setup, **look)
    return setups, elements


def _read_setup(id_: int, element: Element, names: Mapping[tuple[str, int], str | None]) -> Setup:
    size = voxel_size = unit = None
    # Writers that do not know a size put zeros.
    if values.optional_text(element, "size"):
        x, y, z = values.integers(element, "size", count=3)
        size = (x, y, z) if min(x, y, z) > 0 else None
    if (calibration := values.find(element, "voxelSize")) is not None:
        unit = values.optional_text(calibration, "unit")
        sizes = [s if 0 < abs(s) < math.inf else None for s in values.numbers(calibration, "size", count=3)]
        if any(sizes):
            voxel_size = (sizes[0] or 1.0, sizes[1] or 1.0, sizes[2] or 1.0)
    attributes = {}
    if (references := values.find(element, "attributes")) is not None:
        for reference in references.iterchildren("*"):
            key = str(reference.tag)
            if key not in _VALUE_TAGS and not values.text(reference).lstrip("-").isdecimal():
                continue  # another program's own, and not an id
            value = values.integer(reference)
            attributes[key] = Attribute(value, names.get((key, value)) or str(value))
    name = values.optional_text(element, "name")
    return Setup(id_, name, size, voxel_size, unit, dict(sorted(attributes.items())))


def write_setups(section: Element, setups: Iterable[Setup]) -> None:
    """Fill an empty <ViewSetups>."""
    names: dict[str, dict[int, str]] = {}
    for setup in sorted(setups, key=lambda setup: setup.id):
        element = values.add(section, "ViewSetup")
        values.add(element, "id", setup.id)
        if setup.name is not None:
            values.add(element, "name", setup.name)
        write_description(element, setup)
        appearance.write(element, setup)
        for key, value in setup.attributes.items():
            if (other := names.setdefault(key, {}).setdefault(value.id, value.name)) != value.name:
                raise BigDataViewerError(f"The {key} with id {value.id} is both {other!r} and {value.name!r}")
    write_attribute_names(section, names)


def write_description(element: Element, setup: Setup) -> None:
    """Add size, voxel size and attribute ids to a <ViewSetup>."""
    if setup.size_xyz is not None:
        values.add(element, "size", " ".join(map(str, setup.size_xyz)))
    if setup.voxel_size_xyz is not None:
        calibration = values.add(element, "voxelSize")
        values.add(calibration, "unit", setup.unit)
        values.add(calibration, "size", values.spell(setup.voxel_size_xyz))
    if setup.attributes:
        references = values.add(element, "attributes")
        for key, value in setup.attributes.items():
            values.add(references, key, value.id)


def set_field(setup: Element, tag: str, value: str) -> None:
    """Change or add a child of a <ViewSetup>. A value that cannot be written changes nothing."""
    found = values.find(setup, tag)
    holder = setup.makeelement(tag) if found is None else found
    values.set_text(holder, value)
    if found is None:
        values.child(setup, "id").addnext(holder)


def write_attribute_names(section: Element, names: Mapping[str, Mapping[int, str]]) -> None:
    for key, by_id in names.items():
        block = values.add(section, "Attributes", name=key)
        for id_, name in sorted(by_id.items()):
            entry = values.add(block, _VALUE_TAGS.get(key, key))
            values.add(entry, "id", id_)
            values.add(entry, "name", name)

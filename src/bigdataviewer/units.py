"""Units of length and time, as files spell them. Every conversion goes through here."""

import warnings
from collections.abc import Sequence
from typing import TypeAlias

from bigdataviewer.errors import BigDataViewerWarning
from bigdataviewer.geometry import Float3, float3

# Symbol: size, and the other spellings. The first of those is OME's.
_Table: TypeAlias = dict[str, tuple[float, str, *tuple[str, ...]]]
_LENGTHS: _Table = {
    "pm": (1e-12, "picometer"),
    "Å": (1e-10, "angstrom", "\u212b", "ångström"),
    "nm": (1e-9, "nanometer"),
    "µm": (1e-6, "micrometer", "um", "μm", "micron", "µmeter"),
    "mm": (1e-3, "millimeter"),
    "cm": (1e-2, "centimeter"),
    "dm": (1e-1, "decimeter"),
    "in": (0.0254, "inch", "inche"),
    "m": (1.0, "meter"),
    "km": (1e3, "kilometer"),
}
_TIMES: _Table = {
    "ns": (1e-9, "nanosecond", "nsec"),
    "µs": (1e-6, "microsecond", "us", "μs", "usec", "µsec"),
    "ms": (1e-3, "millisecond", "msec"),
    "s": (1.0, "second", "sec"),
    "min": (60.0, "minute"),
    "h": (3600.0, "hour", "hr"),
    "d": (86400.0, "day"),
}
_NO_UNIT = ("", "px", "pixel", "pixels", "voxel", "voxels")


def symbol(unit: str | None) -> str | None:
    """The usual symbol of a unit of length, such as µm for "microns". None if it is not one."""
    return _find(unit, _LENGTHS)


def ome_name(unit: str | None) -> str | None:
    """OME-Zarr's word for a unit of length, such as micrometer."""
    found = symbol(unit)
    return found and _LENGTHS[found][1]


def metres(unit: str | None) -> float | None:
    found = symbol(unit)
    return _LENGTHS[found][0] if found else None


def seconds(value: float | None, unit: str | None) -> float | None:
    """A duration in seconds. None if there is none, or the unit is not one of time."""
    found = _find(unit, _TIMES)
    return float(f"{value * _TIMES[found][0]:.15g}") if found and value is not None else None


def is_unit(unit: str | None) -> bool:
    """False for the ways of saying that there is no calibration."""
    return (unit or "").strip().lower() not in _NO_UNIT


def factor(unit: str | None, target: str | None) -> float | None:
    """What turns a length in `unit` into one in `target`. None if they cannot be converted."""
    if unit == target or not (is_unit(unit) or is_unit(target)):
        return 1.0
    size, target_size = metres(unit), metres(target)
    return float(f"{size / target_size:.15g}") if size and target_size else None


def in_one_unit(
    sizes_xyz: Sequence[float | None], units_xyz: Sequence[str | None], name: str
) -> tuple[Float3 | None, str | None]:
    """A voxel size in the unit of its first axis. As in ImageJ, an axis without a size gets 1.

    An axis whose unit is None has that of the first. If one cannot be converted, there is no calibration at all.
    """
    stated = [(size, unit) for size, unit in zip(sizes_xyz, units_xyz, strict=True) if size]
    if not stated:
        return None, None
    target = next((unit for _, unit in stated if unit is not None), None)
    converted = []
    for size, unit in zip(sizes_xyz, units_xyz, strict=True):
        ratio = 1.0 if unit is None or (size == 1 and not is_unit(unit)) else factor(unit, target)
        if size and ratio is None:
            message = f"{name} has axes in {target!r} and in {unit!r}, which cannot be converted"
            warnings.warn(f"{message}, so it is left uncalibrated", BigDataViewerWarning, stacklevel=2)
            return None, None
        converted.append(size * ratio if size and ratio else 1.0)
    return float3(converted), target


def _find(unit: str | None, table: _Table) -> str | None:
    text = (unit or "").strip()
    if len(text) > 2:  # the case of a symbol counts: Mm is not mm
        text = text.lower().replace("metre", "meter").removesuffix("s")
    return next((key for key, (_, *spellings) in table.items() if text == key or text in spellings), None)

"""What a CZI file's XML says about its images."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.geometry import Float3, float3
from bigdataviewer.images.image import Channel
from bigdataviewer.images.metadata import display_range, number, packed_color, positive
from bigdataviewer.spimdata import Element

_DIMENSIONS = "Metadata/Information/Image/Dimensions"


def voxel_size(root: Element, name: str) -> tuple[Float3 | None, str | None]:
    steps = [positive(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{a}']/Value")) for a in "XYZ"]
    return units.in_one_unit([step and float(f"{step * 1e6:.15g}") for step in steps], ["µm"] * 3, name)


def scene_names(root: Element) -> dict[int, str]:
    """Only if they tell the scenes apart."""
    scenes = root.findall(f"{_DIMENSIONS}/S/Scenes/Scene")
    names = {int(number(one.get("Index")) or 0): one.get("Name", "").strip() for one in scenes}
    return names if len(set(names.values()) - {""}) == len(scenes) else {}


def timing(root: Element, stamps: Sequence[float], frames: Sequence[int]) -> dict[str, Any]:
    """Fields of `Image`."""
    offsets = map(number, root.findtext(f"{_DIMENSIONS}/T/Positions/List/Offsets", "").split())
    stamps = [one for one in offsets if one is not None] or stamps
    known = len(frames) > 1 and frames[0] >= 0 and frames[-1] < len(stamps)
    return {
        "time_step": positive(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment")),
        "times": [round(stamps[t] - stamps[0], 9) for t in frames] if known else None,
    }


def channel(root: Element, index: int, dtype: np.dtype[Any]) -> Channel:
    """Display ranges are stated as fractions of the type's."""
    described = root.findall(f"{_DIMENSIONS}/Channels/Channel")[index : index + 1]
    found = [*root.findall("Metadata/DisplaySetting/Channels/Channel")[index : index + 1], *described]
    name = next(filter(None, (one.get("Name") for one in reversed(found))), None)
    text = next(filter(None, (one.findtext("Color") for one in found)), "").strip("# ")
    color = packed_color(int(text, 16)) if re.fullmatch("[0-9A-Fa-f]+", text) else None
    low, high = (number(found[0].findtext(tag)) if found else None for tag in ("Low", "High"))
    if high is None or dtype.kind != "u" or (not low and high == 1):
        return Channel(name, color)
    return Channel(
        name, color, display_range(*np.round(np.multiply([low or 0, high], np.iinfo(dtype).max), 6))
    )


def stage_position(subblock_xml: bytes) -> Float3 | None:
    """Of a subblock's centre, in µm."""
    tags = (b"StageXPosition", b"StageYPosition", b"FocusPosition")
    found = [re.search(b"<%s>([^<]*)" % tag, subblock_xml) for tag in tags]
    x, y, z = (number(match[1]) if match else None for match in found)
    return None if x is None or y is None else float3((x, y, z or 0))

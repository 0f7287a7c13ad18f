"""Colours as users give them."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from bigdataviewer.errors import BigDataViewerError

Color: TypeAlias = tuple[int, int, int]


def parse_color(color: str | Sequence[int]) -> Color:
    """From `#rrggbb`, `rrggbb`, a CSS name, or three integers from 0 to 255."""
    try:
        if isinstance(color, str):
            from PIL.ImageColor import getrgb

            text = color.strip().lower()
            if text == "green":  # in microscopy this is full green; in CSS it is half as bright
                return 0, 255, 0
            color = getrgb(f"#{text}" if re.fullmatch("[0-9a-f]{6}", text) else text)[:3]
        red, green, blue = color
        if all(value == int(value) and 0 <= value <= 255 for value in color):
            return int(red), int(green), int(blue)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BigDataViewerError(f"{color!r} is not a colour: use '#rrggbb', a name, or three integers up to 255")

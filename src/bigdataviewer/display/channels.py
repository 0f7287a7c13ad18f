"""Which sources form a channel, and the colour and range that each channel starts with."""

import colorsys
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any

from bigdataviewer.colors import Color
from bigdataviewer.display.state import FULL_RANGE, WHITE, Channel, Range, SourceState
from bigdataviewer.source import Source, is_grid

PALETTE: tuple[Color, ...] = (
    (255, 0, 255),  # magenta and green can be told apart with the common kinds of colour blindness
    (0, 255, 0),
    (0, 200, 255),
    (255, 220, 0),
    (255, 60, 40),
    (70, 90, 255),
)
OPACITIES: dict[str | None, float] = {None: 1.0, "filled": 0.5, "outline": 1.0}
"""What an image, and each style of labels, starts with."""
LABEL_LOOK = {"labels": "filled", "opacity": OPACITIES["filled"], "display_range": (0.0, 1.0)}


def described(
    sources: Mapping[int, Source], timepoint: int, taken: Collection[Color] = ()
) -> list[SourceState]:
    """Sources by setup id, as their file wants them shown. New colours avoid those that are `taken`.

    Each channel is one min-max group. A range that the file does not give is left to be estimated.
    """
    channels = _channels(sources, timepoint)
    images = [setups for setups in channels if not _hint(sources[setups[0]], "labels")]
    colors = {setups[0]: _first_hint([sources[s] for s in setups], "color") for setups in images}
    is_uniform = len(images) > 1 and len(set(colors.values())) == 1
    if is_uniform or (taken and list(colors.values()) == [WHITE]):  # a format's default, not someone's choice
        colors = dict.fromkeys(colors)
    spare = _spare_colors({*taken, *colors.values()}) if len(images) > 1 or taken else iter([WHITE])
    entries = {}
    for number, setups in enumerate(channels):
        members = [sources[setup] for setup in setups]
        look: dict[str, Any]
        if setups[0] in colors:
            look = {"color": colors[setups[0]] or next(spare), "display_range": _common_range(members)}
        else:
            look = LABEL_LOOK
        channel = Channel(_channel_name(members, number))
        for setup in setups:
            entries[setup] = SourceState(sources[setup], setup, range_group=number, channel=channel, **look)
    return [entries[setup] for setup in sources]


def are_alternatives(entries: Sequence[SourceState]) -> bool:
    """Whether sources are only other angles or illuminations of one stack, which need not be registered yet."""
    sides = {(_attribute(e.source, "angle"), _attribute(e.source, "illumination")) for e in entries}
    return len(sides) == len(entries) and len({entry.channel for entry in entries}) == 1


def covered(entries: Sequence[SourceState], timepoint: int) -> list[int]:
    """The indices of series, tiles or angles that lie exactly on an earlier one of their channel.

    Nothing has placed those yet, so their average would be a picture of nothing.
    """
    firsts: dict[Hashable, int] = {}
    for index, entry in enumerate(entries):
        place = _place(entry.source, timepoint) or index
        firsts.setdefault((entry.channel, place, _attribute(entry.source, "illumination")), index)
    return sorted(set(range(len(entries))).difference(firsts.values()))


def _place(source: Source, timepoint: int) -> bytes | None:
    return (source.registration(timepoint) + 0.0).tobytes() if source.is_present(timepoint) else None


def _channels(sources: Mapping[int, Source], timepoint: int) -> list[list[int]]:
    """Sources that claim one channel but that nothing tells apart, not even their place, are several channels."""
    channels: dict[Hashable, list[int]] = {}
    seen: Counter[Hashable] = Counter()
    for setup, source in sources.items():
        claim = _attribute(source, "channel"), _hint(source, "channel_name"), bool(_hint(source, "labels"))
        place = _place(source, timepoint) or setup
        twin = claim, place, *(_attribute(source, key) for key in ("tile", "angle", "illumination"))
        channels.setdefault((claim, seen[twin]) if is_grid(source) else setup, []).append(setup)
        seen[twin] += 1
    return list(channels.values())


def _channel_name(members: Sequence[Source], number: int) -> str:
    attribute = _attribute(members[0], "channel")
    name = _hint(members[0], "channel_name") or getattr(attribute, "name", attribute)
    if name is None:
        return members[0].name if len(members) == 1 else f"channel {number}"
    return f"channel {name}" if str(name).isdigit() else str(name)


def _common_range(members: Sequence[Source]) -> Range | None:
    """All of 16 bits is what a writer states that did not look, and would show most data as black."""
    given = [found for source in members if (found := _hint(source, "display_range")) and found != FULL_RANGE]
    return (float(min(low for low, _ in given)), float(max(high for _, high in given))) if given else None


def _spare_colors(taken: Collection[Color | None]) -> Iterator[Color]:
    yield from (color for color in PALETTE if not any(_alike(color, other) for other in taken if other))
    for turn in count():  # by the golden angle, so that neighbours differ most
        red, green, blue = colorsys.hsv_to_rgb((0.08 + 0.381966 * turn) % 1, 0.8 - 0.15 * (turn % 3), 1)
        yield round(255 * red), round(255 * green), round(255 * blue)


def _alike(one: Color, other: Color) -> bool:
    return max(abs(a - b) for a, b in zip(one, other, strict=True)) < 100


def _hint(source: Source, name: str) -> Any:
    """What a source may say about itself beyond its protocol."""
    return getattr(source, name, None)


def _first_hint(members: Sequence[Source], name: str) -> Any:
    return next(filter(None, (_hint(source, name) for source in members)), None)


def _attribute(source: Source, key: str) -> Any:
    return (_hint(source, "attributes") or {}).get(key)

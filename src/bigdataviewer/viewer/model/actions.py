"""All that a key or the mouse can do, by Java's names where Java has it, and the default triggers of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from bigdataviewer.viewer.model import bookmarks, commands, gestures, manual
from bigdataviewer.viewer.model.session import Session

_SPEEDS = (("", "", 1.0), (" fast", "shift ", 10.0), (" slow", "ctrl ", 0.1))


@dataclass(frozen=True)
class Action:
    triggers: str
    """In Java's notation, between commas."""
    run: Callable[..., Any] | None = None
    """Takes the session; for a drag also the point, and for a scroll also the notches. None: the window does it."""
    kind: Literal["key", "drag", "scroll"] = "key"
    space: Literal["2d", "3d", "any"] = "any"


def _escape(session: Session) -> None:
    if session.measuring:
        commands.toggle_ruler(session)
    else:
        manual.abort(session)


def _javas() -> dict[str, Action]:
    actions = {
        "brightness settings": Action("S"),
        "visibility and grouping": Action("F6"),
        "help": Action("F1, H"),
        "crop": Action("F9"),
        "save settings": Action("F11"),
        "load settings": Action("F12"),
        "expand and focus cards panel": Action("P"),
        "collapse cards panel": Action("shift P, shift ESCAPE"),
        "record movie": Action("F10"),
        "record max projection movie": Action("F8"),
        "close window": Action("ctrl W, meta W"),
        "toggle manual transformation": Action("T", manual.toggle),
        "set bookmark": Action("shift B", bookmarks.ask_to_set),
        "go to bookmark": Action("B", bookmarks.ask_to_visit),
        "go to bookmark rotation": Action("O", bookmarks.ask_to_orient),
        "toggle interpolation": Action("I", commands.toggle_interpolation),
        "toggle fused mode": Action("F", commands.toggle_fused),
        "toggle grouping": Action("G", commands.toggle_grouping),
        "toggle blending mode": Action("U", commands.next_blending),
        "next timepoint": Action("CLOSE_BRACKET, M", partial(commands.step_time, steps=1)),
        "previous timepoint": Action("OPEN_BRACKET, N", partial(commands.step_time, steps=-1)),
        "align XY plane": Action("shift Z", partial(commands.align, plane="xy")),
        "align ZY plane": Action("shift X", partial(commands.align, plane="zy"), space="3d"),
        "align XZ plane": Action("shift Y, shift A", partial(commands.align, plane="xz"), space="3d"),
        "drag translate": Action("button3, button2", gestures.pan, "drag", "3d"),
        "scroll zoom": Action("ctrl shift scroll, meta scroll", gestures.scroll_zoom, "scroll", "3d"),
        "2d drag translate": Action("button3, button2", gestures.pan, "drag", "2d"),
        "2d drag rotate": Action("button1", gestures.turn, "drag", "2d"),
    }
    for index, digit in enumerate("1234567890"):
        actions[f"set current source {index}"] = Action(digit, partial(commands.make_current, index=index))
        toggle = partial(commands.toggle_active, index=index)
        actions[f"toggle source visibility {index}"] = Action(f"shift {digit}", toggle)
    for axis, key in enumerate("XYZ"):
        actions[f"axis {key.lower()}"] = Action(key, partial(commands.choose_axis, axis=axis), space="3d")
    for suffix, held, speed in _SPEEDS:
        also = "" if held else ", meta scroll, ctrl shift scroll"
        paced = {
            "drag rotate": Action(f"{held}button1", partial(gestures.tumble, speed=speed), "drag", "3d"),
            "scroll browse z": Action(
                f"{held}scroll", partial(gestures.scroll_depth, speed=speed), "scroll", "3d"
            ),
            "forward z": Action(f"{held}COMMA", partial(commands.step_depth, pixels=speed), space="3d"),
            "backward z": Action(f"{held}PERIOD", partial(commands.step_depth, pixels=-speed), space="3d"),
            "2d scroll zoom": Action(
                f"{held}scroll{also}", partial(gestures.scroll_zoom, speed=speed), "scroll", "2d"
            ),
            "2d scroll translate": Action("", partial(gestures.scroll_pan, speed=speed), "scroll", "2d"),
            "2d scroll rotate": Action("", partial(gestures.scroll_turn, speed=speed), "scroll", "2d"),
        }
        for name, key, run in (
            ("rotate left", "LEFT", partial(commands.rotate, degrees=speed)),
            ("rotate right", "RIGHT", partial(commands.rotate, degrees=-speed)),
            ("zoom in", "UP", partial(commands.zoom, steps=speed)),
            ("zoom out", "DOWN", partial(commands.zoom, steps=-speed)),
        ):
            paced |= {
                name: Action(held + key, run, space="3d"),
                f"2d {name}": Action(held + key, run, space="2d"),
            }
        actions |= {name + suffix: action for name, action in paced.items()}
    return actions


_OURS = {
    "open": Action("ctrl O, meta O"),
    "add": Action("ctrl shift O, meta shift O"),
    "save screenshot": Action("ctrl S, meta S"),
    "save manual transformation": Action(""),
    "auto contrast": Action("C"),
    "fit view": Action("HOME"),
    "go to position": Action("ctrl G, meta G"),
    "reset manual transformation": Action("R", manual.reset),
    "abort": Action("ESCAPE", _escape),
    "play": Action("SPACE", commands.toggle_playing),
    "toggle ruler": Action("D", commands.toggle_ruler),
    "toggle panes": Action("V", commands.toggle_panes, space="3d"),
    "toggle slab": Action("L", commands.toggle_slab, space="3d"),
    "next plane": Action("PAGE_UP", partial(commands.step_planes, steps=1), space="3d"),
    "previous plane": Action("PAGE_DOWN", partial(commands.step_planes, steps=-1), space="3d"),
    "scroll planes": Action("alt scroll", gestures.scroll_planes, "scroll", "3d"),
    "scroll zoom if free": Action("ctrl scroll", gestures.scroll_zoom, "scroll", "3d"),
    "center on pointer": Action("double-click button1", commands.centre_on_pointer),
}

ACTIONS = _javas() | _OURS
"""Where two share a trigger, the earlier one has it."""

"""The keys that act on a session. A chord is a key's name, after `Ctrl+` and `Shift+` in that order."""

from collections.abc import Callable
from functools import partial

from bigdataviewer.viewer.model import bookmarks, commands, manual
from bigdataviewer.viewer.model.session import Session


def _keymap() -> dict[str, Callable[[Session], None]]:
    keys: dict[str, Callable[[Session], None]] = {
        "Shift+Z": partial(commands.align, plane="xy"),
        "Shift+X": partial(commands.align, plane="zy"),
        "Shift+Y": partial(commands.align, plane="xz"),
        "Shift+A": partial(commands.align, plane="xz"),
        "I": commands.toggle_interpolation,
        "F": commands.toggle_fused,
        "G": commands.toggle_grouping,
        "Shift+B": bookmarks.ask_to_set,
        "B": bookmarks.ask_to_visit,
        "O": bookmarks.ask_to_orient,
        "T": manual.toggle,
        "R": manual.reset,
        "Esc": manual.abort,
    }
    for axis, key in enumerate("XYZ"):
        keys[key] = partial(commands.choose_axis, axis=axis)
    for key, steps in (("[", -1), ("N", -1), ("]", 1), ("M", 1)):
        keys[key] = partial(commands.step_time, steps=steps)
    for index, key in enumerate("1234567890"):
        keys[key] = partial(commands.make_current, index=index)
        keys[f"Shift+{key}"] = partial(commands.toggle_active, index=index)
    for prefix in ("", "Shift+", "Ctrl+"):
        speed = commands.speed(shift=prefix == "Shift+", control=prefix == "Ctrl+")
        for sign, turn, scale, depth in ((1, "Left", "Up", ","), (-1, "Right", "Down", ".")):
            keys[prefix + turn] = partial(commands.rotate, degrees=sign * speed)
            keys[prefix + scale] = partial(commands.zoom, steps=sign * speed)
            keys[prefix + depth] = partial(commands.step_depth, pixels=sign * speed)
    keys["<"], keys[">"] = keys["Shift+,"], keys["Shift+."]
    return keys


KEYMAP = _keymap()

HELP = {
    "Mouse and trackpad": [
        ("Left drag", "Rotate about the point pressed"),
        ("Right drag / Middle drag", "Pan"),
        ("Wheel / Scroll", "Move through the volume"),
        ("Ctrl+Shift+Wheel / Meta+Wheel", "Zoom about the pointer"),
        ("Pinch", "Zoom; twist to rotate"),
    ],
    "Navigation": [
        ("X / Y / Z", "Choose the axis of rotation"),
        ("← / →", "Rotate"),
        ("↑ / ↓", "Zoom in, out"),
        (", / .", "Move through the volume"),
        ("Shift / Ctrl", "Hold for 10× faster, slower"),
        ("Shift+Z", "Show the source's XY plane"),
        ("Shift+X", "Show its ZY plane"),
        ("Shift+Y / Shift+A", "Show its XZ plane"),
        ("Home", "Fit it into the window"),
        ("[ / N", "Previous timepoint"),
        ("] / M", "Next timepoint"),
    ],
    "Bookmarks: then type a character": [
        ("Shift+B", "Set a bookmark"),
        ("B", "Go to a bookmark"),
        ("O", "Take only its orientation"),
    ],
    "Display": [
        ("I", "Nearest or trilinear"),
        ("F", "Fused mode"),
        ("G", "Grouping"),
        ("1 … 0", "Make a source or group current"),
        ("Shift+1 … 0", "Switch it on or off in fused mode"),
        ("C", "Automatic contrast"),
        ("S", "Brightness & Color"),
        ("F6", "Visibility & Grouping"),
    ],
    "Manual transform": [
        ("T", "Start; again to apply"),
        ("R", "Reset to the registration"),
        ("Esc", "Abort"),
    ],
    "Files": [
        ("Ctrl+O", "Open; or drop a file on the window"),
        ("F11 / F12", "Save, load settings"),
        ("Ctrl+S", "Save a screenshot"),
        ("F10", "Record a movie"),
        ("F8", "Record a max-projection movie"),
        ("Ctrl+W", "Close"),
        ("F1 / H", "This page"),
    ],
}

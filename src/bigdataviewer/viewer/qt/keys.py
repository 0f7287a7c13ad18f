"""Key events as the triggers of `model.keymap`, on any keyboard layout."""

import sys

from PySide6.QtCore import Qt
from PySide6.QtGui import QInputEvent, QKeyEvent, QKeySequence

from bigdataviewer.viewer.model.keymap import trigger

_Held = Qt.KeyboardModifier
_MODIFIERS = {"shift": _Held.ShiftModifier, "alt": _Held.AltModifier}
if sys.platform == "darwin":  # there Qt calls the Command key Control, and the Control key Meta
    _MODIFIERS |= {"ctrl": _Held.MetaModifier, "meta": _Held.ControlModifier}
else:
    _MODIFIERS |= {"ctrl": _Held.ControlModifier, "meta": _Held.MetaModifier}

_AWT_NAMES = {
    ",": "COMMA",
    ".": "PERIOD",
    "[": "OPEN_BRACKET",
    "]": "CLOSE_BRACKET",
    "-": "MINUS",
    "+": "PLUS",
    "=": "EQUALS",
    "/": "SLASH",
    "\\": "BACK_SLASH",
    ";": "SEMICOLON",
    "'": "QUOTE",
    "`": "BACK_QUOTE",
    "<": "LESS",
    ">": "GREATER",
    "#": "NUMBER_SIGN",
    "Esc": "ESCAPE",
    "Return": "ENTER",
    "Del": "DELETE",
    "Ins": "INSERT",
    "Backspace": "BACK_SPACE",
    "PgUp": "PAGE_UP",
    "PgDown": "PAGE_DOWN",
}
_MAC_DIGIT_ROW = (18, 19, 20, 21, 23, 22, 26, 28, 25, 29)
_US_SHIFTED_DIGITS = dict(zip("!@#$%^&*()", "1234567890", strict=True))
_SHIFTED = {"<": ",", ">": ".", "{": "[", "}": "]", ";": ",", ":": "."}  # the last two on European keyboards


def held(event: QInputEvent) -> set[str]:
    return {name for name, flag in _MODIFIERS.items() if event.modifiers() & flag}


def triggers(event: QKeyEvent) -> list[str]:
    """What a key press can stand for, the likeliest first."""
    modifiers, key = held(event), QKeySequence(event.key()).toString()
    readings = [(modifiers, key)]
    if event.modifiers() & _Held.KeypadModifier and key.isdigit():
        readings.insert(0, (modifiers, f"NUMPAD{key}"))
    if key in ("[", "]") and "alt" in modifiers:  # on many layouts, brackets need Alt or AltGr
        readings.append((set(), key))
    is_simulated = "shift" in modifiers and not event.nativeScanCode()
    if digit := _digit_key(event) or (_US_SHIFTED_DIGITS.get(key) if is_simulated else None):
        readings.append((modifiers, digit))
    if key in _SHIFTED and ("shift" in modifiers or key in "<>"):
        readings.append((modifiers | {"shift"}, _SHIFTED[key]))
    if modifiers == {"shift"} and len(key) == 1 and not key.isalnum():
        readings.append((set(), key))
    return [trigger(each, _AWT_NAMES.get(name, name.upper())) for each, name in readings]


def _digit_key(event: QKeyEvent) -> str | None:
    """The digit on a key of the top row, whatever the layout and Shift make of it."""
    if sys.platform == "darwin":
        code, row = event.nativeVirtualKey(), _MAC_DIGIT_ROW
    else:
        first = 2 if sys.platform == "win32" else 10
        code, row = event.nativeScanCode(), tuple(range(first, first + 10))
    return "1234567890"[row.index(code)] if code in row else None

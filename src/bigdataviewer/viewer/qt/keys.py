"""Key events as the chords of `viewer.keymap`, on any keyboard layout."""

import sys
from collections.abc import Container

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent, QKeySequence

Modifier = Qt.KeyboardModifier

_MAC_DIGIT_ROW = (18, 19, 20, 21, 23, 22, 26, 28, 25, 29)
_US_SHIFTED = dict(zip("!@#$%^&*()", "1234567890", strict=True))
_SHIFTED_PUNCTUATION = {";": ",", ":": "."}  # as on German, Nordic, Spanish and Italian keyboards


def chord(event: QKeyEvent, known: Container[str]) -> str | None:
    """The first of the known chords that a key press can stand for."""
    modifiers = event.modifiers()
    control, shift = bool(modifiers & Modifier.ControlModifier), bool(modifiers & Modifier.ShiftModifier)
    key = QKeySequence(event.key()).toString()
    if modifiers & (Modifier.AltModifier | Modifier.MetaModifier):  # on many layouts, brackets need Alt
        return key if key in ("[", "]") else None
    prefix = "Ctrl+" * control + "Shift+" * shift
    candidates = [prefix + key]
    if digit := _digit_key(event) or (shift and not event.nativeScanCode() and _US_SHIFTED.get(key)):
        candidates.append(prefix + digit)
    if shift and not control and not key.isalnum():
        candidates += [prefix + _SHIFTED_PUNCTUATION.get(key, key), key]
    return next((candidate for candidate in candidates if candidate in known), None)


def _digit_key(event: QKeyEvent) -> str | None:
    """The digit on a key of the top row, whatever the layout and Shift make of it."""
    if sys.platform == "darwin":
        code, row = event.nativeVirtualKey(), _MAC_DIGIT_ROW
    else:
        first = 2 if sys.platform == "win32" else 10
        code, row = event.nativeScanCode(), tuple(range(first, first + 10))
    return "1234567890"[row.index(code)] if code in row else None

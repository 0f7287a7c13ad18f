"""Which trigger runs which action: the defaults, and the keymap that the user chose in Java BigDataViewer."""

import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.viewer.model.actions import ACTIONS

_MODIFIERS = ("ctrl", "meta", "alt", "shift", "double-click")
_SYNONYMS = {"control": "ctrl", "win": "meta", "pressed": ""}
_MOUSE = {"button1": "drag", "button2": "drag", "button3": "drag", "scroll": "scroll"}
_CONTEXTS = {"bdv", "navigation"}
_SHOWN = {
    "COMMA": ",",
    "PERIOD": ".",
    "OPEN_BRACKET": "[",
    "CLOSE_BRACKET": "]",
    "ESCAPE": "Esc",
    "LEFT": "←",
    "RIGHT": "→",
    "UP": "↑",
    "DOWN": "↓",
    "PAGE_UP": "PgUp",
    "PAGE_DOWN": "PgDn",
    "button1": "Left drag",
    "button2": "Middle drag",
    "button3": "Right drag",
    "scroll": "Wheel",
    "meta": "Cmd" if sys.platform == "darwin" else "Meta",
}


def trigger(modifiers: Iterable[str], key: str) -> str:
    """The one spelling of a trigger. `key` is a name of AWT's, a button or "scroll"."""
    held = set(modifiers)
    return " ".join([*(each for each in _MODIFIERS if each in held), key])


class Keymap:
    def __init__(self, chosen: Mapping[str, Sequence[str]] | None = None, name: str = "Default") -> None:
        """`chosen` gives some actions other triggers."""
        self.name = name
        defaults = {key: [t for t in action.triggers.split(", ") if t] for key, action in ACTIONS.items()}
        changed = {k: list(v) for k, v in (chosen or {}).items() if set(v) != set(defaults[k])}
        self._actions: dict[tuple[str, bool], str] = {}
        self._triggers = defaults | changed
        for action in (*changed, *defaults):
            for flat in {"2d": [True], "3d": [False], "any": [False, True]}[ACTIONS[action].space]:
                for each in self._triggers[action]:
                    self._actions.setdefault((each, flat), action)

    def action(self, triggers: Iterable[str], flat: bool) -> str | None:
        """That of the first trigger that has one."""
        return next(filter(None, (self._actions.get((each, flat)) for each in triggers)), None)

    def keys(self, action: str) -> list[str]:
        """The triggers that reach an action, as a user reads them. Of Ctrl and Cmd, only this system's."""
        flat = ACTIONS[action].space == "2d"
        found = [each for each in self._triggers[action] if self._actions[each, flat] == action]
        foreign, native = ("ctrl", "meta") if sys.platform == "darwin" else ("meta", "ctrl")
        usual = [t for t in found if foreign not in t or t.replace(foreign, native) not in found]
        words = [each.replace("double-click button1", "double-click").split() for each in usual]
        return ["+".join(_SHOWN.get(word, word.capitalize()) for word in each) for each in words]


def keymap_folder() -> Path:
    """Where Java BigDataViewer keeps its keymaps."""
    if sys.platform == "darwin":
        config = Path.home() / "Library/Application Support/sc.fiji.bigdataviewer"
    elif sys.platform == "win32":
        config = (
            Path(os.environ.get("APPDATA") or Path.home() / "AppData/Roaming") / "fiji/bigdataviewer/config"
        )
    else:
        config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "bigdataviewer"
    return config / "keymaps"


def users_keymap() -> tuple[Keymap, str | None]:
    """The user's choice, and a warning if some or all of it cannot be used."""
    index = keymap_folder() / "keymaps.yaml"
    if not os.path.exists(index):
        return Keymap(), None
    try:
        listed = _load(index)
        name, files = listed.get("defaultKeymapName", "Default"), listed.get("keymapNameToFileName") or {}
        if name not in files and name != "Default":
            raise BigDataViewerError(f"{index} names no file for the keymap '{name}'")
        return _read(index.with_name(files[name]), name) if name in files else (Keymap(), None)
    except BigDataViewerError as error:
        return Keymap(), f"Keymap ignored. {error}"
    except (AttributeError, KeyError, TypeError, ValueError):
        return (
            Keymap(),
            f"Keymap ignored. The files in {index.parent} are not as Java BigDataViewer writes them",
        )


def _read(path: Path, name: str) -> tuple[Keymap, str | None]:
    chosen: dict[str, list[str]] = {}
    unusable = []
    for mapping in _load(path) or ():
        if (action := mapping["action"]) in ACTIONS and not _CONTEXTS.isdisjoint(
            _listed(mapping["contexts"])
        ):
            triggers = chosen.setdefault(action, [])
            for text in _listed(mapping["triggers"]):
                if (found := _parsed(text, ACTIONS[action].kind)) is not None:
                    triggers.append(found)
                elif text != "not mapped":
                    unusable.append(f"'{text}' for {action}")
    warning = f"{path} has triggers that cannot be used here: {', '.join(unusable)}" if unusable else None
    return Keymap(chosen, name), warning


def _listed(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value)


def _parsed(text: str, kind: str) -> str | None:
    words = [word for given in text.split() if (word := _SYNONYMS.get(given, given))]
    keys = [word for word in words if word not in _MODIFIERS]
    if len(keys) != 1 or not (keys[0] in _MOUSE or re.fullmatch("[A-Z0-9_]+", keys[0])):
        return None
    suits = _MOUSE.get(keys[0], "key") == kind or (kind == "key" and keys[0].startswith("button"))
    return trigger(words, keys[0]) if suits else None


def _load(path: Path) -> Any:
    """As lists, mappings and strings, whatever the tags."""
    import yaml

    try:
        return yaml.load(path.read_bytes(), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    except OSError as error:
        raise BigDataViewerError(f"Cannot read {path}: {error.strerror}") from error
    except yaml.YAMLError as error:
        raise BigDataViewerError(f"{path} is not YAML: {' '.join(str(error).split())}") from error

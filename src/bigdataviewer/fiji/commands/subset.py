"""Choosing views by angle, channel, illumination, tile and timepoint, as Multiview Reconstruction does."""

from collections.abc import Mapping
from functools import partial

from bigdataviewer.dataset import Dataset
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.options import key_of
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.jvm.java import java_class
from bigdataviewer.spimdata import parse_pattern

# As Java spells them in values. Keys are in lower case.
_ATTRIBUTES = ("angle", "channel", "illumination", "tile")
_TIME = "Timepoint"
_MOST_CHECKBOXES = 30


def mode_fields() -> list[Field]:
    """One choice per kind. They are not remembered, so that a macro never inherits an earlier subset."""
    return [
        Field(
            f"resave_{kind.lower()}",
            f"Resave {kind.lower()}",
            _modes(kind)[0],
            choices=_modes(kind),
            remembered=False,
        )
        for kind in (*_ATTRIBUTES, _TIME)
    ]


def ask_for_views(prompt: Prompt, data: Dataset, modes: Values) -> tuple[list[int], list[int]]:
    """The ids of the chosen timepoints and setups."""
    setups = list(data.setups.values())
    for kind in _ATTRIBUTES:
        values = [setup.attributes[kind] for setup in data.setups.values() if kind in setup.attributes]
        chosen = _ask(prompt, kind, modes, dict(sorted((value.id, value.name) for value in values)))
        if chosen is not None:
            setups = [
                setup for setup in setups if kind in setup.attributes and setup.attributes[kind].id in chosen
            ]
    timepoints = _ask(prompt, _TIME, modes, {id_: str(id_) for id_ in data.timepoints})
    if not setups:
        raise BigDataViewerError(f"No setup of {data.location} has all the selected attributes")
    return timepoints or list(data.timepoints), [setup.id for setup in setups]


def _modes(kind: str) -> tuple[str, str, str, str]:
    return (
        f"All {kind}s",
        f"Single {kind} (Select from List)",
        f"Multiple {kind}s (Select from List)",
        f"Range of {kind}s (Specify by Name)",
    )


def _ask(prompt: Prompt, kind: str, modes: Values, names: Mapping[int, str]) -> list[int] | None:
    """The chosen ids, or None for all."""
    mode = _modes(kind).index(modes[f"resave_{kind.lower()}"])
    chosen = None
    if mode:
        if not names:
            raise BigDataViewerError(f"The dataset has no {kind}s to select from")
        chosen = (_ask_single, _ask_multiple, _ask_range)[mode - 1](prompt, kind, names)
    if names:
        java_class("ij.IJ").log(f"{kind}s selected: {_brief([names[id_] for id_ in chosen or names])}")
    return chosen


def _entries(kind: str, names: Mapping[int, str]) -> dict[int, str]:
    """What the lists show. Names that would share a key get their id added."""
    entries: dict[int, str] = {}
    keys = set()
    for id_, name in names.items():
        entry = f"{kind} {name}"
        entries[id_] = f"{entry} (id {id_})" if key_of(entry) in keys else entry
        keys.add(key_of(entries[id_]))
    return entries


def _ask_single(prompt: Prompt, kind: str, names: Mapping[int, str]) -> list[int]:
    ids = {entry: id_ for id_, entry in _entries(kind, names).items()}
    key = f"processing_{kind.lower()}"
    field = Field(key, f"Processing {kind.lower()}", next(iter(ids)), choices=tuple(ids), remembered=False)
    return prompt.ask(Form(f"Select single {kind}", [field]), lambda values: [ids[values[key]]])


def _ask_multiple(prompt: Prompt, kind: str, names: Mapping[int, str]) -> list[int]:
    if prompt.interactive and len(names) > _MOST_CHECKBOXES:  # they would not fit the screen
        prompt.recorded[f"resave_{kind.lower()}"] = _modes(kind)[3]
        return _ask_range(prompt, kind, names)
    fields = {
        # Java cuts a key at a colon.
        id_: Field(key_of(entry), entry, False, old_keys=(key_of(entry).partition(":")[0],))
        for id_, entry in _entries(kind, names).items()
    }
    return prompt.ask(
        Form(f"Select multiple {kind}s", list(fields.values())),
        lambda values: _some([id_ for id_, field in fields.items() if values[field.key]], kind, names),
    )


def _ask_range(prompt: Prompt, kind: str, names: Mapping[int, str]) -> list[int]:
    key = f"process_following_{kind.lower()}s"
    field = Field(key, f"Process following {kind.lower()}s", "", remembered=False)
    form = Form(
        f"Select range of {kind}s", [field], status=lambda _: f"Available: {_brief(list(names.values()))}"
    )
    return prompt.ask(form, partial(_named, key, kind, names))


def _named(key: str, kind: str, names: Mapping[int, str], values: Values) -> list[int]:
    known = set(names.values())
    wanted: dict[str, None] = {}
    for item in filter(None, map(str.strip, values[key].split(","))):
        is_pattern = item not in known and item[0].isdigit() and not item.strip("0123456789-: ")
        wanted.update(dict.fromkeys(map(str, parse_pattern(item, key)) if is_pattern else [item]))
    if unknown := [name for name in wanted if name not in known]:
        java_class("ij.IJ").log(f"skipping {kind}s that the dataset lacks: {_brief(unknown)}")
    return _some([id_ for id_, name in names.items() if name in wanted], kind, names)


def _some(ids: list[int], kind: str, names: Mapping[int, str]) -> list[int]:
    if not ids:
        raise BigDataViewerError(f"No {kind} is selected; the dataset has {_brief(list(names.values()))}")
    return ids


def _brief(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:10], "...", names[-1]])

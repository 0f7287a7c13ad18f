"""Every released name, parameter, flag and format is still there, and means the same when left out.

A folder in `releases/` is never edited. To record a new release, run this file with the new folder's path.
"""

import dataclasses
import inspect
import json
import re
import sys
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

import pytest
import typer

HERE = Path(__file__).parent
RECORDS = {
    path.parent.name: json.loads(path.read_text("utf-8"))
    for path in sorted(HERE.glob("releases/*/interface.json"))
}
REQUIRED = "required"
POSITIONAL = ("positional_only", "positional_or_keyword")


def released(section):
    return [
        pytest.param(name, value, id=f"{release}-{name}")
        for release, record in RECORDS.items()
        for name, value in record[section].items()
    ]


def resolve(name):
    module = "bigdataviewer.fiji" if name.startswith("fiji.") else "bigdataviewer"
    found = import_module(module)
    for part in name.removeprefix("fiji.").split("."):
        found = getattr(found, part)
    return found


def spell(default):
    default = getattr(default, "value", default)  # an enum counts as what the user types
    return re.sub(r" at 0x\w+", "", repr(str(default) if isinstance(default, Path) else default))


def parameters(function):
    """[name, kind, default] of each parameter, in order."""
    return [
        [p.name, p.kind.name.lower(), REQUIRED if p.default is p.empty else spell(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def breaks(old, new):
    """What a call written for the old parameters would trip over."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    # A command's last argument may come to take several values.
    now |= {name.removesuffix("..."): entry for name, entry in now.items() if name.endswith("...")}
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in [entry[1] for entry in new]:
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        else:
            new_position, new_kind, new_default = now[name]
            if new_kind not in (kind, "positional_or_keyword") and (kind, new_kind) != ("value", "repeated"):
                yield f"{name} became {new_kind}"
            if kind in POSITIONAL and new_position != position:
                yield f"{name} moved"
            if default not in (REQUIRED, new_default):
                yield f"{name} has another default: {new_default}"
    for name, kind, default in new:
        if default == REQUIRED and not kind.startswith("var_") and name not in [entry[0] for entry in old]:
            yield f"{name} is new and required"


def members(cls):
    """The attributes that a class declares or that its methods assign."""
    names = set(dir(cls))
    for base in cls.__mro__:
        names.update(inspect.get_annotations(base))
        if base.__module__.startswith("bigdataviewer") and not dataclasses.is_dataclass(base):
            names.update(re.findall(r"self\.(\w+)(?=[^\n(]*=)", inspect.getsource(base)))
    return {name for name in names if not name.startswith("_") or name in ("__enter__", "__exit__")}


def commands():
    """The parameters of each command, from the application that the `bdv` script runs.

    Arguments are named by position, as their names are never typed. Each spelling of a flag is an entry.
    """
    (script,) = entry_points(group="console_scripts", name="bdv")
    with (
        mock.patch.object(typer.Typer, "__call__", autospec=True, return_value=0) as call,
        mock.patch.object(sys, "argv", ["bdv", "--help"]),
    ):
        script.load()()

    def walk(name, command):
        arguments, flags = [], []
        for p in command.params:
            if getattr(p, "hidden", False):  # how the package talks to itself
                continue
            default = REQUIRED if p.required else spell(p.default)
            if p.param_type_name == "argument":
                many = "..." if p.nargs == -1 else ""
                arguments.append([f"argument {len(arguments) + 1}{many}", "positional_only", default])
            else:
                kind = "switch" if p.is_flag else "repeated" if p.multiple else "value"
                flags += [[flag, kind, default] for flag in p.opts + p.secondary_opts]
        yield name, arguments + flags
        for word, child in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}", child)

    return dict(walk("bdv", typer.main.get_command(call.call_args.args[0])))


def engine(name):
    (point,) = entry_points(group="xarray.backends", name=name)
    return parameters(point.load().open_dataset)


@pytest.mark.parametrize(("name", "old"), released("calls"))
def test_a_released_call_still_fits(name, old):
    assert list(breaks(old, parameters(resolve(name)))) == []


@pytest.mark.parametrize(("name", "old"), released("classes"))
def test_a_released_class_keeps_its_members_and_bases(name, old):
    cls = resolve(name)
    assert set(old["members"]) <= members(cls)
    assert set(old["bases"]) <= {base.__name__ for base in cls.__mro__}


@pytest.mark.parametrize(("name", "old"), released("modules"))
def test_released_names_are_still_exported(name, old):
    assert set(old) <= set(import_module(name).__all__)


@pytest.mark.parametrize(("name", "old"), released("commands"))
def test_a_released_command_line_still_fits(name, old):
    assert list(breaks(old, commands()[name])) == []


@pytest.mark.parametrize(("group", "old"), released("entry_points"))
def test_released_formats_have_a_loader(group, old):
    for name in old:
        assert callable(entry_points(group=group)[name].load())


@pytest.mark.parametrize(("name", "old"), released("xarray_engines"))
def test_the_xarray_engine_takes_its_released_options(name, old):
    assert list(breaks(old, engine(name))) == []


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=3, *, e=4, c=2: 0, True),
        (lambda a, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_only_additions_pass(function, fits):
    old = parameters(lambda a, b=1, *, c=2: 0)
    assert (not list(breaks(old, parameters(function)))) == fits


def record(folder):
    """Members count if the manual has them as code. Classes that users are only handed have no promised call."""
    handed_out = (
        "Attribute",
        "Dataset",
        "ExportProgress",
        "Finding",
        "OverlayView",
        "Setup",
        "Subvolume",
        "Viewer",
    )
    manual = "\n".join(page.read_text("utf-8") for page in sorted(HERE.parents[1].glob("docs/*.md")))
    code = " ".join(re.findall(r"(?s)```.*?```|`[^`]*`", manual))
    documented = {"__enter__", "__exit__", *re.findall(r"[.`](\w+)", code)}
    modules = {name: sorted(import_module(name).__all__) for name in ("bigdataviewer", "bigdataviewer.fiji")}
    calls, classes = {}, {}
    for name in modules["bigdataviewer"] + [f"fiji.{name}" for name in modules["bigdataviewer.fiji"]]:
        found = resolve(name)
        is_error = inspect.isclass(found) and issubclass(found, Exception)
        if not is_error and name not in handed_out:
            calls[name] = parameters(found)
        if inspect.isclass(found):
            names = [] if is_error else sorted(members(found) & documented)
            classes[name] = {"members": names, "bases": [b.__name__ for b in found.__mro__[1:-2] if is_error]}
            for member in names:
                if inspect.isfunction(method := getattr(found, member, None)) and member[0] != "_":
                    calls[f"{name}.{member}"] = parameters(method)
    sections = {
        "modules": modules,
        "calls": calls,
        "classes": classes,
        "commands": commands(),
        "entry_points": {"bigdataviewer.loaders": sorted(entry_points(group="bigdataviewer.loaders").names)},
        "xarray_engines": {"bdv": engine("bdv")},
    }
    blocks = [
        f'"{title}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in section.items()) + "\n}"
        for title, section in sections.items()
    ]
    with open(folder / "interface.json", "x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))

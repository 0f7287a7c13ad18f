"""The jar that gives an ordinary ImageJ our commands: classes, py4j, menu entries, and how to start this Python."""

import hashlib
import json
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from py4j.version import __version__ as py4j_version

from bigdataviewer.fiji.commands.labels import COMMANDS, TAKE_OVER_MARK
from bigdataviewer.fiji.jvm.compiling import PACKAGE, java_sources
from bigdataviewer.fiji.setup import finding

JAR = "plugins/bigdataviewer_python.jar"

_SETTINGS = f"{PACKAGE}/installed.properties"
_BARE_LABELS_MENU = "Plugins>BigDataViewer>Labels for Macros"
# SciJava's index, whose reader takes no spaces. The priority puts the service last.
_INDEX = '{"class":"%s.BdvService","values":{"type":"org.scijava.service.Service","priority":-1000000.0}}'


def fingerprint() -> str:
    """Of all that the jar and the worker must agree on."""
    texts = [source.text for source in java_sources("imagej", "worker", "imagej2")]
    return hashlib.sha256(repr([texts, COMMANDS, py4j_version]).encode()).hexdigest()[:16]


def jar_entries(fiji: Path, *, take_over_labels: bool) -> dict[str, bytes]:
    from bigdataviewer.fiji.setup.building import build_classes, py4j_jar

    imagej2 = finding.is_imagej2(fiji)
    texts = {
        "plugins.config": "".join(_menu_entries(fiji, imagej2, take_over_labels)),
        _SETTINGS: "".join(  # Java reads JSON's escapes
            f"{key}={json.dumps(value)[1:-1]}\n" for key, value in _settings(take_over_labels).items()
        ),
    }
    if take_over_labels:
        texts[TAKE_OVER_MARK] = ""
    if imagej2:
        texts["META-INF/json/org.scijava.plugin.Plugin"] = _INDEX % PACKAGE
    entries = {name: text.encode() for name, text in texts.items()}
    classes = build_classes(fiji, java_sources("imagej", "worker", *["imagej2"] * imagej2))
    entries.update({f"{PACKAGE}/{name}.class": code for name, code in classes.items()})
    with zipfile.ZipFile(py4j_jar()) as py4j:
        entries.update({name: py4j.read(name) for name in py4j.namelist() if name.endswith(".class")})
    return entries


def installed_settings(fiji: Path) -> dict[str, str]:
    """Empty for a jar that is damaged, or of a release that had no worker."""
    try:
        with zipfile.ZipFile(fiji / JAR) as jar:
            lines = [line.partition("=") for line in jar.read(_SETTINGS).decode().splitlines()]
        return {key: json.loads(f'"{value}"') for key, _, value in lines}
    except (zipfile.BadZipFile, KeyError, ValueError):
        return {}


def _target(name: str) -> str:
    return f'{PACKAGE}.BdvPlugin("{name}")'


def _menu_entries(fiji: Path, imagej2: bool, take_over_labels: bool) -> Iterator[str]:
    for command in COMMANDS.values():
        yield f'{command.menu}, "{command.label}", {_target(command.name)}\n'
    if imagej2:
        return
    # Plain ImageJ runs no plugin at start-up, so there a label needs a menu item.
    held = set() if take_over_labels else _labels_of_others(fiji)
    for command in COMMANDS.values():
        for label in command.bare_labels:
            if label not in held:
                yield f'{_BARE_LABELS_MENU}, "{label}", {_target(command.name)}\n'


def _labels_of_others(fiji: Path) -> set[str]:
    labels = set()
    for path in set(finding.jars_of(fiji)) - {fiji / JAR}:
        with suppress(OSError, zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as jar:
            labels.update(re.findall(r'(?m)^[^#"\n]*"(.*?)"', jar.read("plugins.config").decode("latin-1")))
    return labels


def _settings(take_over_labels: bool) -> dict[str, str]:
    words = [
        *_python_words(sys.executable),
        "-P",
        "-X",
        "utf8",
        "-m",
        "bigdataviewer.fiji.worker",
        fingerprint(),
    ]
    settings = {"python": sys.executable, "fingerprint": fingerprint()}
    settings.update({f"word.{index}": word for index, word in enumerate(words)})
    if paths := os.environ.get("PYTHONPATH"):
        settings["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, paths.split(os.pathsep)))
    labels = [("BDV Labels (Python)", "labels", False)]  # macros written for version 0.1 may begin with it
    for command in COMMANDS.values():
        labels.append((command.label, command.name, False))
        labels += [(label, command.name, take_over_labels) for label in command.bare_labels]
    for index, (label, name, takes_over) in enumerate(labels):
        settings.update({f"label.{index}": label, f"target.{index}": _target(name)})
        if takes_over:
            settings[f"take-over.{index}"] = ""
    return settings


def _python_words(python: str) -> list[str]:
    """Without a locale, as on many clusters, Java can start only what has an ASCII path. So a shell spells it."""
    if python.isascii() or os.name == "nt":
        return [python]
    octal = "".join(f"\\{byte:03o}" for byte in os.fsencode(python))
    return ["/bin/sh", "-c", f'exec "$(printf \'{octal}\')" "$@"', "sh"]

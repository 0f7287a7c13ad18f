"""Naming what is wrong with a set-up."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.extras import require_extra
from bigdataviewer.fiji.setup import finding, install, plugin, trials

# The jars that we call, with the oldest version that has what we call.
_NEEDED_JARS = {
    "ij": "1.54",
    "imagej": "2.14",
    "imagej-legacy": "1.2",
    "imglib2": "6.1",
    "javassist": "3.24",
    "scijava-common": "2.94",
}


@dataclass(frozen=True)
class Diagnosis:
    verdict: Literal["ok", "note", "problem"]
    text: str


def diagnose(app: str | None) -> Iterator[Diagnosis]:
    """The checks in order. ImageJ is started only if none of the others finds a problem."""
    try:
        chosen = finding.chosen_app(app)
    except BigDataViewerError as error:
        yield Diagnosis("problem", f"{error}. Check --app and FIJI_HOME")
        return
    folder = chosen if isinstance(chosen, Path) else None
    oldest = finding.OLDEST_JAVA if folder else finding.OLDEST_JAVA_IN_PROCESS
    java = finding.find_java(folder, oldest)
    if (unfit := finding.why_unfit(java, oldest)) or java is None:
        found = [Diagnosis("problem", str(unfit))]
    else:
        found = [Diagnosis("ok", f"Java {java.version} in {java.home}")]
    if folder:
        found += [*_jars(folder), _installation(folder)]
    elif chosen is None:
        found.append(
            Diagnosis("note", "No Fiji was named, so this checks only the plain ImageJ of `bdv fiji`")
        )
    yield from found
    if not finding.has_display():
        yield Diagnosis("note", "DISPLAY is not set, so ImageJ runs only headless")
    try:
        require_extra("viewer", "Open XML/HDF5")
    except BigDataViewerError as error:
        yield Diagnosis("note", str(error))
    if java is None or any(diagnosis.verdict == "problem" for diagnosis in found):
        return
    if folder:
        yield _trial(
            lambda: trials.try_as_java(folder, java), "starts as its icon would, and imports a stack"
        )
    else:
        yield _trial(lambda: trials.try_in_process(chosen), "starts, and reads a virtual stack")


def _jars(folder: Path) -> Iterator[Diagnosis]:
    jars = finding.jar_versions(folder)
    if not jars:
        yield Diagnosis("problem", f"{folder} holds no jars. Download Fiji again")
        return
    for name, oldest in _NEEDED_JARS.items():
        if name == "ij" or finding.is_imagej2(folder):
            yield _jar(name, jars.get(name, []), oldest)
    if finding.is_imagej2(folder) and "imglib2-imglyb" not in jars:
        yield Diagnosis(
            "note", "There is no imglib2-imglyb jar, so a script's first fiji.start() downloads one"
        )


def _installation(folder: Path) -> Diagnosis:
    command = f'bdv fiji install "{folder}"'
    if not install.is_installed(folder):
        return Diagnosis(
            "problem", f"Our plugin is not installed, so its icon starts without our commands. Run: {command}"
        )
    settings = plugin.installed_settings(folder)
    if settings.get("fingerprint") != plugin.fingerprint():
        return Diagnosis("problem", f"The installed plugin is not this version's. Run: {command}")
    if not os.path.exists(python := settings["python"]):
        return Diagnosis("problem", f"The plugin starts {python}, which is gone. Run: {command}")
    if os.path.dirname(python) != os.path.dirname(sys.executable):
        return Diagnosis("note", f"The plugin starts {python}, not this Python. To change that: {command}")
    return Diagnosis("ok", f"The plugin is installed, and starts {python}")


def _jar(name: str, versions: list[str], oldest: str) -> Diagnosis:
    mend = "Run Help > Update... in Fiji"
    if not versions:
        return Diagnosis("problem", f"There is no {name} jar. {mend}")
    if len(versions) > 1:
        return Diagnosis(
            "problem", f"There are several {name} jars: {', '.join(versions)}. Keep only the newest"
        )
    if versions[0] and _numbers(versions[0]) < _numbers(oldest):
        return Diagnosis("problem", f"{name} {versions[0]} is older than {oldest}. {mend}")
    return Diagnosis("ok", f"{name} {versions[0]}".strip())


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall("[0-9]+", version)]


def _trial(start: Callable[[], str], success: str) -> Diagnosis:
    try:
        return Diagnosis("ok", f"ImageJ {start()} {success}")
    except BigDataViewerError as error:
        return Diagnosis("problem", str(error))

"""Naming what is wrong with a set-up. Java is started only in a child process, where a crash does no harm."""

import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.extras import require_extra
from bigdataviewer.fiji.setup import finding, install

# The jars that we call, with the oldest version that has what we call.
_NEEDED_JARS = {
    "ij": "1.54",
    "imagej": "2.14",
    "imagej-legacy": "1.2",
    "imglib2": "6.1",
    "javassist": "3.24",
    "scijava-common": "2.94",
}
_TRIAL = """
import sys, numpy
from bigdataviewer import fiji
from bigdataviewer.fiji.jvm.java import java_class
try:
    fiji.start(sys.argv[1] or None, headless=True)
    voxels = numpy.full((1, 1), 7, "uint16")
    assert fiji.virtual_stack(voxels).getProcessor().get(0) == fiji.imglib_image(voxels).firstElement().get() == 7
except Exception as error:
    sys.exit((str(error) or repr(error)).splitlines()[0].removesuffix(". Try `bdv fiji doctor`"))
print(java_class("ij.IJ").getVersion())
"""
_TRIAL_SECONDS = 600  # a first start downloads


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
    found = [_java(folder), *(_fiji(folder) if folder else ())]
    if chosen is None:
        found.append(
            Diagnosis("note", "No Fiji is given by --app or FIJI_HOME, so plain ImageJ is used, without Ops")
        )
    yield from found
    if not finding.has_display():
        yield Diagnosis("note", "DISPLAY is not set, so ImageJ runs only headless")
    try:
        require_extra("viewer", "Open XML/HDF5")
    except BigDataViewerError as error:
        yield Diagnosis("note", str(error))
    if all(diagnosis.verdict != "problem" for diagnosis in found):
        yield _trial(chosen)


def _java(fiji: Path | None) -> Diagnosis:
    java = finding.find_java(fiji)
    mend = f"Install Java {finding.OLDEST_JAVA} or later, and put it on the PATH or in JAVA_HOME"
    if java is None:
        return Diagnosis("problem", f"No Java was found. {mend}")
    if not java.version:
        return Diagnosis("problem", f"The Java in {java.home} does not run. {mend}")
    if java.version < finding.OLDEST_JAVA:
        return Diagnosis("problem", f"Java {java.version} in {java.home} is too old. {mend}")
    return Diagnosis("ok", f"Java {java.version} in {java.home}")


def _fiji(folder: Path) -> Iterator[Diagnosis]:
    jars = finding.jar_versions(folder)
    if not jars:
        yield Diagnosis("problem", f"{folder} holds no jars. Download Fiji again")
        return
    for name, oldest in _NEEDED_JARS.items():
        yield _jar(name, jars.get(name, []), oldest)
    if "imglib2-imglyb" not in jars:
        yield Diagnosis(
            "note", "There is no imglib2-imglyb jar, so pyimagej downloads one on its first start"
        )
    if lacking := [name for name in ("scripting-python", "scripting-jython") if name not in jars]:
        yield Diagnosis(
            "note", f"Without {' and '.join(lacking)}, start this Fiji by `bdv fiji --app`, or update it"
        )
    if not install.is_installed(folder):
        yield Diagnosis(
            "note", "The scripts are not installed. Only Fiji's own launcher needs them: bdv fiji install"
        )
    elif install.is_current(folder):
        yield Diagnosis("ok", "The scripts are installed")
    else:
        yield Diagnosis(
            "problem", "The installed scripts are not this version's. Run `bdv fiji install` again"
        )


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
    return Diagnosis("ok", f"{name} {versions[0]}")


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall("[0-9]+", version)]


def _trial(app: Path | str | None) -> Diagnosis:
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL, str(app or "")],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TRIAL_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return Diagnosis("problem", f"ImageJ did not start within {_TRIAL_SECONDS} s")
    if trial.returncode:
        return Diagnosis(
            "problem", trial.stderr.strip().rpartition("\n")[2] or f"Java ended with {trial.returncode}"
        )
    return Diagnosis("ok", f"ImageJ {trial.stdout.split()[-1]} starts, and reads a virtual stack")

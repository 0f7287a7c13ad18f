"""Starting ImageJ for real, in a child process, where a crash does no harm. Each trial gives ImageJ's version."""

import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter import export
from bigdataviewer.fiji.commands.asking.options import spell_options
from bigdataviewer.fiji.setup import finding

_SECONDS = 600  # a first start downloads, or compiles
_IN_PROCESS = """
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
# The answer goes to a file, since a launcher on Windows has no console.
_MACRO = """{first}
setBatchMode(true);
run("BigDataViewer... (Python)", "{options}");
setSlice(2);
if (getPixel(1, 0) == 7) File.saveString(getVersion(), "{answer}");
"""
_ARM = platform.machine().lower() in ("arm64", "aarch64")
_CHIP = "arm64" if _ARM else "x64"
_LAUNCHERS = {
    "darwin": (f"Fiji.app/Contents/MacOS/fiji-macos-{_CHIP}", "Contents/MacOS/ImageJ-macosx"),
    "linux": (f"fiji-linux-{_CHIP}", "ImageJ-linux64"),
    "win32": (f"fiji-windows-{_CHIP}.exe", "ImageJ-win64.exe"),
}
_PACKAGES_TO_OPEN = ("java.base/java.lang", "java.base/java.util", "java.desktop/sun.awt")


def try_in_process(app: Path | str | None) -> str:
    """As `bdv fiji` and scripts start it."""
    done = _run([sys.executable, "-P", "-c", _IN_PROCESS, str(app or "")])
    if done.returncode:
        raise BigDataViewerError(
            done.stderr.strip().rpartition("\n")[2] or f"Java ended with {done.returncode}"
        )
    return done.stdout.split()[-1]


def try_as_java(fiji: Path, java: finding.JavaRuntime) -> str:
    """As its icon starts it, but without a window, and import a stack."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        xml = export(np.arange(12, dtype="uint16").reshape(2, 2, 3), Path(folder, "trial.xml"))
        answer, macro = Path(folder, "answer.txt"), Path(folder, "trial.ijm")
        macro.write_text(
            _MACRO.format(
                first="" if finding.is_imagej2(fiji) else 'call("bdvpython.BdvPlugin.claimLabels");',
                options=_literal(spell_options({"xml": str(xml), "open": None})),
                answer=_literal(str(answer)),
            )
        )
        done = _run([*headless_command(fiji, java), "-batch", str(macro)])
        if answer.exists():
            return answer.read_text().strip()
    said = " ".join(done.stdout.split()[-60:] or done.stderr.split()[-60:])
    raise BigDataViewerError(f"{fiji} starts, but cannot import a stack: {said or 'it gave no reason'}")


def headless_command(fiji: Path, java: finding.JavaRuntime) -> list[str]:
    """Fiji's launcher, or where there is none, what that would run."""
    command = [java.command, "-Djava.awt.headless=true", f"-Dplugins.dir={fiji}"]
    if not finding.is_imagej2(fiji):
        imagej = next(jar for jar in finding.jars_of(fiji) if finding.library_of(jar)[0] == "ij")
        return [*command, "-cp", str(imagej), "ij.ImageJ"]
    for name in _LAUNCHERS.get(sys.platform, ()):
        if os.access(fiji / name, os.X_OK):
            return [str(fiji / name), "--headless"]
    if java.version > 8:
        command += [f"--add-opens={package}=ALL-UNNAMED" for package in _PACKAGES_TO_OPEN]
    folders = dict.fromkeys(str(jar.parent / "*") for jar in finding.jars_of(fiji))
    return [
        *command,
        f"-Dimagej.dir={fiji}",
        "-cp",
        os.pathsep.join(folders),
        "net.imagej.Main",
        "--headless",
    ]


def _literal(text: str) -> str:
    """In ASCII, since ImageJ reads a macro in an encoding that depends on the system."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    units = memoryview(escaped.encode("utf-16")).cast("H")[1:]
    return "".join(chr(unit) if unit < 128 else f'" + fromCharCode({unit}) + "' for unit in units)


def _run(command: list[str]) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise BigDataViewerError(f"ImageJ did not finish within {_SECONDS} s") from None

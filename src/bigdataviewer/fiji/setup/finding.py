"""Finding Java and a Fiji folder's parts, without starting either."""

import functools
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError

OLDEST_JAVA = 8
OLDEST_JAVA_IN_PROCESS = 11

_PLAIN_JARS = ("ij.jar", "Contents/Java/ij.jar")  # the second on macOS
_OWN_JAVAS = ("java/**/bin", "jre/**/bin")
# Otherwise Java on Windows prints in the ANSI code page. Each property is that of other versions.
_PRINT_UTF8 = ("-Dfile.encoding=UTF-8", "-Dsun.stderr.encoding=UTF-8", "-Dstderr.encoding=UTF-8")


@dataclass(frozen=True)
class JavaRuntime:
    command: str
    home: Path
    version: int
    """The major version, or 0 if this Java does not run."""


def find_java(fiji: Path | None, oldest: int) -> JavaRuntime | None:
    """The first Java that is new enough, of a Fiji's own, JAVA_HOME and the PATH. Failing that, the first."""
    own = [folder for pattern in _OWN_JAVAS for folder in sorted(fiji.glob(pattern))] if fiji else []
    home = [Path(named, "bin")] if (named := os.environ.get("JAVA_HOME")) else []
    first = None
    for java in chain(sorted(_javas(own), key=lambda java: -java.version), _javas([*home, None])):
        if java.version >= oldest:
            return java
        first = first or java
    return first


def why_unfit(java: JavaRuntime | None, oldest: int) -> str | None:
    mend = f"Install Java {oldest} or later, and put it on the PATH or in JAVA_HOME"
    if java is None:
        return f"No Java was found. {mend}"
    if not java.version:
        return f"The Java in {java.home} does not run. {mend}"
    return f"Java {java.version} in {java.home} is too old. {mend}" if java.version < oldest else None


@functools.cache
def let_jgo_read_any_version() -> None:
    """It fails on a suffix, as in conda's 25.0.2-internal, and then refuses that Java or downloads another."""
    from jgo.util import java

    strict = java.parse_java_version
    java.parse_java_version = lambda version: strict(re.split("[-+]", version)[0])


def _javas(folders: Iterable[Path | None]) -> Iterator[JavaRuntime]:
    return (_identify(command) for folder in folders if (command := shutil.which("java", path=folder)))


def _identify(command: str) -> JavaRuntime:
    # Java is asked for its home, since the command may be a launcher that lies elsewhere.
    try:
        answer = subprocess.run(
            [command, *_PRINT_UTF8, "-XshowSettings:properties", "-version"],
            capture_output=True,
            stdin=subprocess.DEVNULL,
        ).stderr.decode(errors="replace")
    except OSError:
        answer = ""
    stated = re.search(r"java\.home = ([^\r\n]+)", answer)
    home = Path(stated[1]) if stated and os.path.isdir(stated[1]) else Path(command).resolve().parents[1]
    version = re.search(r"java\.specification\.version = (?:1\.)?(\d+)", answer)
    return JavaRuntime(command, home, int(version[1]) if version else 0)


def has_display() -> bool:
    return sys.platform in ("win32", "darwin") or bool(os.environ.get("DISPLAY"))


def chosen_app(app: str | os.PathLike[str] | None) -> Path | str | None:
    """A Fiji folder, a Maven endpoint, or None for plain ImageJ. `FIJI_HOME` is the default."""
    app = app or os.environ.get("FIJI_HOME")
    if not app:
        return None
    if isinstance(app, str) and re.fullmatch(r"[\w.-]{2,}:[\w.:+-]+", app) and not os.path.exists(app):
        return app
    return fiji_folder(app)


def fiji_folder(path: str | os.PathLike[str]) -> Path:
    """The folder of a Fiji or of plain ImageJ."""
    folder = Path(os.path.abspath(os.path.expanduser(path)))
    if not folder.is_dir():
        raise BigDataViewerError(f"The Fiji folder {folder} does not exist")
    # On macOS, today's Fiji.app is only the launcher, which lies in the folder.
    for candidate in [folder, folder.parent] if folder.suffix == ".app" else [folder]:
        if any((candidate / name).exists() for name in ("jars", "plugins", *_PLAIN_JARS)):
            return candidate
    raise BigDataViewerError(f"{folder} is not a Fiji folder: it holds neither 'jars' nor 'plugins'")


def jars_of(fiji: Path) -> list[Path]:
    plain = [fiji / name for name in _PLAIN_JARS if (fiji / name).is_file()]
    return [*plain, *sorted(fiji.glob("jars/**/*.jar")), *sorted(fiji.glob("plugins/**/*.jar"))]


def library_of(jar: Path) -> tuple[str, str]:
    """The name and version, going by the file's name."""
    name, *version = re.split(r"-(?=\d)", jar.stem, maxsplit=1)
    return name, "".join(version)


def jar_versions(fiji: Path) -> dict[str, list[str]]:
    versions: dict[str, list[str]] = {}
    for name, version in map(library_of, jars_of(fiji)):
        versions.setdefault(name, []).append(version)
    return versions


def is_imagej2(fiji: Path) -> bool:
    return "imagej-legacy" in jar_versions(fiji)

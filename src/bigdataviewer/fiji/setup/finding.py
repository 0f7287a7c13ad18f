"""Finding Java and a Fiji folder's parts, without starting either."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError

OLDEST_JAVA = 11


@dataclass(frozen=True)
class JavaRuntime:
    home: Path
    version: int
    """The major version, or 0 if this Java does not run."""


def find_java(fiji: Path | None = None) -> JavaRuntime | None:
    """The first Java that is new enough, of JAVA_HOME, the PATH and a Fiji's own. Failing that, the first."""
    commands = [shutil.which("java")]
    if home := os.environ.get("JAVA_HOME"):
        commands.insert(0, shutil.which("java", path=Path(home, "bin")))
    if fiji is not None:
        commands += [shutil.which("java", path=folder) for folder in sorted(fiji.glob("java/**/bin"))]
    first = None
    for command in filter(None, commands):
        java = _identify(command)
        if java.version >= OLDEST_JAVA:
            return java
        first = first or java
    return first


def _identify(command: str) -> JavaRuntime:
    # Java is asked for its home, since the command may be a launcher that lies elsewhere.
    try:
        asked = subprocess.run(
            [command, "-XshowSettings:properties", "-version"], capture_output=True, stdin=subprocess.DEVNULL
        )
        answer = os.fsdecode(asked.stderr)
    except OSError:
        answer = ""
    home = re.search(r"java\.home = ([^\r\n]+)", answer)
    version = re.search(r"java\.specification\.version = (?:1\.)?(\d+)", answer)
    return JavaRuntime(Path(home[1]) if home else Path(command).parents[1], int(version[1]) if version else 0)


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
    folder = Path(os.path.abspath(os.path.expanduser(path)))
    if not folder.is_dir():
        raise BigDataViewerError(f"The Fiji folder {folder} does not exist")
    if not (folder / "jars").is_dir() and not (folder / "plugins").is_dir():
        raise BigDataViewerError(f"{folder} is not a Fiji folder: it holds neither 'jars' nor 'plugins'")
    return folder


def jar_versions(fiji: Path) -> dict[str, list[str]]:
    """The versions of each library in a Fiji folder, going by the names of its jars."""
    versions: dict[str, list[str]] = {}
    for jar in sorted([*fiji.glob("jars/**/*.jar"), *fiji.glob("plugins/**/*.jar")]):
        name, *version = re.split(r"-(?=\d)", jar.stem, maxsplit=1)
        versions.setdefault(name, []).append("".join(version))
    return versions

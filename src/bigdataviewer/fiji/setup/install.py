"""Putting our plugin and scripts into a Fiji or ImageJ folder, and taking them out again."""

import io
import json
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.setup.finding import is_imagej2
from bigdataviewer.fiji.setup.plugin import JAR, jar_entries
from bigdataviewer.files import write_atomically

_SCRIPTS = "scripts/Plugins/BigDataViewer/Scripts"
_CONTENTS = "bigdataviewer-installed.json"
"""Within the jar: what else to remove."""


def install(fiji: Path, *, take_over_labels: bool) -> list[Path]:
    """Install or update, and give the files written."""
    scripts = _scripts() if is_imagej2(fiji) else {}
    ours = _installed(fiji)
    for name, content in scripts.items():
        if name not in ours and (fiji / name).exists() and (fiji / name).read_bytes() != content:
            raise BigDataViewerError(f"{fiji / name} exists and is not ours; move it away first")
    entries = jar_entries(fiji, take_over_labels=take_over_labels)  # first, so that a failure changes nothing
    uninstall(fiji)
    folders = {str(folder) for name in (*scripts, JAR) for folder in PurePosixPath(name).parents}
    new_folders = sorted(folder for folder in folders if not (fiji / folder).exists())
    entries[_CONTENTS] = json.dumps([*new_folders, *scripts]).encode()
    # The jar goes first, so that an install that fails halfway can be undone.
    files = {JAR: _zipped(entries), **scripts}
    for name, content in files.items():
        (fiji / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(fiji / name, content)
    return [fiji / name for name in files]


def uninstall(fiji: Path) -> list[Path]:
    """Remove the files that `install` wrote, and the folders that it made if they are empty. Gives the files."""
    paths = [fiji / name for name in _installed(fiji)]
    files = [path for path in paths if path.is_file()]
    for path in files:  # the jar first: while ImageJ runs, Windows refuses that one
        try:
            path.unlink()
        except PermissionError as error:
            raise BigDataViewerError(
                f"Cannot remove {path}: {error.strerror}. Quit ImageJ, and check that you may write there"
            ) from error
    for path in sorted(paths, reverse=True):
        with suppress(OSError):
            path.rmdir()
    return files


def is_installed(fiji: Path) -> bool:
    return (fiji / JAR).exists()


def _shipped() -> Path:
    """The scripts lie inside the package in a wheel, and beside `src` in a checkout."""
    package = Path(__file__).parents[2]
    return (
        package / "fiji_scripts"
        if (package / "fiji_scripts").is_dir()
        else package.parents[1] / "fiji_scripts"
    )


def _scripts() -> dict[str, bytes]:
    return {f"{_SCRIPTS}/{file.name}": file.read_bytes() for file in sorted(_shipped().glob("BDV_*.py"))}


def _zipped(entries: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as jar:
        for name, content in entries.items():
            jar.writestr(name, content)
    return packed.getvalue()


def _installed(fiji: Path) -> list[str]:
    """The files and folders of an earlier install, relative to the Fiji folder."""
    if not is_installed(fiji):
        return []
    try:
        with zipfile.ZipFile(fiji / JAR) as jar:
            names = [str(name) for name in json.loads(jar.read(_CONTENTS))]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError) as error:
        raise BigDataViewerError(f"{fiji / JAR} is damaged or not ours; delete it first") from error
    return [JAR, *(name for name in names if not Path(name).anchor and ".." not in Path(name).parts)]

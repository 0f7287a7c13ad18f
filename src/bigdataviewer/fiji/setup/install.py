"""Putting the scripts into a Fiji folder, and taking them out again. Starts no JVM.

A script's label is its file name, which cannot hold a "/". So a jar without classes goes with the scripts: its
`plugins.config` gives them their exact labels, and it holds their Jython helper and the list of what to remove.
"""

import io
import json
import zipfile
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path, PurePosixPath

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.labels import COMMANDS, TAKE_OVER_MARK
from bigdataviewer.fiji.setup.finding import jar_versions
from bigdataviewer.files import write_atomically

_JAR = "plugins/bigdataviewer_python.jar"
_MENU = "Plugins/BigDataViewer/Scripts"
_HELPER = "bigdataviewer_jython.py"
_CONTENTS = "bigdataviewer-installed.json"


def install(fiji: Path, *, take_over_labels: bool) -> list[Path]:
    """Install or update, and give the files written."""
    scripts = _scripts()
    ours = _installed(fiji)
    for name, content in scripts.items():
        if name not in ours and (fiji / name).exists() and (fiji / name).read_bytes() != content:
            raise BigDataViewerError(f"{fiji / name} exists and is not ours; move it away first")
    uninstall(fiji)
    folders = {str(folder) for name in (*scripts, _JAR) for folder in PurePosixPath(name).parents}
    new_folders = sorted(folder for folder in folders if not (fiji / folder).exists())
    # The jar goes first, so that an install that fails halfway can be undone.
    files = {_JAR: _jar(fiji, [*new_folders, *scripts], take_over_labels), **scripts}
    for name, content in files.items():
        (fiji / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(fiji / name, content)
    return [fiji / name for name in files]


def uninstall(fiji: Path) -> list[Path]:
    """Remove the files that `install` wrote, and the folders that it made if they are empty. Gives the files."""
    removed = []
    for path in sorted((fiji / name for name in _installed(fiji)), reverse=True):
        if path.is_file():
            path.unlink()
            removed.append(path)
        else:
            with suppress(OSError):
                path.rmdir()
    return removed


def is_installed(fiji: Path) -> bool:
    return (fiji / _JAR).exists()


def is_current(fiji: Path) -> bool:
    """Whether the installed scripts are this version's."""
    return all(
        (fiji / name).is_file() and (fiji / name).read_bytes() == content
        for name, content in _scripts().items()
    )


def requirement() -> str:
    """The line that makes pip install this package from where it came. It is on no index."""
    origin = json.loads(distribution("bigdataviewer").read_text("direct_url.json") or "{}")
    url = origin.get("url", "PATH-OR-GIT-URL")
    if "vcs_info" in origin:
        url = f"{origin['vcs_info']['vcs']}+{url}@{origin['vcs_info']['commit_id']}"
    return f"bigdataviewer[viewer] @ {url}"


def _shipped() -> Path:
    """The scripts lie inside the package in a wheel, and beside `src` in a checkout."""
    package = Path(__file__).parents[2]
    return (
        package / "fiji_scripts"
        if (package / "fiji_scripts").is_dir()
        else package.parents[1] / "fiji_scripts"
    )


def _scripts() -> dict[str, bytes]:
    return {f"scripts/{_MENU}/{file.name}": file.read_bytes() for file in sorted(_shipped().glob("BDV_*.py"))}


def _jar(fiji: Path, contents: list[str], take_over_labels: bool) -> bytes:
    has_java_commands = "bigdataviewer_fiji" in jar_versions(fiji)
    entries = []
    for command in COMMANDS.values():
        script = f"script:{_MENU}/BDV_{command.name.title()}_(Python).py"
        entries.append(f'{command.menu}, "{command.label}", {script}')
        # Java BigDataViewer's commands would override such an entry if added later. Those for resaving would clash.
        if not has_java_commands and command.name != "resave":
            entries.append(f'{_MENU.replace("/", ">")}, "{command.bare_labels[0]}", {script}')
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as jar:
        jar.writestr("plugins.config", "\n".join(entries) + "\n")
        jar.writestr(_HELPER, (_shipped() / _HELPER).read_bytes())
        jar.writestr(_CONTENTS, json.dumps(contents))
        if take_over_labels:
            jar.writestr(TAKE_OVER_MARK, "")
    return packed.getvalue()


def _installed(fiji: Path) -> list[str]:
    """The files and folders of an earlier install, relative to the Fiji folder."""
    if not is_installed(fiji):
        return []
    try:
        with zipfile.ZipFile(fiji / _JAR) as jar:
            names = [str(name) for name in json.loads(jar.read(_CONTENTS))]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError) as error:
        raise BigDataViewerError(f"{fiji / _JAR} is damaged or not ours; delete it first") from error
    return [_JAR, *(name for name in names if not Path(name).anchor and ".." not in Path(name).parts)]

"""Optional dependencies, and the Python that they are installed into."""

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError

_MODULES = {
    "viewer": ("PySide6", "yaml"),
    "server": ("starlette", "uvicorn"),
    "web": ("neuroglancer", "starlette", "uvicorn"),
    "s3": ("botocore",),
    "vendor": ("liffile", "nd2"),
    "cluster": ("dask", "distributed"),
}


def has_extra(extra: str) -> bool:
    return all(find_spec(module) is not None for module in _MODULES[extra])


def require_extra(extra: str, purpose: str) -> None:
    """Raise an error that gives the install command, unless the extra is installed."""
    if not has_extra(extra):
        raise BigDataViewerError(
            f"{purpose} needs the '{extra}' extra. To add it, run: {install_command(extra)}"
        )


def install_command(extra: str) -> str:
    """It names the extra's own packages, so it works wherever this one came from, and whether that is still there."""
    from importlib.metadata import requires

    wanted = [
        requirement.partition(";")[0].strip()
        for requirement in requires("bigdataviewer") or ()
        if requirement.replace('"', "'").endswith(f"extra == '{extra}'")
    ]
    # PowerShell takes a quoted first word for text, so the path is quoted only where it must be.
    python = f'"{path}"' if " " in (path := python_executable()) else path
    by_uv = find_spec("pip") is None and "uv" in _environment_settings()
    installer = f"uv pip install --python {python}" if by_uv else f"{python} -m pip install"
    return " ".join([installer, *(f'"{requirement}"' for requirement in wanted)])


def python_executable() -> str:
    """Where Fiji's launcher embeds Python, `sys.executable` is the launcher."""
    if Path(sys.executable).name.lower().startswith("python"):
        return sys.executable
    folders = os.pathsep.join(
        [os.path.join(sys.prefix, "bin"), os.path.join(sys.prefix, "Scripts"), sys.prefix]
    )
    return shutil.which("python", path=folders) or sys.executable


def _environment_settings() -> list[str]:
    path = Path(sys.prefix, "pyvenv.cfg")
    lines = path.read_text("utf-8", "replace").splitlines() if os.path.isfile(path) else []
    return [line.partition("=")[0].strip() for line in lines]

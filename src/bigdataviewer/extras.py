"""Optional dependencies."""

from importlib.util import find_spec

from bigdataviewer.errors import BigDataViewerError

_MODULES = {
    "viewer": ("PySide6",),
    "server": ("starlette", "uvicorn"),
    "n5": ("tensorstore",),
    "s3": ("botocore",),
    "vendor": ("liffile", "nd2", "pylibCZIrw"),
    "cluster": ("dask", "distributed"),
}


def has_extra(extra: str) -> bool:
    return all(find_spec(module) is not None for module in _MODULES[extra])


def require_extra(extra: str, purpose: str) -> None:
    """Raise an error that gives the install command, unless the extra is installed."""
    if not has_extra(extra):
        raise BigDataViewerError(
            f"{purpose} needs the '{extra}' extra. In the bigdataviewer checkout, run: pip install \".[{extra}]\""
        )

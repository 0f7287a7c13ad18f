"""Browse, reslice, export and script BigDataViewer datasets.

The names listed here and in `bigdataviewer.fiji` are the public interface. Every other module is internal.
Each name is imported on first use, so importing the package loads neither Qt, numba nor a JVM.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bigdataviewer.errors import BigDataViewerError as BigDataViewerError
    from bigdataviewer.errors import BigDataViewerWarning as BigDataViewerWarning
    from bigdataviewer.errors import MissingViewError as MissingViewError

_HOMES = {
    "ArraySource": "source.array",
    "BigDataViewerError": "errors",
    "BigDataViewerWarning": "errors",
    "Dataset": "dataset",
    "ExportProgress": "exporter",
    "ExportView": "exporter",
    "Finding": "checker",
    "FunctionSource": "source.function",
    "Level": "source",
    "MissingViewError": "errors",
    "Setup": "spimdata",
    "check": "checker",
    "export": "exporter",
    "extract": "exporter",
    "open": "dataset",
    "render": "renderer",
    "resave": "exporter",
    "reslice": "dataset.reslice",
    "show": "viewer",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

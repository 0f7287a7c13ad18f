"""Browse, reslice, export and script BigDataViewer datasets.

The names listed here and in `bigdataviewer.fiji` are the public interface. Every other module is internal.
Each name is imported on first use, so importing the package loads neither Qt, numba nor a JVM.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bigdataviewer.checker import Finding as Finding
    from bigdataviewer.checker import check as check
    from bigdataviewer.dataset import Dataset as Dataset
    from bigdataviewer.dataset import open as open
    from bigdataviewer.dataset.array_source import ArraySource as ArraySource
    from bigdataviewer.display.render import render as render
    from bigdataviewer.errors import BigDataViewerError as BigDataViewerError
    from bigdataviewer.errors import BigDataViewerWarning as BigDataViewerWarning
    from bigdataviewer.errors import MissingViewError as MissingViewError
    from bigdataviewer.exporter import ExportProgress as ExportProgress
    from bigdataviewer.exporter import Writer as Writer
    from bigdataviewer.exporter import export as export
    from bigdataviewer.exporter import extract as extract
    from bigdataviewer.exporter import resave as resave
    from bigdataviewer.images.placing import ExportView as ExportView
    from bigdataviewer.processing.fusion import reslice as reslice
    from bigdataviewer.processing.projection import project as project
    from bigdataviewer.source import Level as Level
    from bigdataviewer.source.function import FunctionSource as FunctionSource
    from bigdataviewer.spimdata import Attribute as Attribute
    from bigdataviewer.spimdata import Setup as Setup
    from bigdataviewer.viewer import OverlayView as OverlayView
    from bigdataviewer.viewer import Subvolume as Subvolume
    from bigdataviewer.viewer import Viewer as Viewer
    from bigdataviewer.viewer import ViewerLayer as ViewerLayer
    from bigdataviewer.viewer import show as show

_HOMES = {
    "ArraySource": "dataset.array_source",
    "Attribute": "spimdata",
    "BigDataViewerError": "errors",
    "BigDataViewerWarning": "errors",
    "Dataset": "dataset",
    "ExportProgress": "exporter",
    "ExportView": "images.placing",
    "Finding": "checker",
    "FunctionSource": "source.function",
    "Level": "source",
    "MissingViewError": "errors",
    "OverlayView": "viewer",
    "Setup": "spimdata",
    "Subvolume": "viewer",
    "Viewer": "viewer",
    "ViewerLayer": "viewer",
    "Writer": "exporter",
    "check": "checker",
    "export": "exporter",
    "extract": "exporter",
    "open": "dataset",
    "project": "processing.projection",
    "render": "display.render",
    "resave": "exporter",
    "reslice": "processing.fusion",
    "show": "viewer",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from bigdataviewer.threads import imported

    return getattr(imported(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

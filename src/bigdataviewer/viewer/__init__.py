"""The interactive viewer. Only `viewer.qt` imports Qt, and only once a window opens."""

from bigdataviewer.viewer.handle import Viewer, show
from bigdataviewer.viewer.layers import ViewerLayer
from bigdataviewer.viewer.model.overlay import OverlayView
from bigdataviewer.viewer.model.selection import Subvolume

__all__ = ["OverlayView", "Subvolume", "Viewer", "ViewerLayer", "show"]

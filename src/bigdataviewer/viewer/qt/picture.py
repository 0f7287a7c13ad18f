"""The latest frame, and the renderer that supplies the next."""

import gc
import threading
from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter

from bigdataviewer.display.state import Size, magnification
from bigdataviewer.geometry import invert
from bigdataviewer.renderer.progressive import ProgressiveRenderer
from bigdataviewer.renderer.scene import Frame, Image, Scene
from bigdataviewer.viewer.model.background import Post
from bigdataviewer.viewer.model.overlay import OverlayView
from bigdataviewer.viewer.model.session import Session

_LONGEST_PAUSE = 0.2  # seconds
_PANE_SHARE = 1 / 3  # three panes are drawn in each frame


class Picture:
    """Keeps the last frame until there is a newer one, so the canvas never goes black in between.

    With numba's objects loaded, a full garbage collection stops every thread for 0.1 s. So what exists when a window
    opens, and at its first frame, is frozen out of the collector's sight until a window closes.
    """

    def __init__(self, session: Session, post: Post, on_change: Callable[[], None]) -> None:
        gc.freeze()
        self.frame: Frame | None = None
        self.painted = threading.Event()
        self._session, self._post, self._on_change = session, post, on_change
        self.waiting_for: str | None = None
        self._scene: Scene | None = None
        self._looks: object = None
        self._renderer = ProgressiveRenderer(
            self._receive, lambda message: post(lambda: session.complain(message)), self._wait_for
        )

    @property
    def is_complete(self) -> bool:
        return self.frame is not None and self.frame.complete and self.frame.scene is self._scene

    def request(self, scene: Scene, revision: int) -> bool:
        """Start on a scene, unless it looks like the last one. Returns whether it was new."""
        looks = revision, {**vars(scene), "transform": scene.transform.tobytes()}
        if looks == self._looks:
            return False
        self._scene, self._looks = scene, looks
        self._renderer.share = _PANE_SHARE if self._session.orthogonal else 1.0
        self._renderer.show(scene)
        return True

    def close(self) -> None:
        """Stop the renderer, which may have to wait for a load."""
        self._renderer.close()
        gc.unfreeze()  # or this window and its sources would never be freed

    def _wait_for(self, text: str | None) -> None:
        """Loading comes and goes with each frame, which repaints anyway."""
        self.waiting_for = text
        if self.frame is None or text not in (None, "Loading"):
            self._post(self._on_change)

    def _receive(self, frame: Frame) -> None:
        if self.frame is None:
            gc.freeze()
        self.painted.clear()
        self.frame = frame
        self._post(self._on_change)
        if self._session.orthogonal:  # three renderers that run ahead would keep the GIL from the window
            self.painted.wait(_LONGEST_PAUSE)


def paint_frame(painter: QPainter, frame: Frame, size: Size, pixel_ratio: float) -> OverlayView:
    """Draw a frame, scaled as the view is if the canvas has been resized since, and tell what it shows."""
    width, height = frame.scene.size
    is_stale = abs(width - size[0] * pixel_ratio) > 1 or abs(height - size[1] * pixel_ratio) > 1
    ratio = width / size[0] if is_stale else pixel_ratio
    top = (size[1] - height / ratio) / 2 if is_stale else 0.0
    image, enlargement = as_qimage(frame.image), 1 / (ratio * frame.scale)
    painter.drawImage(QRectF(0, top, image.width() * enlargement, image.height() * enlargement), image)
    transform = invert(magnification(ratio)) @ frame.scene.transform
    transform[1, 3] += top
    return OverlayView(transform, frame.scene.timepoint, size)


def as_qimage(image: Image) -> QImage:
    """A view of the same memory."""
    height, width = image.shape[:2]
    return QImage(np.ascontiguousarray(image).data, width, height, 4 * width, QImage.Format.Format_RGBX8888)

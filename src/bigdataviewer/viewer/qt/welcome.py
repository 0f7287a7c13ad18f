"""The window of `bdv view` without data: it offers to open some."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QCloseEvent

from bigdataviewer.display.state import ViewerState
from bigdataviewer.viewer.model.background import Lane
from bigdataviewer.viewer.model.opening import Opened, open_together
from bigdataviewer.viewer.qt import application
from bigdataviewer.viewer.qt.dialogs.choosers import choose_data, choose_path
from bigdataviewer.viewer.qt.files import DropWindow
from bigdataviewer.viewer.qt.widgets import Status, button, column, framed, label, row
from bigdataviewer.viewer.qt.window import Window


class Welcome(DropWindow):
    """Closes once it has opened a `viewer`."""

    def __init__(self) -> None:
        super().__init__()
        self.viewer: Window | None = None
        self.status = Status()
        self._lane = Lane(self.post, self.status.complain)
        folder = partial(
            choose_path, self, "Open a Folder", Path.cwd() / "*", lambda path: self._open([path])
        )
        self.choose = button("Open Files…", lambda: choose_data(self, "Open", Path.cwd(), self._open))
        self.choose.setDefault(True)
        heading = label("Drop a dataset or images here", "title")
        kinds = label("BigDataViewer XML, OME-Zarr, N5, TIFF, Imaris and more", "muted")
        for text in (heading, kinds, self.status):
            text.setAlignment(Qt.AlignmentFlag.AlignCenter)
        buttons = row(None, self.choose, button("Open a Folder…", folder), None)
        layout = column(None, heading, kinds, label(), buttons, self.status, None)
        self.setCentralWidget(framed(layout))
        self.setWindowTitle("BigDataViewer")
        self.dropped.connect(self._open)
        self.resize(560, 340)
        self.show()

    def _open(self, locations: Sequence[Path | str]) -> None:
        self.status.say("Opening…")
        self._lane.run(partial(open_together, locations), self._show)

    def _show(self, found: tuple[list[Opened], ViewerState, list[str]]) -> None:
        self.viewer = Window(*found)
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        self.is_closed = True
        application.wake()

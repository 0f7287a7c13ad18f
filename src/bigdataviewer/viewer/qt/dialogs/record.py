"""The dialogs that record a movie, of the slice or of a maximum projection."""

import os
from functools import partial
from pathlib import Path

from PySide6.QtGui import QFont, QHideEvent, QPainter, QShowEvent
from PySide6.QtWidgets import QCheckBox, QLayout, QLineEdit, QWidget

from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer.scene import Image
from bigdataviewer.viewer.model.background import Post
from bigdataviewer.viewer.model.planes import planes_of
from bigdataviewer.viewer.model.recording import Recording, record
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import hud
from bigdataviewer.viewer.qt.dialogs import Dialog
from bigdataviewer.viewer.qt.dialogs.choosers import choose_path
from bigdataviewer.viewer.qt.dialogs.job import Job, form
from bigdataviewer.viewer.qt.picture import as_qimage
from bigdataviewer.viewer.qt.widgets import NumberField, Status, button, column, label, row

_LONGEST_SIDE = 16384


class RecordDialog(Dialog):
    def __init__(self, window: QWidget, session: Session, post: Post, projects: bool) -> None:
        super().__init__(window, session, "Record Max-Projection Movie" if projects else "Record Movie")
        self.status = status = Status()
        self.job = Job(post, status, self._show_busy)
        self.folder = QLineEdit(os.path.abspath("record"))
        self.folder.setMinimumWidth(280)
        self.frame_size = [NumberField(status.complain, 1, _LONGEST_SIDE, whole=True) for _ in range(2)]
        self.slices, self.step = (
            NumberField(status.complain, 1, 100_000, whole=True),
            NumberField(status.complain),
        )
        self.slices.show_value(10 if projects else 1)
        self.step.show_value(1)
        self.scale_bar, self.time = QCheckBox("Scale bar"), QCheckBox("Time")
        self.start, self.stop = button("Record", self._record), button("Stop", self.job.stop.set)
        self.start.setDefault(True)
        self._show_busy(False)

        lines: dict[str, QLayout] = {
            "Folder": row(self.folder, button("Browse…", self._browse)),
            "Timepoints": self.job.time_row,
            "Size": row(self.frame_size[0], label("by", "muted"), self.frame_size[1], None),
        }
        if projects:
            lines["Number of slices"] = row(self.slices, label("from this one inwards", "muted"), None)
            lines["Slice step size"] = row(self.step, label("voxels", "muted"), None)
        lines |= {"Draw": row(self.scale_bar, self.time, None), " files": row(self.job.overwrite)}
        self.setLayout(column(form(lines), None, status, self.job.progress, row(None, self.stop, self.start)))

    def showEvent(self, event: QShowEvent) -> None:
        if not event.spontaneous() and not self.job.is_busy:
            self.job.propose(self.session.state)
            for field, length in zip(self.frame_size, self.session.state.size, strict=True):
                field.show_value(length)
            self.status.say("The current view is written as img-000.png and so on.")

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():
            self.job.stop.set()

    def _show_busy(self, busy: bool) -> None:
        self.start.setEnabled(not busy)
        self.stop.setEnabled(busy)

    def _browse(self) -> None:
        choose_path(self, "Record to", Path(self.folder.text()), lambda path: self.folder.setText(str(path)))

    def _record(self) -> None:
        state = self.session.state
        planes = planes_of(state, self.session.extents)
        wanted = self.scale_bar.isChecked(), self.time.isChecked()
        try:
            movie = Recording(
                Path(os.path.expanduser(self.folder.text())),
                self.job.timepoints(state),
                (int(self.frame_size[0].read()), int(self.frame_size[1].read())),
                int(self.slices.read()),
                self.step.read() * (1.0 if planes is None else planes.spacing),
                self.job.overwrite.isChecked(),
                partial(_decorate, QFont(self.font()), state.size[0], *wanted) if any(wanted) else None,
            )
        except BigDataViewerError as error:
            self.status.complain(error)
            return
        report = f"of {len(movie.timepoints)} images to {movie.folder}"
        self.job.run(partial(record, state, movie), lambda written: f"Wrote {written} {report}")


def _decorate(
    font: QFont, canvas_width: int, scale_bar: bool, time: bool, frame: Image, state: ViewerState
) -> None:
    """In a frame larger than the canvas, the marks are larger by as much."""
    ratio, target = max(1.0, state.size[0] / canvas_width), as_qimage(frame)
    target.setDevicePixelRatio(ratio)
    state = state.resized((round(state.size[0] / ratio), round(state.size[1] / ratio)))
    with QPainter(target) as painter:
        painter.setFont(font)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if scale_bar:
            hud.paint_scale_bar(painter, state)
        if time:
            hud.paint_time(painter, state)

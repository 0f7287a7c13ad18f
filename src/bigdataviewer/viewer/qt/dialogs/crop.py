"""The dialog that writes a box over a range of timepoints as a new dataset."""

import os
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QLayout, QLineEdit, QWidget

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.viewer.model.background import Post
from bigdataviewer.viewer.model.cropping import write_crop
from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.dialogs.box import BoxDialog
from bigdataviewer.viewer.qt.dialogs.choosers import choose_path
from bigdataviewer.viewer.qt.dialogs.job import Job, form
from bigdataviewer.viewer.qt.widgets import button, row


class CropDialog(BoxDialog):
    """It stays open after writing. Closing it stops the work, which then leaves no files."""

    def __init__(
        self, window: QWidget, session: Session, selection: Selection, post: Post, proposal: Path
    ) -> None:
        super().__init__(window, session, selection)
        self.setWindowTitle("Crop")
        self._has_ended = False
        self.job = Job(
            lambda function: post(lambda: self._has_ended or function()), self.status, self._show_busy
        )
        self.job.propose(session.state)
        self.path = QLineEdit(str(proposal.absolute()))
        self.path.setMinimumWidth(260)
        self.only_visible = QCheckBox("Only the visible sources")
        lines: dict[str, QLayout] = {
            "Write to": row(self.path, button("Browse…", self._browse)),
            "Timepoints": self.job.time_row,
            " sources": row(self.only_visible),
            " files": row(self.job.overwrite),
        }
        self.more.addLayout(form(lines))
        self.more.addWidget(self.job.progress)
        self.ok.setText("Crop")
        self._show_busy(False)

    def _show_busy(self, busy: bool) -> None:
        self.ok.setEnabled(not busy)
        self.cancel.setText("Stop" if busy else "Close")

    def _browse(self) -> None:
        def take(path: Path) -> None:
            self.path.setText(str(path))
            self.job.overwrite.setChecked(os.path.lexists(path))  # the chooser has asked

        choose_path(self, "Crop to", Path(self.path.text()), take, "Datasets (*.xml)", save=True)

    def accept(self) -> None:
        state, box = self.session.state, self.session.selection
        if self.job.is_busy or box is None:
            return
        try:
            self.check()
            timepoints = self.job.timepoints(state)
        except BigDataViewerError as error:
            self.status.complain(error)
            return
        indices = state.visible if self.only_visible.isChecked() else range(len(state.sources))
        path, overwrite = Path(os.path.expanduser(self.path.text())), self.job.overwrite.isChecked()
        work = partial(write_crop, state, box, indices, timepoints, path, overwrite)
        self.job.run(work, lambda views: f"Wrote {views} view{'s' * (views != 1)} to {path}")

    def done(self, result: int) -> None:
        self._has_ended = True
        self.job.stop.set()
        super().done(result)

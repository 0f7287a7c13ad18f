"""The dialogs that record a movie, of the slice or of a maximum projection."""

import os
import threading
from functools import partial
from pathlib import Path

from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QProgressBar, QWidget

from bigdataviewer.viewer.model.background import Lane, Post
from bigdataviewer.viewer.model.recording import Recording, record
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.choosers import choose_path
from bigdataviewer.viewer.qt.widgets import NumberField, Panel, button, column, integer_field, label, row

_LONGEST_SIDE = 16384


class RecordDialog(Panel):
    def __init__(self, window: QWidget, session: Session, post: Post, projects: bool) -> None:
        super().__init__(window, session, "Record Max-Projection Movie" if projects else "Record Movie")
        self._post, self._lane = post, Lane(post, self._fail)
        self._stop = threading.Event()
        self.folder = QLineEdit(os.path.abspath("record"))
        self.folder.setMinimumWidth(280)
        self.first, self.last = integer_field(0, 0), integer_field(0, 0)
        self.frame_size = integer_field(1, _LONGEST_SIDE), integer_field(1, _LONGEST_SIDE)
        self.slices, self.step = integer_field(1, 100_000), NumberField(1.0)
        self.slices.setValue(10 if projects else 1)
        self.overwrite = QCheckBox("Replace existing files")
        self.status = label(role="muted")
        self.status.setWordWrap(True)
        self._progress = QProgressBar(maximum=1000, textVisible=False, value=0)
        self.start = button("Record", self._record)
        self.start.setDefault(True)
        self.stop = button("Stop", self._stop.set)
        self.stop.setEnabled(False)

        lines = {
            "Folder": row(self.folder, button("Browse…", self._browse)),
            "Timepoints": row(self.first, label("to", "muted"), self.last, None),
            "Size": row(self.frame_size[0], label("by", "muted"), self.frame_size[1], None),
        }
        if projects:
            lines["Number of slices"] = row(self.slices, label("from this one inwards", "muted"), None)
            lines["Slice step size"] = row(self.step, label("global units", "muted"), None)
        form = QGridLayout()
        form.setHorizontalSpacing(14)
        for line, (title, fields) in enumerate(lines.items()):
            form.addWidget(label(title), line, 0)
            form.addLayout(fields, line, 1)
        form.addWidget(self.overwrite, len(lines), 1)
        self.setLayout(column(form, None, self.status, self._progress, row(None, self.stop, self.start)))

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        if not event.spontaneous() and not self._lane.unfinished:
            state = self.session.state
            for field, timepoint in ((self.first, state.timepoints[0]), (self.last, state.timepoints[-1])):
                field.setRange(state.timepoints[0], state.timepoints[-1])
                field.setValue(timepoint)
            for field, length in zip(self.frame_size, state.size, strict=True):
                field.setValue(length)
            self._report("The current view is written as img-000.png and so on.")

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():
            self._stop.set()

    def _browse(self) -> None:
        choose_path(self, "Record to", Path(self.folder.text()), lambda path: self.folder.setText(str(path)))

    def _record(self) -> None:
        state = self.session.state
        timepoints = tuple(t for t in state.timepoints if self.first.value() <= t <= self.last.value())
        if not timepoints:
            self._report("No timepoint lies in that range.", "problem")
            return
        folder = Path(os.path.expanduser(self.folder.text()))
        size = self.frame_size[0].value(), self.frame_size[1].value()
        job = Recording(
            folder, timepoints, size, self.slices.value(), self.step.value, self.overwrite.isChecked()
        )
        self._stop.clear()
        self._lane.run(partial(record, state, job, self._proceed), partial(self._finish, job))
        self._report("Recording…")

    def _proceed(self, fraction: float) -> bool:
        self._post(lambda: self._progress.setValue(round(1000 * fraction)))
        return not self._stop.is_set()

    def _finish(self, job: Recording, written: int) -> None:
        self._progress.setValue(1000 * written // len(job.timepoints))
        self._report(f"Wrote {written} of {len(job.timepoints)} images to {job.folder}")

    def _fail(self, error: Exception) -> None:
        self._report(str(error) or type(error).__name__, "problem")

    def _report(self, text: str, role: str = "muted") -> None:
        self.status.setText(text)
        self.status.setObjectName(role)
        self.style().polish(self.status)
        self.start.setEnabled(not self._lane.unfinished)
        self.stop.setEnabled(bool(self._lane.unfinished))

"""The dialog that goes with the box on the canvas."""

import math
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget
from rich.filesize import decimal

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.dialogs import Dialog
from bigdataviewer.viewer.qt.widgets import NumberField, Status, button, column, label, row


class BoxDialog(Dialog):
    """Edits `session.selection`, which it clears when it ends. `chosen` is then the box, if it was accepted."""

    def __init__(self, window: QWidget, session: Session, selection: Selection) -> None:
        super().__init__(window, session, "Select a Box")
        self.chosen: Selection | None = None
        self.status, self._summary = Status(), label(role="muted")
        self.fields = [
            [NumberField(self.status.complain, low + side, high - 1 + side, whole=True) for side in (0, 1)]
            for low, high in zip(*selection.limits, strict=True)
        ]
        self._shown: Selection | None = None
        grid = QGridLayout()
        grid.setColumnStretch(3, 1)
        for side, name in enumerate(("start", "stop")):
            grid.addWidget(label(name, "muted"), 0, side + 1, Qt.AlignmentFlag.AlignRight)
        for axis, pair in enumerate(self.fields):
            low, high = (end[axis] for end in selection.limits)
            grid.addWidget(label("xyz"[axis]), axis + 1, 0)
            grid.addWidget(label(f"of {low} to {high}" if low else f"of {high}", "muted"), axis + 1, 3)
            for side, field in enumerate(pair):
                field.entered.connect(partial(self._move_face, axis, side))
                grid.addWidget(field, axis + 1, side + 1)
        self.ok, self.cancel = button("OK", self.accept), button("Cancel", self.reject)
        self.ok.setDefault(True)
        name = self.fontMetrics().elidedText(selection.source.name, Qt.TextElideMode.ElideMiddle, 220)
        heading = label(f"Voxels of {name}, t = {selection.timepoint}", "heading")
        hint = label("Drag the box or its edges in the picture.", "muted")
        self.more = column()
        """For a dialog that does something with the box."""
        buttons = row(None, self.cancel, self.ok)
        self.setLayout(column(heading, hint, grid, self._summary, self.more, None, self.status, buttons))
        session.listeners.append(self._show_selection)
        session.select(selection)

    def check(self) -> None:
        """Raise if a field holds something that the box does not."""
        for pair in self.fields:
            for field in pair:
                field.read()

    def accept(self) -> None:
        try:
            self.check()
        except BigDataViewerError as error:
            self.status.complain(error)
        else:
            super().accept()

    def done(self, result: int) -> None:
        if self.session.selection is not None:
            self.chosen = self.session.selection if result else None
            self.session.listeners.remove(self._show_selection)
            self.session.select(None)
        super().done(result)

    def _move_face(self, axis: int, side: int, position: float) -> None:
        if (selection := self.session.selection) is not None:
            self.status.say("")
            self.session.select(selection.with_typed_face(axis, side, int(position)))

    def _show_selection(self) -> None:
        if (selection := self.session.selection) is None or selection is self._shown:
            return
        self._shown = selection
        for pair, *ends in zip(self.fields, selection.start, selection.stop, strict=True):
            for field, position in zip(pair, ends, strict=True):
                field.show_value(position)
        sides = [stop - start for start, stop in zip(selection.start, selection.stop, strict=True)]
        size = math.prod(sides) * selection.level.volume.dtype.itemsize
        self._summary.setText(f"{' × '.join(map(str, sides))} voxels, {decimal(size)}")

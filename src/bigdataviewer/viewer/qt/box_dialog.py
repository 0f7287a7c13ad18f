"""The dialog that goes with the box on the canvas."""

import math
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget
from rich.filesize import decimal

from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.widgets import Panel, button, column, integer_field, label, row


class BoxDialog(Panel):
    """Edits `session.selection`, which it clears when it ends. `chosen` is then the box, if it was accepted."""

    def __init__(self, window: QWidget, session: Session, selection: Selection) -> None:
        super().__init__(window, session, "Select a Box")
        self.chosen: Selection | None = None
        self.fields = [(integer_field(0, n - 1), integer_field(1, n)) for n in selection.size]
        self._summary = label(role="muted")
        self._shown: Selection | None = None
        grid = QGridLayout()
        grid.setColumnStretch(3, 1)
        for side, name in enumerate(("start", "stop")):
            grid.addWidget(label(name, "muted"), 0, side + 1, Qt.AlignmentFlag.AlignRight)
        for axis, pair in enumerate(self.fields):
            grid.addWidget(label("xyz"[axis]), axis + 1, 0)
            grid.addWidget(label(f"of {selection.size[axis]}", "muted"), axis + 1, 3)
            for side, field in enumerate(pair):
                field.valueChanged.connect(partial(self._move_face, axis, side))
                grid.addWidget(field, axis + 1, side + 1)
        self.ok = button("OK", self.accept)
        self.ok.setDefault(True)
        name = self.fontMetrics().elidedText(selection.source.name, Qt.TextElideMode.ElideMiddle, 220)
        heading = label(f"{name}, t = {selection.timepoint}", "heading")
        hint = label("Drag the box or its edges in the picture.", "muted")
        buttons = row(None, button("Cancel", self.reject), self.ok)
        self.setLayout(column(heading, hint, grid, self._summary, None, buttons))
        session.listeners.append(self._show_selection)
        session.select(selection)

    def done(self, result: int) -> None:
        if self.session.selection is not None:
            self.chosen = self.session.selection if result else None
            self.session.listeners.remove(self._show_selection)
            self.session.listeners.remove(self._follow)
            self.session.select(None)
        super().done(result)

    def _move_face(self, axis: int, side: int, position: int) -> None:
        if (selection := self.session.selection) is not None:
            self.session.select(selection.with_face(axis, side, position))

    def _show_selection(self) -> None:
        if (selection := self.session.selection) is None or selection is self._shown:
            return
        self._shown = selection
        for pair, *ends in zip(self.fields, selection.start, selection.stop, strict=True):
            for field, position in zip(pair, ends, strict=True):
                field.blockSignals(True)
                field.setValue(position)
                field.blockSignals(False)
        sides = [stop - start for start, stop in zip(selection.start, selection.stop, strict=True)]
        size = math.prod(sides) * selection.level.volume.dtype.itemsize
        self._summary.setText(f"{' × '.join(map(str, sides))} voxels, {decimal(size)}")

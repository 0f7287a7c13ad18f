"""The dialog that takes a position to go to."""

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLineEdit, QWidget

from bigdataviewer.display.state import zoom_of
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import apply, invert
from bigdataviewer.viewer.model import commands, numbers, panes
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.dialogs import Dialog
from bigdataviewer.viewer.qt.widgets import Choice, Status, button, column, row


class GoToDialog(Dialog):
    def __init__(self, window: QWidget, session: Session) -> None:
        super().__init__(window, session, "Go to Position")
        self.field, self.status = QLineEdit(), Status()
        self.field.setMinimumWidth(240)
        self.space = Choice(
            {"global": "Global x, y, z", "voxels": "Voxel x, y, z of the current source"},
            lambda _: self._propose(),
        )
        go = button("Go", self._go)
        go.setDefault(True)
        self.setLayout(column(self.space, row(self.field, go), self.status))

    def showEvent(self, event: QShowEvent) -> None:
        self._propose()

    def _in_voxels(self) -> bool:
        state = self.session.state
        if self.space.value == "voxels" and not state.current.source.is_present(state.timepoint):
            self.space.show_value("global")
            self.status.complain("The current source is missing at this timepoint.")
        return self.space.value == "voxels"

    def _centre(self) -> tuple[list[float], float]:
        """In the chosen space, and the size of a pixel there."""
        state = self.session.state
        view = (
            state.transform @ state.current.to_global(state.timepoint)
            if self._in_voxels()
            else state.transform
        )
        return apply(invert(view), (*panes.crossing(state), 0)).tolist(), 1 / zoom_of(view)

    def _propose(self) -> None:
        self.status.say("")
        centre, pixel = self._centre()
        self.field.setText(numbers.coordinates(centre[: 2 if self.session.flat else 3], pixel))
        self.field.selectAll()
        self.field.setFocus()

    def _go(self) -> None:
        state, meant_voxels = self.session.state, self.space.value == "voxels"
        try:
            point = numbers.parse_point(self.field.text())
        except BigDataViewerError as error:
            self.status.complain(error)
            return
        if meant_voxels == self._in_voxels():
            point += self._centre()[0][len(point) :]
            if meant_voxels:
                point = apply(state.current.to_global(state.timepoint), point).tolist()
            commands.go_to(self.session, point)
            self.hide()

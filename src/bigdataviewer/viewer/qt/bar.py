"""The bar below the canvas: display modes, the time slider, and the two dialogs."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSizePolicy, QWidget

from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.widgets import Slider, button, framed, label, row

_BUTTONS = {
    "F": ("Fused", "Show all active sources or groups (F)"),
    "G": ("Groups", "Show groups of sources (G)"),
    "I": ("Smooth", "Trilinear interpolation (I)"),
    "S": ("Brightness", "Brightness & Color (S)"),
    "F6": ("Sources", "Visibility & Grouping (F6)"),
}


class Bar(QWidget):
    def __init__(self, session: Session, press: Callable[[str], object]) -> None:
        """Each button does what a key does, through `press`."""
        super().__init__()
        self.setObjectName("bar")
        self._session = session
        self.buttons = {key: button(text, partial(press, key), tip) for key, (text, tip) in _BUTTONS.items()}
        self.slider = Slider()
        self.slider.setPageStep(1)
        self.slider.valueChanged.connect(lambda index: session.change(time_index=index))
        self._time = label(role="muted")
        for widget in (*self.buttons.values(), self.slider):
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # the keys stay with the canvas
        for key in "FGI":
            self.buttons[key].setCheckable(True)
        middle = framed(row(self.slider, self._time))
        middle.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        middle.setContentsMargins(12, 0, 4, 0)
        buttons = list(self.buttons.values())
        layout = row(*buttons[:3], middle, *buttons[3:])
        layout.setSpacing(3)
        layout.setContentsMargins(8, 5, 8, 5)
        self.setLayout(layout)
        self.setMinimumWidth(160)
        session.listeners.append(self._follow)
        self._follow()

    def _follow(self) -> None:
        state = self._session.state
        for key, is_on in (("F", state.fused), ("G", state.grouped), ("I", state.interpolation == "linear")):
            self.buttons[key].setChecked(is_on)
        self.slider.show_value(state.time_index, len(state.timepoints) - 1)
        last = state.timepoints[-1]
        self._time.setText(f"{state.timepoint:\N{FIGURE SPACE}>{len(str(last))}} / {last}")
        for widget in (self.slider, self._time):
            widget.setHidden(len(state.timepoints) == 1)

"""Small parts that the dialogs share."""

import html
import math
from collections.abc import Callable
from typing import Literal, TypeVar

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent, QMouseEvent, QShowEvent, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QSlider,
    QSpinBox,
    QStyle,
    QVBoxLayout,
    QWidget,
)

from bigdataviewer.display.state import ViewerState
from bigdataviewer.viewer.model.session import Session

L = TypeVar("L", bound=QBoxLayout)

_HANDLE = 14  # pixels, as in the style sheet
_ARROWS = (Qt.Key.Key_Left, Qt.Key.Key_Right, Qt.Key.Key_Up, Qt.Key.Key_Down)


def label(text: str = "", role: Literal["heading", "muted", "problem", "key", ""] = "") -> QLabel:
    """A label that never reads its text as markup."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setObjectName(role)
    return widget


def tooltip(text: str) -> str:
    """Tool tips guess whether they are markup, so this makes sure."""
    return f"<qt>{html.escape(text)}</qt>"


def button(text: str, on_click: Callable[[], object], tip: str = "") -> QPushButton:
    widget = QPushButton(text)
    widget.setAutoDefault(False)
    widget.setToolTip(tip)
    widget.clicked.connect(lambda: on_click())
    return widget


def integer_field(minimum: int, maximum: int) -> QSpinBox:
    field = QSpinBox(minimum=minimum, maximum=maximum)
    field.setKeyboardTracking(False)
    field.setAlignment(Qt.AlignmentFlag.AlignRight)
    field.setFixedWidth(_field_width(field))
    return field


def _field_width(field: QWidget) -> int:
    return field.fontMetrics().horizontalAdvance("0" * 9) + 16


def row(*items: QWidget | QLayout | None) -> QHBoxLayout:
    """None stands for the space left over."""
    return _filled(QHBoxLayout(), items)


def column(*items: QWidget | QLayout | None) -> QVBoxLayout:
    return _filled(QVBoxLayout(), items)


def framed(layout: QLayout, role: Literal["card", "plain"] = "plain") -> QFrame:
    """A widget that holds a layout: as a card, or with no look and no margins of its own."""
    frame = QFrame()
    frame.setObjectName(role)
    frame.setLayout(layout)
    if role == "plain":
        layout.setContentsMargins(0, 0, 0, 0)
    return frame


def _filled(layout: L, items: tuple[QWidget | QLayout | None, ...]) -> L:
    layout.setSpacing(8)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item)
        else:
            layout.addWidget(item)
    return layout


class Slider(QSlider):
    """Jumps to where it is clicked, and leaves the wheel to the list around it unless it has the focus."""

    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def show_value(self, value: int, maximum: int) -> None:
        """Without a signal."""
        self.blockSignals(True)
        self.setMaximum(maximum)
        self.setValue(value)
        self.blockSignals(False)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        at, span = round(event.position().x() - _HANDLE / 2), self.width() - _HANDLE
        handle = QStyle.sliderPositionFromValue(0, self.maximum(), self.value(), span)
        if event.button() == Qt.MouseButton.LeftButton and abs(at - handle) > _HANDLE / 2:
            self.setValue(QStyle.sliderValueFromPosition(0, self.maximum(), at, span))
        super().mousePressEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self.hasFocus() or self.focusPolicy() == Qt.FocusPolicy.NoFocus:
            super().wheelEvent(event)
        else:
            event.ignore()


class NumberField(QLineEdit):
    """Any finite number, written with a decimal point. Other text is put back to the last value."""

    entered = Signal(float)

    def __init__(self, value: float = 0.0) -> None:
        super().__init__()
        self.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.setFixedWidth(_field_width(self))
        self.editingFinished.connect(self._finish)
        self.value = math.nan
        self.show_value(value)

    def show_value(self, value: float) -> None:
        """Without a signal, and without disturbing the typing if the value is the same."""
        if value != self.value:
            self.value = value
            self._spell()

    def _spell(self) -> None:
        self.setText(f"{self.value:.0f}" if 1e5 <= abs(self.value) < 1e10 else f"{self.value:.6g}")

    def _finish(self) -> None:
        try:
            typed = float(self.text()) if self.isModified() else math.nan
        except ValueError:
            typed = math.nan
        if abs(typed) < 1e300:
            self.value = typed
            self.entered.emit(typed)
        self._spell()


class Panel(QDialog):
    """A dialog that stays in step with the session, and hands the keys that it does not use to the window."""

    def __init__(self, window: QWidget, session: Session, title: str) -> None:
        super().__init__(window)
        self.session = session
        self._window = window
        self._seen: object = None
        self.setWindowTitle(title)
        session.listeners.append(self._follow)

    def refresh(self, state: ViewerState) -> None:
        """Called while the dialog is shown, if anything but the view has changed."""

    def _follow(self) -> None:
        state = self.session.state
        seen = (
            (state.sources, state.groups, state.range_groups, state.timepoint),
            (state.current_source, state.current_group, state.fused, state.grouped),
        )
        if self.isVisible() and seen != self._seen:
            self._seen = seen
            self.refresh(state)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._follow()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        is_own = event.key() in (Qt.Key.Key_Escape, Qt.Key.Key_Return, Qt.Key.Key_Enter, *_ARROWS)
        if is_own and self.session.prompt is None:
            super().keyPressEvent(event)
        else:
            self._window.keyPressEvent(event)

"""Small parts that the bar, the panel and the dialogs share."""

import html
import math
from collections.abc import Callable, Mapping
from typing import Literal, TypeVar

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QIcon, QMouseEvent, QPainter, QPixmap, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QSlider,
    QStyle,
    QVBoxLayout,
    QWidget,
)

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.viewer.model import numbers

L = TypeVar("L", bound=QBoxLayout)

_HANDLE = 14  # pixels, as in the style sheet
_WIDEST = 120  # pixels of a number's field


def label(text: str = "", role: Literal["title", "heading", "muted", "problem", "key", ""] = "") -> QLabel:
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
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    widget.clicked.connect(lambda: on_click())
    return widget


def drawn_icon(side: int, draw: Callable[[QPainter], object]) -> QIcon:
    """`draw` fills a square of that side, which is sharp on any screen."""
    image = QPixmap(48, 48)
    image.fill(Qt.GlobalColor.transparent)
    with QPainter(image) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.scale(48 / side, 48 / side)
        draw(painter)
    return QIcon(image)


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
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setPageStep(1)

    def show_value(self, value: int, maximum: int) -> None:
        """Without a signal."""
        with QSignalBlocker(self):
            self.setMaximum(maximum)
            self.setValue(value)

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


class Choice(QComboBox):
    """One of some values, each with its text. A click leaves the keys with the canvas."""

    def __init__(self, texts: Mapping[str, str], on_choice: Callable[[str], object]) -> None:
        super().__init__()
        for value, text in texts.items():
            self.addItem(text, value)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setMaxVisibleItems(len(texts))
        self.activated.connect(lambda _: on_choice(self.value))

    @property
    def value(self) -> str:
        return str(self.currentData())

    def show_value(self, value: str) -> None:
        """Without a signal."""
        self.setCurrentIndex(self.findData(value))

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class NumberField(QLineEdit):
    """A number within limits. Other text stays there, marked, and `complain` is told why it will not do."""

    entered = Signal(float)

    def __init__(
        self,
        complain: Callable[[object], object],
        least: float = -math.inf,
        most: float = math.inf,
        whole: bool = False,
        digits: int = 9,
    ) -> None:
        super().__init__()
        self.setAlignment(Qt.AlignmentFlag.AlignRight)
        self._least_width = self.fontMetrics().horizontalAdvance("0" * digits) + 16
        self.setFixedWidth(self._least_width)
        self.editingFinished.connect(self._finish)
        self._complain, self._limits, self._whole = complain, (least, most), whole
        self._value = math.nan

    def show_value(self, value: float, resolution: float = math.inf) -> None:
        """Without a signal, and without disturbing the typing if the value is the same."""
        if value != self._value:
            self._value = value
            self._show(numbers.spell(int(value) if self._whole else value, resolution))

    def read(self) -> float:
        """The value, with what has been typed. Raises if that will not do."""
        if self.isModified():
            typed, (least, most) = numbers.parse(self.text()), self._limits
            if self._whole and not typed.is_integer():
                raise BigDataViewerError(f"{self.text()} is not a whole number")
            if not least <= typed <= most:
                raise BigDataViewerError(
                    f"{self.text()} is not between {numbers.spell(least)} and {numbers.spell(most)}"
                )
            self._value = typed
            self._show(self.text().strip())
            self.entered.emit(typed)
        return self._value

    def _finish(self) -> None:
        try:
            self.read()
        except BigDataViewerError as error:
            _set_role(self, "refused")
            self._complain(error)

    def _show(self, text: str) -> None:
        self.setText(text)
        self.setFixedWidth(
            min(max(self._least_width, self.fontMetrics().horizontalAdvance(text) + 20), _WIDEST)
        )
        _set_role(self, "")


class Status(QLabel):
    """A line that reports on a dialog's work."""

    def __init__(self) -> None:
        super().__init__(wordWrap=True, textFormat=Qt.TextFormat.PlainText)

    def say(self, text: str) -> None:
        self.setText(text)
        _set_role(self, "muted")

    def complain(self, problem: object) -> None:
        self.setText(str(problem) or type(problem).__name__)
        _set_role(self, "problem")


def _set_role(widget: QWidget, role: str) -> None:
    if role != widget.objectName():
        widget.setObjectName(role)
        widget.style().polish(widget)

"""Dialogs for one job each. They leave the window working while they are open."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QDialog, QWidget

from bigdataviewer.viewer.model.session import Session

_OWN_KEYS = [
    getattr(Qt.Key, f"Key_{name}") for name in ("Escape", "Return", "Enter", "Left", "Right", "Up", "Down")
]


class Dialog(QDialog):
    """Hands the keys that it does not use to the window."""

    def __init__(self, window: QWidget, session: Session, title: str) -> None:
        super().__init__(window)
        self.session = session
        self._window = window
        self.setWindowTitle(title)

    def show_beside(self) -> None:
        """Cover as little of the picture as the screen allows."""
        if not self.testAttribute(Qt.WidgetAttribute.WA_Resized):
            self.adjustSize()
        screen, frame = self._window.screen().availableGeometry(), self._window.frameGeometry()
        left = max(screen.left(), min(frame.right() + 8, screen.right() - self.width()))
        self.move(left, max(screen.top(), min(frame.top(), screen.bottom() - self.height() - 40)))
        self.show()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in _OWN_KEYS and self.session.prompt is None:
            super().keyPressEvent(event)
        else:
            self._window.keyPressEvent(event)

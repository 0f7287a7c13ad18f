"""Using a viewer as a person does: through Qt's key and mouse events."""

import numpy as np
from PySide6.QtCore import QEvent, QPoint, QPointF, Qt
from PySide6.QtGui import QImage, QKeySequence, QMouseEvent, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit

PLAIN = Qt.KeyboardModifier.NoModifier
SHIFT = Qt.KeyboardModifier.ShiftModifier
CTRL = Qt.KeyboardModifier.ControlModifier
META = Qt.KeyboardModifier.MetaModifier
LEFT = Qt.MouseButton.LeftButton
NO_BUTTON = Qt.MouseButton.NoButton


class Driver:
    def __init__(self, qtbot, viewer):
        self.qtbot, self.viewer = qtbot, viewer
        self.window = viewer._window
        self.session, self.canvas = self.window.session, self.window.canvas
        self.said = []
        self.session.listeners.append(self._note_messages)

    def _note_messages(self):
        self.said += [notice.text for notice in self.session.notices if notice.text not in self.said]

    @property
    def state(self):
        return self.session.state

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)
        return self

    def hears(self, part):
        return self.until(lambda: any(part in text for text in self.said))

    def started(self):
        return self.until(lambda: not self.window.lookups.is_starting)

    def finished_picture(self):
        self.started().until(lambda: self.canvas.picture.is_complete)
        return self.canvas.picture.frame.image[..., :3]

    def skip_ahead(self, seconds=60.0):
        """End the animations without waiting for them."""
        clock = self.session.clock
        self.session.clock = lambda: clock() + seconds
        self.session.tick()

    def keys(self, *chords, to=None):
        for chord in chords:
            combination = QKeySequence(chord)[0]
            QTest.keyClick(to or self.canvas, combination.key(), combination.keyboardModifiers())
        return self

    def type(self, text, to=None):
        QTest.keyClicks(to or self.canvas, text)

    def enter(self, field, text):
        field.selectAll()
        self.type(text, field)
        self.keys("Return", to=field)

    def hover(self, x, y):
        place = QPointF(x, y)
        event = QMouseEvent(QEvent.Type.MouseMove, place, place, NO_BUTTON, NO_BUTTON, PLAIN)
        QApplication.sendEvent(self.canvas, event)

    def drag(self, start, end, button=LEFT, modifiers=PLAIN, on=None):
        widget, start, end = on or self.canvas, QPoint(*map(round, start)), QPoint(*map(round, end))
        QTest.mousePress(widget, button, modifiers, start)
        QTest.mouseMove(widget, (start + end) / 2)
        QTest.mouseMove(widget, end)
        QTest.mouseRelease(widget, button, modifiers, end)

    def wheel(self, angle_xy, modifiers=PLAIN, at=(200, 100), phase=Qt.ScrollPhase.NoScrollPhase):
        """A notch away from the user is an angle of 120."""
        place = QPointF(*at)
        event = QWheelEvent(place, place, QPoint(), QPoint(*angle_xy), NO_BUTTON, modifiers, phase, False)
        QApplication.sendEvent(self.canvas, event)

    def click(self, widget):
        QTest.mouseClick(widget, LEFT)

    def click_cell(self, view, row, column=0):
        index = view.model().index(row, column)
        view.scrollTo(index)
        QTest.mouseClick(view.viewport(), LEFT, PLAIN, view.visualRect(index).center())

    def dialog(self, chord):
        dialog = self.keys(chord).window.dialogs[chord]
        QTest.qWaitForWindowExposed(dialog)
        return dialog

    def choose_file(self, path):
        """Answer the open file chooser, and return the name that it proposed."""
        [chooser] = [each for each in self.window.findChildren(QFileDialog) if each.isVisible()]
        field = chooser.findChild(QLineEdit, "fileNameEdit")
        proposed = field.text()
        field.setText(str(path))
        chooser.accept()
        return proposed

    def on_screen(self):
        """The canvas as it is painted, as (height, width, RGB)."""
        image = self.canvas.grab().toImage().convertToFormat(QImage.Format.Format_RGBX8888)
        return np.array(image.constBits()).reshape(image.height(), image.width(), 4)[..., :3]

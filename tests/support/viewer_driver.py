"""Using a viewer as a person does: through Qt's key and mouse events."""

from unittest import mock

import numpy as np
from PySide6.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QImage, QKeySequence, QMouseEvent, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit

from bigdataviewer.geometry import apply

PLAIN = Qt.KeyboardModifier.NoModifier
SHIFT = Qt.KeyboardModifier.ShiftModifier
CTRL = Qt.KeyboardModifier.ControlModifier
ALT = Qt.KeyboardModifier.AltModifier
META = Qt.KeyboardModifier.MetaModifier
LEFT = Qt.MouseButton.LeftButton
NO_BUTTON = Qt.MouseButton.NoButton


def drop(window, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(path) for path in paths])
    actions = Qt.DropAction.MoveAction | Qt.DropAction.CopyAction
    QApplication.sendEvent(window, QDragEnterEvent(QPoint(9, 99), actions, data, LEFT, PLAIN))
    QApplication.sendEvent(window, event := QDropEvent(QPointF(9, 99), actions, data, LEFT, PLAIN))
    assert event.dropAction() == Qt.DropAction.CopyAction


class Driver:
    def __init__(self, qtbot, viewer):
        self.qtbot, self.viewer = qtbot, viewer
        self.window = viewer._window
        self.session, self.canvas = self.window.session, self.window.canvas
        self.said = []
        self.session.listeners.append(self._note_messages)
        self._note_messages()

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

    def finished_picture(self, pane=None):
        picture = (pane or self.canvas).picture
        self.started().until(lambda: picture.is_complete)
        return picture.frame.image[..., :3]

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

    def fill(self, field, text):
        field.selectAll()
        self.type(text, field)
        field.editingFinished.emit()  # as leaving it does, in a window that has the focus

    def enter(self, field, text):
        field.selectAll()
        self.type(text, field)
        self.keys("Return", to=field)

    def hover(self, x, y, on=None):
        place = QPointF(x, y)
        event = QMouseEvent(QEvent.Type.MouseMove, place, place, NO_BUTTON, NO_BUTTON, PLAIN)
        QApplication.sendEvent(on or self.canvas, event)

    def drag(self, start, end, button=LEFT, modifiers=PLAIN, on=None):
        widget, start, end = on or self.canvas, QPoint(*map(round, start)), QPoint(*map(round, end))
        QTest.mousePress(widget, button, modifiers, start)
        QTest.mouseMove(widget, (start + end) / 2)
        QTest.mouseMove(widget, end)
        QTest.mouseRelease(widget, button, modifiers, end)

    def wheel(self, angle_xy, modifiers=PLAIN, at=(200, 100), phase=Qt.ScrollPhase.NoScrollPhase, on=None):
        """A notch away from the user is an angle of 120."""
        place = QPointF(*at)
        event = QWheelEvent(place, place, QPoint(), QPoint(*angle_xy), NO_BUTTON, modifiers, phase, False)
        QApplication.sendEvent(on or self.canvas, event)

    def click(self, widget):
        QTest.mouseClick(widget, LEFT, PLAIN, QPoint(8, widget.height() // 2))

    def click_row(self, view, row, part="text", modifiers=PLAIN):
        view.scrollTo(view.model().index(row))
        QTest.mouseClick(view.viewport(), LEFT, modifiers, view.place_of(row, part).center().toPoint())

    def pick(self, choice, text):
        """From a drop-down list, by the start of the text."""
        choice.showPopup()
        choice.view().setCurrentIndex(
            choice.model().index(choice.findText(text, Qt.MatchFlag.MatchStartsWith), 0)
        )
        QTest.keyClick(choice.view(), Qt.Key.Key_Return)

    def menu(self, action):
        self.window.menus.entries[action].trigger()
        return self

    def panel(self, chord="S"):
        self.keys(chord)
        QApplication.processEvents()  # lays it out
        return self.window.panel

    def dialog(self, chord, name):
        dialog = self.keys(chord).until(lambda: name in self.window.dialogs).window.dialogs[name]
        QTest.qWaitForWindowExposed(dialog)
        return dialog

    def color_at(self, point_xyz):
        """Of the finished picture, at a global point."""
        picture = self.finished_picture()
        x, y, _ = np.rint(apply(self.state.transform, point_xyz)).astype(int)
        return picture[y, x].tolist()

    def texts(self):
        """The lines that are painted on the canvas now."""
        from bigdataviewer.viewer.qt import hud

        with mock.patch.object(hud, "_panel", wraps=hud._panel) as panel:
            self.canvas.grab()
        return [line.text for call in panel.call_args_list for line in call.args[1]]

    def choose_file(self, path):
        """Answer the open file chooser, and return the name that it proposed."""
        [chooser] = [each for each in self.window.findChildren(QFileDialog) if each.isVisible()]
        field = chooser.findChild(QLineEdit, "fileNameEdit")
        proposed = field.text()
        chooser.setDirectory(str(path.parent))  # or Qt also chooses a file of that name in the old folder
        field.setText(str(path))
        chooser.accept()
        return proposed

    def on_screen(self):
        """The canvas as it is painted, as (height, width, RGB)."""
        image = self.canvas.grab().toImage().convertToFormat(QImage.Format.Format_RGBX8888)
        return np.array(image.constBits()).reshape(image.height(), image.width(), 4)[..., :3]

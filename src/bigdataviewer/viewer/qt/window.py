"""The viewer's window: the canvas with its menus, keys and dialogs."""

import atexit
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QKeyEvent
from PySide6.QtWidgets import QMainWindow

from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.viewer.model import bookmarks
from bigdataviewer.viewer.model.keymap import KEYMAP
from bigdataviewer.viewer.model.lookups import Lookups
from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.opening import Opened
from bigdataviewer.viewer.qt import application, keys
from bigdataviewer.viewer.qt.bar import Bar
from bigdataviewer.viewer.qt.box_dialog import BoxDialog
from bigdataviewer.viewer.qt.brightness import BrightnessDialog
from bigdataviewer.viewer.qt.canvas import Canvas
from bigdataviewer.viewer.qt.files import FileCommands
from bigdataviewer.viewer.qt.help import HelpDialog
from bigdataviewer.viewer.qt.record import RecordDialog
from bigdataviewer.viewer.qt.theme import apply_theme
from bigdataviewer.viewer.qt.visibility import VisibilityDialog
from bigdataviewer.viewer.qt.widgets import Panel, column, framed

_MENUS: dict[str, list[tuple[str, str] | None]] = {
    "&File": [
        ("Open…", "Ctrl+O"),
        None,
        ("Load Settings…", "F12"),
        ("Save Settings…", "F11"),
        ("Save Screenshot…", "Ctrl+S"),
        None,
        ("Close", "Ctrl+W"),
    ],
    "&View": [
        ("Fit Source", "Home"),
        ("XY Plane", "Shift+Z"),
        ("ZY Plane", "Shift+X"),
        ("XZ Plane", "Shift+Y"),
        None,
        ("Set Bookmark", "Shift+B"),
        ("Go to Bookmark", "B"),
        ("Take Bookmark's Orientation", "O"),
        None,
    ],
    "&Settings": [("Brightness && Color", "S"), ("Visibility && Grouping", "F6"), ("Auto Contrast", "C")],
    "&Tools": [("Manual Transform", "T"), ("Record Movie…", "F10"), ("Record Max-Projection Movie…", "F8")],
    "&Help": [("Keys and Mouse", "F1")],
}

open_windows: list["Window"] = []
"""Keeps a window alive after its handle is dropped."""


@atexit.register
def _silence_windows() -> None:
    """Runs before PySide's own handler destroys the objects that the background threads post to."""
    for window in open_windows:
        window.is_closed = True
    for window in open_windows:
        window.canvas.picture.close()


class Window(QMainWindow):
    def __init__(
        self, opened: Opened, state: ViewerState, warning: str | None, origin: object | None = None
    ) -> None:
        super().__init__()
        self.origin = origin or object()
        """The same for all windows that were opened from one another."""
        self.is_closed = False
        self.contents = [opened]
        self._releasing = threading.Thread(target=self._release, name="bdv-viewer-close")
        self.session = session = Session(state)
        self.lookups = Lookups(session, self.post)
        self.canvas = Canvas(session, self.lookups, self.post)
        self.bar = Bar(session, self.press)
        new_window = partial(Window, origin=self.origin)
        self.files = FileCommands(self.canvas, session, self.post, opened.settings_path, new_window)
        self.dialogs: dict[str, Panel] = {}
        self._commands = self._bind_keys()
        self._build_menus()

        layout = column(self.canvas, self.bar)
        layout.setSpacing(0)
        layout.setStretch(0, 1)
        self.setCentralWidget(framed(layout))
        self.setWindowTitle(opened.title.replace("[*]", "[*][*]"))  # Qt's mark for unsaved changes
        self.setAcceptDrops(True)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        apply_theme(self)
        self.ensurePolished()
        self.resize(self.sizeHint().boundedTo(self.screen().availableSize()))
        open_windows.append(self)
        self.show()
        self.canvas.setFocus()
        session.listeners.append(application.wake)
        session.say("Press <F1> for help.", "hint")
        if warning is not None:
            session.complain(warning)

    def post(self, function: Callable[[], object]) -> None:
        """From any thread: call a function on the GUI thread, unless the window is closed by then."""
        if not self.is_closed:
            application.post(lambda: self.is_closed or function())

    def press(self, chord: str) -> None:
        self._commands[chord]()

    def ask_for_box(self, selection: Selection) -> BoxDialog:
        if "box" in self.dialogs:
            raise BigDataViewerError("This viewer is already asking for a box")
        dialog = self.dialogs["box"] = BoxDialog(self, self.session, selection)
        dialog.finished.connect(lambda: self.dialogs.pop("box").deleteLater())
        self._show_beside(dialog)
        return dialog

    def _bind_keys(self) -> dict[str, Callable[[], object]]:
        session, post, files = self.session, self.post, self.files
        dialogs: dict[str, Callable[[], Panel]] = {
            "S": partial(BrightnessDialog, self, session, self.lookups, post),
            "F6": partial(VisibilityDialog, self, session),
            "F10": partial(RecordDialog, self, session, post, projects=False),
            "F8": partial(RecordDialog, self, session, post, projects=True),
            "F1": partial(HelpDialog, self, session),
        }
        return {
            **{chord: partial(command, session) for chord, command in KEYMAP.items()},
            **{chord: partial(self._toggle_dialog, chord, build) for chord, build in dialogs.items()},
            "H": partial(self.press, "F1"),
            "C": lambda: self.lookups.auto_contrast([session.state.current_source]),
            "Home": self.lookups.fit_view,
            "F11": files.ask_to_save_settings,
            "F12": files.ask_to_load_settings,
            "Ctrl+O": files.ask_to_open,
            "Ctrl+S": files.ask_to_save_screenshot,
            "Ctrl+W": self.close,
        }

    def _build_menus(self) -> None:
        """The keys are only named here: as shortcuts, they would fire while a bookmark's name is typed."""
        menus = {title: self.menuBar().addMenu(title) for title in _MENUS}
        for title, entries in _MENUS.items():
            for entry in entries:
                if entry is None:
                    menus[title].addSeparator()
                else:
                    action = menus[title].addAction("\t".join(entry))
                    action.triggered.connect(lambda _=False, chord=entry[1]: self.press(chord))
        for name in self.canvas.shows:
            action = menus["&View"].addAction(name)
            action.setCheckable(True)
            action.setChecked(True)
            action.toggled.connect(partial(self._show_overlay, name))

    def _show_overlay(self, name: str, shown: bool) -> None:
        self.canvas.shows[name] = shown
        self.canvas.update()

    def _toggle_dialog(self, chord: str, build: Callable[[], Panel]) -> None:
        if chord not in self.dialogs:
            self.dialogs[chord] = build()
            self._show_beside(self.dialogs[chord])
        else:
            self.dialogs[chord].setVisible(not self.dialogs[chord].isVisible())

    def _show_beside(self, dialog: Panel) -> None:
        """Cover as little of the picture as the screen allows."""
        if not dialog.testAttribute(Qt.WidgetAttribute.WA_Resized):
            dialog.adjustSize()
        screen, frame = self.screen().availableGeometry(), self.frameGeometry()
        left = max(screen.left(), min(frame.right() + 8, screen.right() - dialog.width()))
        dialog.move(left, max(screen.top(), min(frame.top(), screen.bottom() - dialog.height() - 40)))
        dialog.show()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        escapes, text = event.key() == Qt.Key.Key_Escape, event.text().strip()
        enters = event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
        if self.session.prompt is not None:
            if escapes or (text and text.isprintable() and not event.isAutoRepeat()):
                bookmarks.answer(self.session, None if escapes else text)
        elif "box" in self.dialogs and (escapes or enters):
            self.dialogs["box"].done(enters)
        elif (chord := keys.chord(event, self._commands)) is not None:
            self.press(chord)
        else:
            event.ignore()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if event.mimeData().hasUrls():
            # After a move, the file manager may delete the file.
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()

    def dropEvent(self, event: QDropEvent) -> None:
        for url in event.mimeData().urls():
            self.files.open(Path(url.toLocalFile()) if url.isLocalFile() else url.toString())
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.is_closed:
            return
        for dialog in list(self.dialogs.values()):
            dialog.close()
        self.is_closed = True
        self.session.listeners.clear()
        open_windows.remove(self)
        self._releasing.start()
        application.wake()

    def await_release(self) -> None:
        """After closing, wait until the renderer has stopped and the datasets are closed."""
        self._releasing.join()

    def _release(self) -> None:
        self.canvas.picture.close()
        for opened in self.contents:
            opened.close()

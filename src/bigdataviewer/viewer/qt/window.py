"""The viewer's window: it joins panes, bar, panel, menus and dialogs, and hands each key to its action."""

import atexit
import sys
import threading
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent, QResizeEvent
from PySide6.QtWidgets import QSplitter

from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.viewer.model import bookmarks
from bigdataviewer.viewer.model.actions import ACTIONS
from bigdataviewer.viewer.model.background import Lane
from bigdataviewer.viewer.model.following import take_in
from bigdataviewer.viewer.model.keymap import users_keymap
from bigdataviewer.viewer.model.lookups import Lookups
from bigdataviewer.viewer.model.opening import Opened
from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import application, keys
from bigdataviewer.viewer.qt.bar import Bar
from bigdataviewer.viewer.qt.canvas import Shared
from bigdataviewer.viewer.qt.dialogs import Dialog
from bigdataviewer.viewer.qt.dialogs.box import BoxDialog
from bigdataviewer.viewer.qt.dialogs.crop import CropDialog
from bigdataviewer.viewer.qt.dialogs.go_to import GoToDialog
from bigdataviewer.viewer.qt.dialogs.help import HelpDialog
from bigdataviewer.viewer.qt.dialogs.record import RecordDialog
from bigdataviewer.viewer.qt.files import DropWindow, FileCommands
from bigdataviewer.viewer.qt.menus import Menus
from bigdataviewer.viewer.qt.pane_grid import PaneGrid
from bigdataviewer.viewer.qt.panel import PANEL_WIDTH, SidePanel
from bigdataviewer.viewer.qt.widgets import column, framed

_FOLLOW_MS = 400
_SWITCH_SECONDS = 0.001
"""How long a thread may keep the GIL from the window, which needs it dozens of times a frame. Python's is 5 ms."""
_USUAL_SWITCH = sys.getswitchinterval()
_NARROW = 2 * PANEL_WIDTH  # in a narrower window, the panel would take more room than the picture

open_windows: list["Window"] = []
"""Keeps a window alive after its handle is dropped."""


@atexit.register
def _silence_windows() -> None:
    """Runs before PySide's own handler destroys the objects that the background threads post to."""
    for window in open_windows:
        window.is_closed = window.session.has_ended = True
    for window in open_windows:
        for canvas in window.grid.canvases:
            canvas.picture.close()


class Window(DropWindow):
    def __init__(
        self, contents: list[Opened], state: ViewerState, warnings: list[str], origin: object | None = None
    ) -> None:
        super().__init__()
        self.origin = origin or object()
        """The same for all windows that were opened from one another."""
        self.contents = contents
        self._asks_first = True
        self._panel_gave_way = False
        # Closing a dataset waits for its readers, which may be compiling. That must not hold up the exit.
        self._releasing = threading.Thread(target=self._release, name="bdv-viewer-close", daemon=True)
        self.session = session = Session(state)
        self.lookups = Lookups(session, self.post)
        self.keymap, keymap_warning = users_keymap()
        self.grid = PaneGrid(Shared(session, self.lookups, self.keymap, self.post, self.perform))
        self.canvas = self.grid.canvases[0]
        self.bar = Bar(session)
        self.panel = SidePanel(session, self.lookups, self.post)
        self.files = FileCommands(self.grid, contents, partial(Window, origin=self.origin))
        self.dialogs: dict[str, Dialog] = {}
        self._commands = self._own_actions()
        self.menus = Menus(self.grid, lambda: not self.panel.isHidden(), self._toggle_panel)
        self.dropped.connect(self.files.add)
        self._lay_out()
        open_windows.append(self)
        sys.setswitchinterval(min(_USUAL_SWITCH, _SWITCH_SECONDS))
        self.show()
        self.canvas.setFocus()
        session.listeners += [self._name, application.wake]
        for key in self.keymap.keys("help")[:1]:
            session.say(f"Press <{key}> for help.", "hint")
        if state.settings_document is None and (covered := sum(not each.active for each in state.sources)):
            session.say(f"Sources that lie exactly on another start hidden: {covered}", "hint")
        for warning in filter(None, [*warnings, keymap_warning]):
            session.complain(warning)

    def _lay_out(self) -> None:
        """The panel starts open where the screen has room for it beside a whole canvas."""
        layout = column(self.grid, self.bar)
        layout.setSpacing(0)
        layout.setStretch(0, 1)
        halves = QSplitter(childrenCollapsible=False, handleWidth=1)
        halves.addWidget(framed(layout))
        halves.addWidget(self.panel)
        halves.setStretchFactor(0, 1)
        self.setMenuBar(self.menus)
        self.setCentralWidget(halves)
        self.ensurePolished()
        screen, canvas = self.screen().availableSize(), self.grid.sizeHint()
        has_room = screen.width() >= canvas.width() + PANEL_WIDTH + 1
        self.panel.setVisible(has_room)
        bars = self.menus.sizeHint().height() + self.bar.sizeHint().height()
        self.resize((canvas + QSize((PANEL_WIDTH + 1) * has_room, bars)).boundedTo(screen))
        halves.setSizes([canvas.width(), PANEL_WIDTH])

    def perform(self, action: str) -> None:
        run = ACTIONS[action].run
        self._commands[action]() if run is None else run(self.session)

    def follow_datasets(self) -> None:
        """From now on, take in the views that a writer finishes."""
        lanes = [(opened.dataset, Lane(self.post, self.session.complain)) for opened in self.contents]

        def poll() -> None:
            for dataset, lane in lanes:
                if dataset is not None and not lane.unfinished:
                    lane.run(dataset.refresh, partial(take_in, self.session, self.lookups, dataset))

        self.session.change(time_index=len(self.session.state.timepoints) - 1)
        timer = QTimer(self, interval=_FOLLOW_MS)
        timer.timeout.connect(poll)
        timer.start()

    def ask_for_box(self, selection: Selection, kind: Callable[..., BoxDialog] = BoxDialog) -> BoxDialog:
        if "box" in self.dialogs:
            raise BigDataViewerError("This viewer is already asking for a box")
        dialog = self.dialogs["box"] = kind(self, self.session, selection)
        dialog.finished.connect(lambda: self.dialogs.pop("box").deleteLater())
        dialog.show_beside()
        return dialog

    def _own_actions(self) -> dict[str, Callable[[], object]]:
        session, post, files = self.session, self.post, self.files
        dialogs: dict[str, Callable[[], Dialog]] = {
            "record movie": partial(RecordDialog, self, session, post, projects=False),
            "record max projection movie": partial(RecordDialog, self, session, post, projects=True),
            "go to position": partial(GoToDialog, self, session),
            "help": partial(HelpDialog, self, session, self.keymap),
        }
        return {
            **{name: partial(self._toggle_dialog, name, build) for name, build in dialogs.items()},
            "expand and focus cards panel": self._enter_panel,
            "collapse cards panel": partial(self._show_panel, False),
            "brightness settings": partial(self._toggle_part, 0),
            "visibility and grouping": partial(self._toggle_part, 1),
            "auto contrast": lambda: self.lookups.auto_contrast(self.panel.sources.chosen),
            "fit view": self.lookups.fit_view,
            "crop": self._crop,
            "save settings": files.ask_to_save_settings,
            "load settings": files.ask_to_load_settings,
            "open": files.ask_to_open,
            "add": files.ask_to_add,
            "save screenshot": files.ask_to_save_screenshot,
            "save manual transformation": files.save_registrations,
            "close window": self.close,
        }

    def _show_panel(self, shown: bool) -> None:
        self._panel_gave_way = False
        self.panel.setVisible(shown)
        if not shown:
            self.canvas.setFocus()
        self.session.notify()

    def _toggle_panel(self) -> None:
        self._show_panel(self.panel.isHidden())

    def _enter_panel(self) -> None:
        """As in Java, the key opens the panel and gives it the focus. Pressed there, it closes it."""
        self._show_panel(self.panel.isHidden() or not self.panel.isAncestorOf(self.focusWidget()))
        if not self.panel.isHidden():
            self.panel.setFocus()

    def _toggle_part(self, part: int) -> None:
        shown = self.panel.isHidden() or self.panel.parts.currentIndex() != part
        self.panel.parts.setCurrentIndex(part)
        self._show_panel(shown)

    def _toggle_dialog(self, name: str, build: Callable[[], Dialog]) -> None:
        if name not in self.dialogs:
            self.dialogs[name] = build()
            self.dialogs[name].show_beside()
        else:
            self.dialogs[name].setVisible(not self.dialogs[name].isVisible())

    def _crop(self) -> None:
        def ask(selection: Selection) -> None:
            if "box" not in self.dialogs:
                self.ask_for_box(
                    selection, partial(CropDialog, post=self.post, proposal=self.files.beside("-crop.xml"))
                )

        if "box" in self.dialogs:
            self.dialogs["box"].reject()
        else:
            Lane(self.post, self.session.complain).run(
                partial(Selection.propose_crop, self.session.state), ask
            )

    def _name(self) -> None:
        title = " + ".join(
            opened.title for opened in self.contents if opened.dataset or opened is self.contents[0]
        )
        self.setWindowTitle(title.replace("[*]", "[*][*]"))  # Qt's mark for unsaved changes

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() < _NARROW <= event.oldSize().width() and not self.panel.isHidden():
            self._show_panel(False)
            self._panel_gave_way = True
        elif event.size().width() >= _NARROW and self._panel_gave_way:
            self._show_panel(True)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        escapes, text = event.key() == Qt.Key.Key_Escape and not keys.held(event), event.text().strip()
        enters = event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
        if self.session.prompt is not None:
            if escapes or (text and text.isprintable() and not event.isAutoRepeat()):
                bookmarks.answer(self.session, None if escapes else text)
        elif "box" in self.dialogs and (escapes or enters):
            self.dialogs["box"].accept() if enters else self.dialogs["box"].reject()
        elif escapes and self.panel.isAncestorOf(self.focusWidget()):
            self.canvas.setFocus()
        elif (action := self.keymap.action(keys.triggers(event), self.session.flat)) is not None:
            self.perform(action)
        else:
            event.ignore()

    def dismiss(self) -> None:
        """Close without a question."""
        self._asks_first = False
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.is_closed:
            return
        if self._asks_first and self.files.ask_about_unsaved(self.dismiss):
            event.ignore()
            return
        for dialog in list(self.dialogs.values()):
            dialog.close()
        self.is_closed = self.session.has_ended = True
        self.session.listeners.clear()
        open_windows.remove(self)
        if not open_windows:
            sys.setswitchinterval(_USUAL_SWITCH)
        self._releasing.start()
        application.wake()

    def await_release(self) -> None:
        """After closing, wait until the renderers have stopped and the datasets are closed."""
        self._releasing.join()

    def _release(self) -> None:
        for canvas in self.grid.canvases:
            canvas.picture.close()
        for opened in self.contents:
            opened.close()

"""The window's commands that read and write files. The reading and writing happen in the background."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMainWindow, QMessageBox

from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.display import settings
from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer.png import save_png
from bigdataviewer.spimdata.document import Element, read_xml
from bigdataviewer.viewer.model import manual, opening
from bigdataviewer.viewer.model.background import Lane
from bigdataviewer.viewer.model.opening import Opened
from bigdataviewer.viewer.model.registering import Registrar
from bigdataviewer.viewer.model.scales import to_scale
from bigdataviewer.viewer.qt import application
from bigdataviewer.viewer.qt.dialogs.choosers import choose_data, choose_path
from bigdataviewer.viewer.qt.pane_grid import PaneGrid
from bigdataviewer.viewer.qt.theme import apply_theme

_SETTINGS = f"Settings (*{settings.SUFFIX})"

NewWindow = Callable[[list[Opened], ViewerState, list[str]], object]


class DropWindow(QMainWindow):
    """A window in the viewer's look that takes dropped files, folders and URLs."""

    dropped = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.is_closed = False
        self.setAcceptDrops(True)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        apply_theme(self)

    def post(self, function: Callable[[], object]) -> None:
        """From any thread: call a function on the GUI thread, unless the window is closed by then."""
        if not self.is_closed:
            application.post(lambda: self.is_closed or function())

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if event.mimeData().hasUrls():
            # After a move, the file manager may delete the file.
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()

    def dropEvent(self, event: QDropEvent) -> None:
        urls = event.mimeData().urls()
        self.dropped.emit([Path(url.toLocalFile()) if url.isLocalFile() else url.toString() for url in urls])
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()


class FileCommands:
    def __init__(self, grid: PaneGrid, contents: list[Opened], new_window: NewWindow) -> None:
        self._grid, self._session, self._post = grid, grid.shared.session, grid.shared.post
        self._contents, self._new_window = contents, new_window
        self._settings_path = contents[0].settings_path
        self._registrar = Registrar(self._session, contents)

    def beside(self, ending: str) -> Path:
        """A path next to the data, named after it."""
        return self._settings_path.with_name(self._settings_path.name.removesuffix(settings.SUFFIX) + ending)

    def ask_to_open(self) -> None:
        choose_data(self._grid, "Open in a New Window", self._settings_path.parent, self.open)

    def ask_to_add(self) -> None:
        choose_data(self._grid, "Add to This Window", self._settings_path.parent, self.add)

    def ask_to_load_settings(self) -> None:
        choose_path(self._grid, "Load Settings", self._settings_path, self.load_settings, _SETTINGS)

    def ask_to_save_settings(self, then: Callable[[], object] = lambda: None) -> None:
        save = partial(self.save_settings, then=then)
        choose_path(self._grid, "Save Settings", self._settings_path, save, _SETTINGS, True)

    def ask_to_save_screenshot(self) -> None:
        choose_path(
            self._grid, "Save Screenshot", self.beside(".png"), self.save_screenshot, "PNG (*.png)", True
        )

    def open(self, locations: Sequence[Path | str]) -> None:
        self._session.say(f"opening {_names(locations)}")
        self._lane().run(partial(opening.open_together, locations), lambda found: self._new_window(*found))

    def add(self, locations: Sequence[Path | str]) -> None:
        """Data joins what is shown, and settings apply to it."""
        if not locations:
            return
        session, location = self._session, locations[0]
        taken = opening.colors_in(session.state)

        def work() -> tuple[Opened, ViewerState, str | None]:
            opened = opening.open_any(location)
            return opened, *opening.first_state(opened, taken)

        def join(found: tuple[Opened, ViewerState, str | None]) -> None:
            self.join(*found[:2])
            if found[2] is not None:
                session.complain(found[2])
            self._grid.shared.lookups.refit()
            self.add(locations[1:])

        def skip(error: Exception) -> None:
            session.complain(error)
            self.add(locations[1:])

        if isinstance(location, Path) and location.name.lower().endswith(settings.SUFFIX):
            self.load_settings(location)
            self.add(locations[1:])
        else:
            session.say(f"opening {_names([location])}")
            Lane(self._post, skip).run(work, join)

    def join(self, opened: Opened, own: ViewerState) -> None:
        own, warning = to_scale(self._session.state, own, opened.title, opened.dataset is not None)
        if warning is not None:
            self._session.complain(warning)
        self._contents.append(opened)
        self._registrar.note_as_kept(own)
        self._session.update(opening.joined(self._session.state, opened, own))

    def load_settings(self, path: Path) -> None:
        def apply(root: Element) -> None:
            manual.abort(self._session)
            try:
                state, warning = settings.apply_settings(self._session.state, root)
            except BigDataViewerError as error:
                self._session.complain(error)
                return
            self._registrar.note_as_kept(state, only_setups=True)
            self._session.update(state)
            self._session.say(warning or f"loaded {path.name}", "problem" if warning else "status")

        self._lane().run(partial(read_xml, path), apply)

    def save_settings(self, path: Path, then: Callable[[], object] = lambda: None) -> None:
        state = self._session.state

        def saved() -> None:
            self._registrar.note_as_kept(state, only_setups=True)
            then()

        self._write(path.name, partial(settings.save_settings, state, path), saved)

    def save_screenshot(self, path: Path) -> None:
        render, decorate = self._grid.screenshot()
        self._lane().run(
            render, lambda images: self._write(path.name, partial(save_png, decorate(images), path))
        )

    def save_registrations(self, then: Callable[[], object] = lambda: None) -> None:
        try:
            names, write = self._registrar.register()
        except BigDataViewerError as error:
            self._session.complain(error)
        else:
            self._write(names, write, then)

    def ask_about_unsaved(self, close: Callable[[], object]) -> bool:
        """If a manual transform would be lost, ask what to do with it, and return True."""
        if not self._registrar.has_unsaved:
            return False
        box = QMessageBox(self._grid)
        box.setWindowTitle("Close")
        box.setText("A manual transform has not been saved.")
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        answers: dict[str, Callable[[], object]] = {}
        if self._registrar.can_register:  # closing anew asks again if something is still unsaved
            answers["Save into the XML"] = partial(self.save_registrations, self._grid.window().close)
        if self._registrar.fits_settings:
            answers["Save Settings…"] = partial(self.ask_to_save_settings, self._grid.window().close)
        for text, answer in answers.items():
            box.addButton(text, QMessageBox.ButtonRole.AcceptRole).clicked.connect(
                lambda _=False, run=answer: run()
            )
        box.addButton("Discard", QMessageBox.ButtonRole.DestructiveRole).clicked.connect(
            lambda: self._post(close)
        )
        box.setDefaultButton(box.addButton("Cancel", QMessageBox.ButtonRole.RejectRole))
        box.open()
        return True

    def _write(
        self, name: str, write: Callable[[], object], then: Callable[[], object] = lambda: None
    ) -> None:
        def done(_: object) -> None:
            self._session.say(f"saved {name}")
            then()

        Lane(self._post, self._session.complain, delays_exit=True).run(write, done)

    def _lane(self) -> Lane:
        """A new one for each command, since none may replace another."""
        return Lane(self._post, self._session.complain)


def _names(locations: Sequence[Path | str]) -> str:
    return ", ".join(each.name if isinstance(each, Path) else without_login(each) for each in locations)

"""The window's commands that read and write files. The reading and writing happen in the background."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from bigdataviewer.display import settings
from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer.blocking import render_scene
from bigdataviewer.renderer.png import save_png
from bigdataviewer.renderer.scene import Image
from bigdataviewer.spimdata.document import Element, read_xml
from bigdataviewer.viewer.model import manual
from bigdataviewer.viewer.model.background import Lane, Post
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.opening import Opened, first_state, open_any
from bigdataviewer.viewer.qt.canvas import Canvas
from bigdataviewer.viewer.qt.choosers import choose_path

_SETTINGS = f"Settings (*{settings.SUFFIX})"
_DATA = "Datasets and images (*.xml *.h5 *.tif *.tiff *.ims)"


class FileCommands:
    def __init__(
        self,
        canvas: Canvas,
        session: Session,
        post: Post,
        settings_path: Path,
        new_window: Callable[[Opened, ViewerState, str | None], object],
    ) -> None:
        self._canvas, self._session, self._post = canvas, session, post
        self._settings_path, self._new_window = settings_path, new_window

    def ask_to_open(self) -> None:
        choose_path(self._canvas, "Open", self._settings_path.parent / "*", self.open, _DATA)

    def ask_to_load_settings(self) -> None:
        choose_path(self._canvas, "Load Settings", self._settings_path, self.load_settings, _SETTINGS)

    def ask_to_save_settings(self) -> None:
        choose_path(self._canvas, "Save Settings", self._settings_path, self.save_settings, _SETTINGS, True)

    def ask_to_save_screenshot(self) -> None:
        name = self._settings_path.name.removesuffix(settings.SUFFIX) + ".png"
        proposal = self._settings_path.with_name(name)
        choose_path(self._canvas, "Save Screenshot", proposal, self.save_screenshot, "PNG (*.png)", True)

    def open(self, location: Path | str) -> None:
        """Data opens in a new window; settings apply to this one."""
        if isinstance(location, Path) and location.name.lower().endswith(settings.SUFFIX):
            self.load_settings(location)
            return

        def work() -> tuple[Opened, ViewerState, str | None]:
            opened = open_any(location)
            return opened, *first_state(opened)

        self._session.say(f"opening {location}")
        self._lane().run(work, lambda found: self._new_window(*found))

    def load_settings(self, path: Path) -> None:
        def apply(root: Element) -> None:
            manual.abort(self._session)
            try:
                state, warning = settings.apply_settings(self._session.state, root)
            except BigDataViewerError as error:
                self._session.complain(error)
                return
            self._session.update(state)
            self._session.say(warning or f"loaded {path.name}", "problem" if warning else "status")

        self._lane().run(partial(read_xml, path), apply)

    def save_settings(self, path: Path) -> None:
        self._write(path, partial(settings.save_settings, self._session.state))

    def save_screenshot(self, path: Path) -> None:
        state, ratio = self._session.state, self._canvas.devicePixelRatio()

        def decorate_and_save(image: Image) -> None:
            self._write(path, partial(save_png, self._canvas.decorated(image, state, ratio)))

        self._lane().run(partial(render_scene, state.scene(ratio)), decorate_and_save)

    def _write(self, path: Path, write: Callable[[Path], None]) -> None:
        lane = Lane(self._post, self._session.complain, delays_exit=True)
        lane.run(partial(write, path), lambda _: self._session.say(f"saved {path.name}"))

    def _lane(self) -> Lane:
        """A new one for each command, since none may replace another."""
        return Lane(self._post, self._session.complain)

"""`show`, and the handle that it returns."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import ArrayLike

from bigdataviewer.display import content
from bigdataviewer.display.state import Range
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Float3, Matrix, as_affine, invert
from bigdataviewer.renderer.scene import Image
from bigdataviewer.source import Source
from bigdataviewer.spimdata import list_ids
from bigdataviewer.viewer.model import manual
from bigdataviewer.viewer.model.selection import Selection, Subvolume
from bigdataviewer.viewer.opening import Opened, first_state, open_any, style
from bigdataviewer.viewer.qt.availability import why_no_display

if TYPE_CHECKING:
    from bigdataviewer.viewer.qt.canvas import Overlay
    from bigdataviewer.viewer.qt.window import Window

T = TypeVar("T")


def show(
    data: Any,
    *,
    name: str | None = None,
    transform: ArrayLike | None = None,
    voxel_size_xyz: Float3 | None = None,
    unit: str | None = None,
    color: str | Sequence[int] | None = None,
    display_range: Range | None = None,
    block: bool | None = None,
) -> "Viewer":
    """Open a window on a dataset, a path or URL, an array or a source.

    `name`, `transform` (voxel to global), `voxel_size_xyz` and `unit` describe an array. In a script this returns
    when the window is closed, and in IPython at once; `block` decides otherwise.
    """
    fields = style(color, display_range)
    opened = open_any(data, name=name, transform=transform, voxel_size_xyz=voxel_size_xyz, unit=unit)
    viewer = open_window(opened, fields)
    from bigdataviewer.viewer.qt.application import attach_to_ipython

    is_interactive = attach_to_ipython()
    if block or (block is None and not is_interactive):
        viewer.wait()
    return viewer


def open_window(opened: Opened, fields: dict[str, Any]) -> "Viewer":
    """`fields` are those of `SourceState` that the caller chose; they take precedence over a settings file."""
    try:
        if (reason := why_no_display()) is not None:
            raise BigDataViewerError(reason)
        from bigdataviewer.viewer.qt import application, window

        application.start()
        state, warning = first_state(opened)
    except BaseException:
        opened.close()
        raise
    if warning is not None:
        warnings.warn(warning, BigDataViewerWarning, stacklevel=3)
    return Viewer(window.Window(opened, content.styled(state, range(len(state.sources)), fields), warning))


class Viewer:
    """An open window. Get one from `show`.

    Any thread may use it while the main thread is in `wait` or at an IPython prompt.
    """

    def __init__(self, window: "Window") -> None:
        self._window = window
        self._session = window.session

    @property
    def sources(self) -> tuple[Source, ...]:
        return tuple(entry.source for entry in self._session.state.sources)

    @property
    def timepoint(self) -> int:
        """The id of the timepoint shown."""
        return self._session.state.timepoint

    @timepoint.setter
    def timepoint(self, timepoint: int) -> None:
        def choose() -> None:
            known = self._session.state.timepoints
            if timepoint not in known:
                raise BigDataViewerError(
                    f"There is no timepoint {timepoint}; the viewer has {list_ids(known)}"
                )
            self._session.change(time_index=known.index(timepoint))

        self._call(choose)

    @property
    def transform(self) -> Matrix:
        """The view: 4×4, global to viewer, as `render` takes it."""
        self._await_start()
        return self._session.state.transform.copy()

    @transform.setter
    def transform(self, transform: ArrayLike) -> None:
        matrix = as_affine(transform)
        invert(matrix)
        self._call(lambda: self._session.place(matrix))

    def add(
        self,
        data: Any,
        *,
        name: str | None = None,
        transform: ArrayLike | None = None,
        voxel_size_xyz: Float3 | None = None,
        unit: str | None = None,
        color: str | Sequence[int] | None = None,
        display_range: Range | None = None,
    ) -> tuple[Source, ...]:
        """Show more data on top of what is shown, and return its sources. The options are those of `show`."""
        fields = style(color, display_range)
        opened = open_any(data, name=name, transform=transform, voxel_size_xyz=voxel_size_xyz, unit=unit)
        entries = [replace(entry, setup=None) for entry in opened.entries]

        def append() -> None:
            state = self._session.state
            added = range(len(state.sources), len(state.sources) + len(entries))
            state = content.styled(content.with_added(state, entries, opened.timepoints), added, fields)
            self._window.contents.append(opened)
            self._session.update(content.revealing(state, added))

        self._call(append)
        return tuple(entry.source for entry in entries)

    def add_overlay(self, draw: "Overlay") -> "Overlay":
        """Have `draw(painter, view)` called on top of each frame, with a `QPainter` and an `OverlayView`."""
        if not callable(draw):
            raise BigDataViewerError(f"An overlay is a function of a painter and a view, not {draw!r}")
        self._call(lambda: self._window.canvas.overlays.append(draw))
        self._call(self._session.notify)
        return draw

    def remove(self, *items: "Source | Overlay") -> None:
        """Take sources or overlays out of the window."""

        def take_out(item: Any) -> None:
            if item in self._window.canvas.overlays:
                self._window.canvas.overlays.remove(item)
                self._session.notify()
            elif not any(source is item for source in self.sources):
                raise BigDataViewerError(f"{item!r} is neither a source nor an overlay of this viewer")
            elif all(source is item for source in self.sources):
                raise BigDataViewerError("The last source cannot be removed; close the viewer instead")
            else:
                manual.abort(self._session)
                self._session.update(content.without(self._session.state, item))

        for item in items:
            self._call(partial(take_out, item))

    def select_box(self) -> Subvolume | None:
        """Let the user adjust a box in the current source, and return its voxels. None if they cancel."""
        proposal = Selection.propose(self._session.state)
        dialog = self._call(lambda: self._window.ask_for_box(proposal))
        try:
            self._wait_until(lambda: self._session.selection is None)
        except KeyboardInterrupt:
            dialog.reject()
            raise
        return None if dialog.chosen is None else dialog.chosen.subvolume()

    def screenshot(self, path: str | os.PathLike[str] | None = None) -> Image:
        """The finished picture with its overlays, as uint8 (height, width, RGB). With a path, also as a PNG."""
        from bigdataviewer.renderer.blocking import render_scene
        from bigdataviewer.renderer.png import save_png

        self._await_start()
        canvas = self._window.canvas
        state, ratio = self._call(lambda: (self._session.state, canvas.devicePixelRatio()))
        image = self._call(partial(canvas.decorated, render_scene(state.scene(ratio)), state, ratio))
        if path is not None:
            save_png(image, path)
        return image[..., :3].copy()

    def wait(self) -> None:
        """Keep the window working until the user has closed it, and any that they opened from it."""
        from bigdataviewer.viewer.qt.window import open_windows

        self._wait_until(lambda: all(window.origin is not self._window.origin for window in open_windows))

    def close(self) -> None:
        """Close the window, and any dataset that it opened from a path."""
        with suppress(_ClosedError):
            self._call(self._window.close)
        self._window.await_release()

    def __repr__(self) -> str:
        status = "closed" if self._window.is_closed else f"{len(self.sources)} sources, t = {self.timepoint}"
        return f"<Viewer of {self._window.contents[0].title}: {status}>"

    def _await_start(self) -> None:
        if not self._window.is_closed:
            self._wait_until(lambda: self._window.is_closed or not self._window.lookups.is_starting)

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        from bigdataviewer.viewer.qt import application

        application.wait_until(condition)

    def _call(self, function: Callable[[], T]) -> T:
        """On the GUI thread."""
        from bigdataviewer.viewer.qt import application

        def checked() -> T:
            if self._window.is_closed:
                raise _ClosedError("The viewer is closed. To keep using it in a script, pass block=False")
            return function()

        return checked() if self._window.is_closed else application.call(checked)


class _ClosedError(BigDataViewerError):
    pass

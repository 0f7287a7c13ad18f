"""`show`, and the handle that it returns."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast, get_args

from numpy.typing import ArrayLike

from bigdataviewer.display import content
from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Float3, Matrix, as_affine, invert
from bigdataviewer.renderer.scene import Blending, Image, Interpolation, Projection
from bigdataviewer.source import Source
from bigdataviewer.spimdata import list_ids
from bigdataviewer.viewer.layers import Edit, ViewerLayer, one_of, styled, within
from bigdataviewer.viewer.model import manual, opening
from bigdataviewer.viewer.model.opening import Opened
from bigdataviewer.viewer.model.selection import Selection, Subvolume
from bigdataviewer.viewer.qt.availability import why_no_display

if TYPE_CHECKING:
    from bigdataviewer.viewer.qt.canvas import Overlay
    from bigdataviewer.viewer.qt.window import Window

T = TypeVar("T")


def show(
    data: Any,
    *,
    name: str | Sequence[str] | None = None,
    transform: ArrayLike | None = None,
    voxel_size_xyz: Float3 | None = None,
    unit: str | None = None,
    axes: str | None = None,
    grid: str | None = None,
    color: Any = None,
    display_range: Any = None,
    labels: bool | Sequence[bool] = False,
    block: bool | None = None,
) -> "Viewer":
    """Open a window on a source, a list of sources, a dataset, or whatever `open` takes.

    `name` and `transform` (voxel to global) describe an array; `voxel_size_xyz`, `unit`, `axes` and `grid` are as for
    `open`. `name`, `color`, `display_range` and `labels` take one value, or a list with one for each channel.
    In a script this returns when the window is closed, and in IPython at once; `block` decides otherwise.
    """
    contents, state, problems = opening.open_together(
        [data], name=name, transform=transform, voxel_size_xyz=voxel_size_xyz, unit=unit, axes=axes, grid=grid
    )
    with opening.closing_on_error(contents):
        state = styled(state, color, display_range, labels)
    viewer = open_window(contents, state, problems)
    from bigdataviewer.viewer.qt.application import attach_to_ipython

    is_interactive = attach_to_ipython()
    if block or (block is None and not is_interactive):
        viewer.wait()
    return viewer


def open_window(
    contents: list[Opened], state: ViewerState, problems: list[str], follow: bool = False
) -> "Viewer":
    """With `follow`, it takes in the views that a writer finishes."""
    with opening.closing_on_error(contents):
        _start_qt()
    from bigdataviewer.viewer.qt.window import Window

    for problem in problems:
        warnings.warn(problem, BigDataViewerWarning, stacklevel=3)
    window = Window(contents, state, problems)
    if follow:
        window.follow_datasets()
    return Viewer(window)


def offer_to_open(on_ready: Callable[[], object]) -> "Viewer | None":
    """Ask the user for data, and wait. None if they close the window instead."""
    _start_qt()
    from bigdataviewer.viewer.qt import application
    from bigdataviewer.viewer.qt.welcome import Welcome

    welcome = Welcome()
    on_ready()
    application.wait_until(lambda: welcome.is_closed)
    return None if welcome.viewer is None else Viewer(welcome.viewer)


def _start_qt() -> None:
    if (reason := why_no_display()) is not None:
        raise BigDataViewerError(reason)
    from bigdataviewer.viewer.qt import application

    application.start()


class _Mode(Generic[T]):
    """A field of the state, as an attribute of the viewer."""

    def __init__(self, check: Callable[[str, Any], T]) -> None:
        self._check = check

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, viewer: "Viewer", owner: type | None = None) -> T:
        return cast(T, self if viewer is None else getattr(viewer._session.state, self._name))

    def __set__(self, viewer: "Viewer", value: T) -> None:
        changes = {self._name: self._check(self._name, value)}
        viewer._call(lambda: viewer._session.change(**changes))


class Viewer:
    """An open window. Get one from `show`.

    Any thread may use it while the main thread is in `wait` or at an IPython prompt.
    """

    __slots__ = ("__weakref__", "_session", "_window")

    fused = _Mode[bool](lambda _, value: bool(value))
    grouped = _Mode[bool](lambda _, value: bool(value))
    interpolation = _Mode[Interpolation](partial(one_of, choices=get_args(Interpolation)))
    blending = _Mode[Blending](partial(one_of, choices=get_args(Blending)))
    thickness = _Mode[float](partial(within, least=0, most=1e300))
    """Of the slab that is projected, in global units. 0 is the plain slice."""
    projection = _Mode[Projection](partial(one_of, choices=get_args(Projection)))

    def __init__(self, window: "Window") -> None:
        self._window = window
        self._session = window.session

    @property
    def sources(self) -> tuple[Source, ...]:
        return tuple(entry.source for entry in self._session.state.sources)

    @property
    def layers(self) -> tuple[ViewerLayer, ...]:
        """How each of the `sources` is shown."""

        def state(estimated: bool) -> ViewerState:
            if estimated:
                self._await_start()
            return self._session.state

        def edit(change: Edit) -> None:
            self._call(lambda: self._session.update(change(self._session.state)))

        return tuple(ViewerLayer(source, state, edit) for source in self.sources)

    @property
    def current_source(self) -> Source:
        """The one that single-source mode shows, and that keys align to."""
        return self._session.state.current.source

    @current_source.setter
    def current_source(self, source: Source) -> None:
        def choose() -> None:
            if (index := next((i for i, each in enumerate(self.sources) if each is source), None)) is None:
                raise BigDataViewerError(f"{source!r} is not a source of this viewer")
            self._session.change(current_source=index)

        self._call(choose)

    @property
    def orthogonal(self) -> bool:
        """Whether there are three panes. `transform` is that of the first."""
        return self._session.orthogonal

    @orthogonal.setter
    def orthogonal(self, orthogonal: bool) -> None:
        self._call(lambda: self._session.show_panes(bool(orthogonal)))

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
        name: str | Sequence[str] | None = None,
        transform: ArrayLike | None = None,
        voxel_size_xyz: Float3 | None = None,
        unit: str | None = None,
        axes: str | None = None,
        grid: str | None = None,
        color: Any = None,
        display_range: Any = None,
        labels: bool | Sequence[bool] = False,
    ) -> tuple[Source, ...]:
        """Show more data on top of what is shown, and return its sources. The options are those of `show`."""
        opened = opening.open_any(
            data,
            name=name,
            transform=transform,
            voxel_size_xyz=voxel_size_xyz,
            unit=unit,
            axes=axes,
            grid=grid,
        )
        with opening.closing_on_error([opened]):
            own, problem = opening.first_state(opened, opening.colors_in(self._session.state))
            own = styled(own, color, display_range, labels)
            self._call(lambda: self._window.files.join(opened, own))
        if problem is not None:
            warnings.warn(problem, BigDataViewerWarning, stacklevel=2)
        return tuple(opened.sources.values())

    def add_overlay(self, draw: "Overlay") -> "Overlay":
        """Have `draw(painter, view)` called on top of each frame, with a `QPainter` and an `OverlayView`."""
        if not callable(draw):
            raise BigDataViewerError(f"An overlay is a function of a painter and a view, not {draw!r}")
        self._call(lambda: self._window.grid.shared.overlays.append(draw))
        self._call(self._session.notify)
        return draw

    def remove(self, *items: "Source | Overlay") -> None:
        """Take sources or overlays out of the window."""

        def take_out(item: Any) -> None:
            if item in self._window.grid.shared.overlays:
                self._window.grid.shared.overlays.remove(item)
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
        from bigdataviewer.renderer.png import save_png

        self._await_start()
        render, decorate = self._call(self._window.grid.screenshot)
        image = self._call(partial(decorate, render()))
        if path is not None:
            save_png(image, path)
        return image[..., :3].copy()

    def wait(self) -> None:
        """Keep the window working until the user has closed it, and any that they opened from it."""
        from bigdataviewer.viewer.qt.window import open_windows

        self._wait_until(lambda: all(window.origin is not self._window.origin for window in open_windows))

    def close(self) -> None:
        """Close the window without a question, and any dataset that it opened from a path."""
        with suppress(_ClosedError):
            self._call(self._window.dismiss)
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

"""What keys and buttons do to a session."""

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Plane, apply, invert, plane_alignment
from bigdataviewer.viewer.model import navigation, panes
from bigdataviewer.viewer.model.planes import planes_of
from bigdataviewer.viewer.model.session import Session

_MODE_NAMES = {  # by grouping and fusion
    (False, False): "single-source mode",
    (False, True): "fused mode",
    (True, False): "single-group mode",
    (True, True): "fused group mode",
}
_FIRST_SLAB = 15  # planes


def choose_axis(session: Session, axis: int) -> None:
    session.rotation_axis = axis
    session.say(f"← and → rotate about {'XYZ'[axis]}")


def rotate(session: Session, degrees: float) -> None:
    axis = 2 if session.flat else session.rotation_axis
    session.move(navigation.rotate(session.view, session.fixed(session.state.centre), axis, degrees))


def zoom(session: Session, steps: float) -> None:
    """In by 10% a step, or out by the same factor if `steps` is negative."""
    factor = 1 + 0.1 * abs(steps)
    pivot = session.fixed(session.state.centre)
    session.move(navigation.zoom(session.view, pivot, factor if steps > 0 else 1 / factor))


def step_depth(session: Session, pixels: float) -> None:
    session.move(navigation.pan(session.view, 0, 0, pixels))


def step_planes(session: Session, steps: int) -> None:
    """In the pane under the pointer."""
    state = session.state
    if (planes := planes_of(panes.seen_in(state, session.pane), session.extents)) is not None:
        session.place(invert(panes.turn(state, session.pane)) @ planes.view_of(planes.stepped(steps)))


def centre_on_pointer(session: Session) -> None:
    if session.pointer is not None:
        view = panes.seen_in(session.state, session.pane).transform
        go_to(session, apply(invert(view), (*session.pointer, 0)).tolist())


def go_to(session: Session, point: list[float]) -> None:
    """Bring a global point to the centre. Without a z it keeps that of the centre."""
    view, centre = session.state.transform, panes.crossing(session.state)
    target = (*point, *apply(invert(view), (*centre, 0))[len(point) :])
    if session.manual is None:
        session.fly(navigation.placed(view, target, centre), centre)


def align(session: Session, plane: Plane) -> None:
    state, edit = session.state, session.manual
    if not state.current.source.is_present(state.timepoint):
        session.say("the current source is missing at this timepoint")
        return
    if edit is not None and state.current_source in edit.base:
        to_global = edit.base[state.current_source] @ state.current.source.registration(state.timepoint)
    else:
        to_global = state.current.to_global(state.timepoint)
    try:
        orientation = plane_alignment(to_global, plane)
    except BigDataViewerError as error:
        session.complain(error)
    else:
        session.fly(navigation.oriented(session.main_view, session.pivot, orientation), session.pivot)


def step_time(session: Session, steps: int) -> None:
    if 0 <= (index := session.state.time_index + steps) < len(session.state.timepoints):
        session.change(time_index=index)


def toggle_playing(session: Session) -> None:
    session.playing = not session.playing and len(session.state.timepoints) > 1
    session.notify()


def toggle_interpolation(session: Session) -> None:
    linear = session.state.interpolation == "nearest"
    session.change(interpolation="linear" if linear else "nearest")
    session.say("tri-linear interpolation" if linear else "nearest-neighbor interpolation")


def toggle_fused(session: Session) -> None:
    session.change(fused=not session.state.fused)
    session.say(_MODE_NAMES[session.state.grouped, session.state.fused])


def toggle_grouping(session: Session) -> None:
    session.change(grouped=not session.state.grouped)
    session.say(_MODE_NAMES[session.state.grouped, session.state.fused])


def next_blending(session: Session) -> None:
    session.change(blending={"sum": "average", "average": "max", "max": "sum"}[session.state.blending])
    session.say(f"{session.state.blending} blending")


def toggle_panes(session: Session) -> None:
    session.show_panes(not session.orthogonal)


def toggle_slab(session: Session) -> None:
    if session.state.thickness:
        session.change(thickness=0.0)
    elif (planes := planes_of(session.state, session.extents)) is not None:
        session.change(thickness=min(planes.count, _FIRST_SLAB) * planes.spacing)


def toggle_ruler(session: Session) -> None:
    session.measuring, session.ruler = not session.measuring, None
    session.notify()


def make_current(session: Session, index: int) -> None:
    """A source, or with grouping a group."""
    state = session.state
    if state.grouped and index < len(state.groups):
        session.update(state.with_current_group(index))
    elif not state.grouped and index < len(state.sources):
        session.change(current_source=index)


def toggle_active(session: Session, index: int) -> None:
    """A source, or with grouping a group."""
    state = session.state
    if state.grouped and index < len(state.groups):
        session.update(state.with_group(index, active=not state.groups[index].active))
    elif not state.grouped and index < len(state.sources):
        session.update(state.with_sources([index], active=not state.sources[index].active))

"""What keys, buttons and the wheel do to a session."""

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Plane, plane_alignment
from bigdataviewer.viewer.model import navigation
from bigdataviewer.viewer.model.session import Session

_MODE_NAMES = {  # by grouping and fusion
    (False, False): "single-source mode",
    (False, True): "fused mode",
    (True, False): "single-group mode",
    (True, True): "fused group mode",
}


def speed(shift: bool, control: bool) -> float:
    return 10.0 if shift else 0.1 if control else 1.0


def choose_axis(session: Session, axis: int) -> None:
    session.rotation_axis = axis
    session.say(f"← and → rotate about {'XYZ'[axis]}")


def rotate(session: Session, degrees: float) -> None:
    session.move(navigation.rotate(session.view, session.state.centre, session.rotation_axis, degrees))


def zoom(session: Session, steps: float) -> None:
    """In by 10% a step, or out by the same factor if `steps` is negative."""
    factor = 1 + 0.1 * abs(steps)
    session.move(navigation.zoom(session.view, session.state.centre, factor if steps > 0 else 1 / factor))


def step_depth(session: Session, pixels: float) -> None:
    session.move(navigation.pan(session.view, 0, 0, pixels))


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
        session.fly(navigation.oriented(session.view, session.pivot, orientation), session.pivot)


def step_time(session: Session, steps: int) -> None:
    if 0 <= (index := session.state.time_index + steps) < len(session.state.timepoints):
        session.change(time_index=index)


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

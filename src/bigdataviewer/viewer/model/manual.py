"""The manual transform: navigation moves the current source or group against the rest."""

from dataclasses import replace

import numpy as np

from bigdataviewer.viewer.model.session import ManualEdit, Session


def toggle(session: Session) -> None:
    state = session.state
    moving = state.groups[state.current_group].members if state.grouped else {state.current_source}
    if session.manual is not None:
        session.edit_manually(None)
        session.say("manual transform applied")
    elif not state.fused:
        session.say("manual transform needs a fused mode: press F")
    elif not moving:
        session.say("the current group has no source to move")
    else:
        original = {index: state.sources[index].manual_transform for index in moving}
        base = {index: np.eye(4) if matrix is None else matrix for index, matrix in original.items()}
        session.edit_manually(ManualEdit(original, base, np.eye(4)))
        session.notify()


def reset(session: Session) -> None:
    """Put the moving sources back where their registrations have them."""
    if (edit := session.manual) is not None:
        session.edit_manually(replace(edit, base=dict.fromkeys(edit.base, np.eye(4)), step=np.eye(4)))
        session.update(session.state.with_sources(edit.base, manual_transform=None))
        session.say("manual transform reset")


def abort(session: Session) -> None:
    if (edit := session.manual) is not None:
        session.edit_manually(None)
        restored = {index: {"manual_transform": matrix} for index, matrix in edit.original.items()}
        session.update(session.state.with_each(restored))
        session.say("manual transform aborted")

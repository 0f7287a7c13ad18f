"""Three orthogonal panes as one view: pane 0 shows it, and the others show it turned about the centre."""

from dataclasses import replace

import numpy as np

from bigdataviewer.display.state import ViewerState
from bigdataviewer.geometry import Matrix, about, plane_alignment
from bigdataviewer.viewer.model.navigation import Point

_TURNS = np.eye(4), plane_alignment(np.eye(4), "zy"), plane_alignment(np.eye(4), "xz")


def crossing(state: ViewerState) -> Point:
    """The point of each pane that all three share."""
    return state.size[0] / 2 - 0.5, state.size[1] / 2 - 0.5


def turn(state: ViewerState, pane: int) -> Matrix:
    """From the viewer coordinates of pane 0 to those of another."""
    return state.derived(f"pane {pane}", state.size, lambda: about((*crossing(state), 0), _TURNS[pane]))


def seen_in(state: ViewerState, pane: int) -> ViewerState:
    return replace(state, transform=turn(state, pane) @ state.transform) if pane else state

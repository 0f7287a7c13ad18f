"""The part for the paper's min-max groups: sources that share a display range, and the ends of its sliders."""

import math
from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QGridLayout, QWidget

from bigdataviewer.display import ranges
from bigdataviewer.display.state import RangeGroup, ViewerState
from bigdataviewer.viewer.model import numbers
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.panel.rows import Row, RowList
from bigdataviewer.viewer.qt.panel.sources import Sources
from bigdataviewer.viewer.qt.widgets import NumberField, Slider, column, label, row


class MinMaxGroups(QWidget):
    """The sliders belong to the current source's group. A tick says whether the chosen sources are in a group."""

    def __init__(self, session: Session, sources: Sources) -> None:
        super().__init__()
        self._session, self._sources = session, sources
        self.list = RowList(self._describe)
        self.list.setSelectionMode(RowList.SelectionMode.SingleSelection)
        self.list.setToolTip(
            "Tick a group to move the sources chosen above into it; untick it to give them a new one"
        )
        self.list.selected.connect(self._choose_members)
        self.list.check_clicked.connect(self._toggle)
        self.sliders = Slider(), Slider()
        self.bounds = NumberField(session.complain), NumberField(session.complain)
        grid = QGridLayout()
        grid.setColumnStretch(1, 1)
        for end, name in enumerate(("min", "max")):
            self.sliders[end].valueChanged.connect(partial(self._slide, end))
            self.bounds[end].entered.connect(partial(self._bound, end))
            grid.addWidget(label(name, "muted"), end, 0)
            grid.addWidget(self.sliders[end], end, 1)
        ends = row(self.bounds[0], None, label("slider ends", "muted"), None, self.bounds[1])
        layout = column(self.list, grid, ends)
        layout.setContentsMargins(0, 8, 0, 0)
        self.setLayout(layout)

    def refresh(self, state: ViewerState) -> None:
        self.list.fill(len(state.range_groups), [state.current.range_group])
        values = ranges.shown(state, state.current_source)
        step = ranges.slider_step(values.bounds)
        last = math.ceil((values.bounds[1] - values.bounds[0]) / step)
        for end in (0, 1):
            self.sliders[end].show_value(round((values.current[end] - values.bounds[0]) / step), last)
            self.bounds[end].show_value(values.bounds[end], step)

    def _describe(self, group: int) -> Row:
        state = self._session.state
        members, (low, high) = ranges.members(state)[group], state.range_groups[group].current
        first, inside = state.sources[members[0]], len(set(members).intersection(self._sources.chosen))
        is_channel = len(members) > 1 and members == state.channels[first.channel]
        name = (
            first.channel.name
            if is_channel
            else first.name + f" and {len(members) - 1} more" * (len(members) > 1)
        )
        detail = " to ".join(numbers.spell(end, abs(high - low) / 100) for end in (low, high))
        return Row(
            name, detail, "all" if inside == len(self._sources.chosen) else "some" if inside else "none"
        )

    def _choose_members(self) -> None:
        for group in self.list.selected_rows():
            self._sources.choose(ranges.members(self._session.state)[group])

    def _toggle(self, group: int) -> None:
        state, chosen = self._session.state, self._sources.chosen
        if self._describe(group).checked == "all":
            self._session.update(ranges.split(state, chosen, state.range_groups[group]))
        else:
            self._session.update(ranges.join(state, chosen, group))

    def _slide(self, end: int, position: int) -> None:
        bounds = ranges.shown(self._session.state, self._session.state.current_source).bounds
        value = bounds[0] + position * ranges.slider_step(bounds)
        self._edit(partial(ranges.slid, end=end, value=value, bounds=bounds))

    def _bound(self, end: int, value: float) -> None:
        self._edit(partial(ranges.bounded, end=end, value=value))

    def _edit(self, edit: Callable[[RangeGroup], RangeGroup]) -> None:
        state = self._session.state
        self._session.update(ranges.edited(state, ranges.members(state)[state.current.range_group], edit))

"""The list of sources, by channel. What is chosen in it is what the rest of the panel edits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from PySide6.QtWidgets import QLineEdit, QWidget

from bigdataviewer.colors import Color
from bigdataviewer.display import content
from bigdataviewer.display.state import Channel, SourceState, ViewerState
from bigdataviewer.renderer.colormaps import colormap_table, label_color
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.panel.rows import Row, RowList
from bigdataviewer.viewer.qt.widgets import column

_MOST_UNFOLDED = 12  # rows, at the start


@dataclass(frozen=True)
class _Line:
    indices: Sequence[int]
    heads: Channel | None = None
    indent: int = 0


class Sources(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.chosen: list[int] = []
        """Ascending, and never empty. It has the current source."""
        self._count = 0
        self._lines: list[_Line] = []
        self._listed: object = None
        self._visible: set[int] = set()
        self._refolded: frozenset[Channel] = frozenset()
        self.filter = QLineEdit(placeholderText="Filter sources", clearButtonEnabled=True)
        self.filter.textChanged.connect(self._choose_matches)
        self.list = RowList(self._describe)
        self.list.selected.connect(self._choose_selected)
        self.list.arrow_clicked.connect(self._fold)
        self.list.check_clicked.connect(self._toggle)
        layout = column(self.filter, self.list)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)
        self.keep_choice(session.state)

    def keep_choice(self, state: ViewerState) -> None:
        """When the current source is another, or some have come or gone, choose its channel."""
        if len(state.sources) != self._count or state.current_source not in self.chosen:
            self._count, self.chosen = len(state.sources), state.channels[state.current.channel]

    def choose(self, indices: Sequence[int], current: int | None = None) -> None:
        state = self._session.state
        if indices:
            self.chosen = sorted(indices)
            kept = state.current_source if state.current_source in self.chosen else self.chosen[0]
            self._session.update(replace(state, current_source=kept if current is None else current))
        else:
            self.refresh(state)

    def refresh(self, state: ViewerState) -> None:
        self._visible = set(state.visible)
        self._list_lines(state)
        chosen, shown, covered = set(self.chosen), self.list.selected_rows(), False
        if max(shown, default=0) >= len(self._lines) or self._in_rows(shown) != chosen:
            shown = []
            for row, line in enumerate(self._lines):
                whole = chosen.issuperset(line.indices)
                shown += [row] * (whole and not (line.indent and covered))
                covered = covered if line.indent else whole
        self.list.fill(len(self._lines), shown)

    def _list_lines(self, state: ViewerState) -> None:
        words = self.filter.text().casefold().split()
        if (listed := (state.channels, words, self._refolded)) == self._listed:
            return
        self._listed, self._lines = listed, []
        unfolds = bool(words) or len(state.sources) <= _MOST_UNFOLDED or len(state.channels) == 1
        for channel, members in state.channels.items():
            found = [i for i in members if _matches(words, channel, state.sources[i])] if words else members
            if len(members) > 1 and found:
                self._lines.append(_Line(found, channel))
            if len(members) == 1 or unfolds != (channel in self._refolded):
                self._lines += [_Line([index], None, int(len(members) > 1)) for index in found]

    def _describe(self, row: int) -> Row:
        state, line = self._session.state, self._lines[row]
        first, shown = state.sources[line.indices[0]], len(self._visible.intersection(line.indices))
        checked: Literal["all", "some", "none"] = (
            "all" if shown == len(line.indices) else "some" if shown else "none"
        )
        if line.heads is None:
            detail = "" if first.source.is_present(state.timepoint) else "missing"
            is_current = line.indices[0] == state.current_source and len(state.sources) > 1
            return Row(first.name, detail, checked, swatch_of(first), None, line.indent, is_current)
        colors = dict.fromkeys(
            color for index in line.indices[:8] for color in swatch_of(state.sources[index])
        )
        is_open = row + 1 < len(self._lines) and self._lines[row + 1].indent > 0
        return Row(line.heads.name, str(len(line.indices)), checked, list(colors), is_open)

    def _in_rows(self, rows: Sequence[int]) -> set[int]:
        return {index for row in rows for index in self._lines[row].indices}

    def _choose_selected(self) -> None:
        rows, last = self.list.selected_rows(), self.list.currentIndex().row()
        single = last in rows and self._lines[last].heads is None
        self.choose(list(self._in_rows(rows)), self._lines[last].indices[0] if single else None)

    def _choose_matches(self, text: str) -> None:
        """So that the next edit is of what was searched for."""
        self._refolded = frozenset()
        self.refresh(self._session.state)
        if text.strip():
            self.choose(list(self._in_rows(range(len(self._lines)))))

    def _fold(self, row: int) -> None:
        if (channel := self._lines[row].heads) is not None:
            self._refolded ^= {channel}
            self.refresh(self._session.state)

    def _toggle(self, row: int) -> None:
        """One of several selected rows stands for them all."""
        rows, indices = self.list.selected_rows(), self._lines[row].indices
        show = not self._visible.issuperset(indices)
        meant = self._in_rows(rows) if row in rows else indices
        self._session.update(content.with_visibility(self._session.state, meant, show))


def swatch_of(entry: SourceState) -> list[Color]:
    if entry.labels:
        return [label_color(label) for label in range(1, 5)]
    if entry.colormap:
        return [(red, green, blue) for red, green, blue in colormap_table(entry.colormap)[::51].tolist()]
    return [entry.color]


def _matches(words: list[str], channel: Channel, entry: SourceState) -> bool:
    text = f"{channel.name} {entry.name}".casefold()
    return all(word in text for word in words)

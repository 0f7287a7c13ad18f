"""Keeping track of unsaved manual transforms, and saving them into the XML as registrations."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from bigdataviewer.dataset import Dataset
from bigdataviewer.display import settings
from bigdataviewer.display.state import SourceState, ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Matrix
from bigdataviewer.viewer.model import manual
from bigdataviewer.viewer.model.opening import Opened
from bigdataviewer.viewer.model.scales import in_own_coordinates
from bigdataviewer.viewer.model.session import Session

_NAME = "Manually defined transformation"


class Registrar:
    def __init__(self, session: Session, contents: Sequence[Opened]) -> None:
        self._session, self._contents = session, contents
        self._kept: dict[int, Matrix | None] = {}  # by source: the manual transform that a settings file has
        self._unwritten: dict[Dataset, set[int]] = {}  # setups that have moved in memory, but not yet on disk
        self.note_as_kept(session.state)

    def note_as_kept(self, state: ViewerState, only_setups: bool = False) -> None:
        """After a settings file was read or written. It describes only the sources that have a setup id."""
        described = (entry for entry in state.sources if entry.setup is not None or not only_setups)
        self._kept |= {id(entry.source): entry.manual_transform for entry in described}

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unwritten or self._unsaved())

    @property
    def can_register(self) -> bool:
        homes = self._homes()
        return bool(self._unwritten) or any(id(entry.source) in homes for entry in self._unsaved())

    @property
    def fits_settings(self) -> bool:
        return any(entry.setup is not None for entry in self._unsaved())

    def register(self) -> tuple[str, Callable[[], None]]:
        """Turn manual transforms into registrations, at all timepoints. Returns the files' names, and what writes them.

        The picture does not change. If writing fails, the next call tries again.
        """
        session, homes = self._session, self._homes()
        moved = [
            i for i, entry in enumerate(session.state.sources) if not _same(entry.manual_transform, None)
        ]
        savable = [index for index in moved if id(session.state.sources[index].source) in homes]
        if not savable and not self._unwritten:
            raise BigDataViewerError(
                "Only sources from an XML file on this computer can take a registration; save the settings instead"
                if moved
                else "No source has a manual transform. In a fused mode, T starts one"
            )
        if session.manual is not None:
            manual.toggle(session)
        for entry in (session.state.sources[index] for index in savable):
            dataset, setup = homes[id(entry.source)]
            dataset.add_transform(in_own_coordinates(entry), setup=setup, name=_NAME)
            self._unwritten.setdefault(dataset, set()).add(setup)
            self._kept[id(entry.source)] = None
        session.revision += 1
        session.update(session.state.with_sources(savable, manual_transform=None))
        return ", ".join(Path(dataset.location).name for dataset in self._unwritten), self._write

    def _write(self) -> None:
        for dataset, setups in list(self._unwritten.items()):
            dataset.save()
            if os.path.exists(path := settings.settings_path(Path(dataset.location))):
                settings.reset_manual_transforms(path, list(dataset.setups), setups)
            del self._unwritten[dataset]

    def _unsaved(self) -> list[SourceState]:
        entries = self._session.state.sources
        return [
            entry for entry in entries if not _same(entry.manual_transform, self._kept.get(id(entry.source)))
        ]

    def _homes(self) -> dict[int, tuple[Dataset, int]]:
        """The dataset and setup of each source that a local XML file describes."""
        datasets = (opened.dataset for opened in self._contents if opened.dataset is not None)
        return {
            id(source): (dataset, setup)
            for dataset in datasets
            if isinstance(dataset.location, Path) and dataset.location.suffix.lower() == ".xml"
            for setup, source in dataset.sources.items()
        }


def _same(one: Matrix | None, other: Matrix | None) -> bool:
    return one is other or np.array_equal(
        np.eye(4) if one is None else one, np.eye(4) if other is None else other
    )

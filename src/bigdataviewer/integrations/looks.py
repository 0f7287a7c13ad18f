"""Colours and ranges to hand to another program."""

import warnings

from bigdataviewer.dataset.dataset import Dataset
from bigdataviewer.display.channels import described
from bigdataviewer.display.first_picture import Look, setup_looks
from bigdataviewer.display.state import FULL_RANGE
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning


def looks_of(dataset: Dataset) -> dict[int, Look]:
    """The viewer's. A chunk that cannot be read costs the estimate of the ranges, and keeps no one from the rest."""
    try:
        looks = setup_looks(dataset)
        late: dict[int, list[int]] = {}  # a channel that begins later has nothing to estimate from at first
        for setup in (setup for setup, look in looks.items() if look.display_range == FULL_RANGE):
            if (
                first := next(filter(dataset.source(setup).is_present, dataset.timepoints), None)
            ) is not None:
                late.setdefault(first, []).append(setup)
        for timepoint, setups in late.items():
            looks |= setup_looks(dataset, setups, timepoint=timepoint)
        return looks
    except BigDataViewerError as error:
        warnings.warn(f"Display ranges are not estimated. {error}", BigDataViewerWarning, stacklevel=2)
    entries = zip(dataset.sources, described(dataset.sources, dataset.timepoints[0]), strict=True)
    return {setup: Look(entry.color, entry.display_range or FULL_RANGE) for setup, entry in entries}

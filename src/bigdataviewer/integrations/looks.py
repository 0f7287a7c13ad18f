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
        return setup_looks(dataset)
    except BigDataViewerError as error:
        warnings.warn(f"Display ranges are not estimated. {error}", BigDataViewerWarning, stacklevel=2)
    entries = zip(dataset.sources, described(dataset.sources, dataset.timepoints[0]), strict=True)
    return {setup: Look(entry.color, entry.display_range or FULL_RANGE) for setup, entry in entries}

"""A small picture for a dataset's summary, where it costs no waiting."""

import math
import warnings

from bigdataviewer.dataset.pixels import Pixels
from bigdataviewer.display.first_picture import Located, first_scene
from bigdataviewer.display.picture import as_png
from bigdataviewer.display.render import drawer
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.spimdata import IN_MEMORY

_SIZE = (200, 200)
_MOST_SETUPS = 32
_MOST_BYTES = 2**26  # in the coarsest levels of one timepoint


def thumbnail(dataset: Located, pixels: Pixels) -> bytes | None:
    """The viewer's first picture as a PNG. None if that would read much, ask a server or compute an array."""
    data = pixels.data
    if data.is_remote or data.location == IN_MEMORY or len(data.setups) > _MOST_SETUPS:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=BigDataViewerWarning):
            first = data.timepoints[0]
            coarsest = [pixels.levels(first, s)[-1].volume for s in data.setups if data.has_view(first, s)]
            if not 0 < sum(math.prod(each.shape) * each.dtype.itemsize for each in coarsest) <= _MOST_BYTES:
                return None
            return as_png(drawer()(first_scene(dataset, _SIZE)))
    except BigDataViewerError:  # reading the pixels says why
        return None

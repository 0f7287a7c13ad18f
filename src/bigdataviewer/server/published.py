"""All that the server tells of one dataset. It is prepared at start-up, so a request can only load cells."""

import copy
import uuid
import warnings
from xml.sax.saxutils import escape

import numpy as np

from bigdataviewer.backends.network.remote_protocol import Metadata
from bigdataviewer.dataset import Dataset, spimdata_of
from bigdataviewer.display.first_picture import first_scene
from bigdataviewer.display.picture import as_png
from bigdataviewer.display.settings import find_settings
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Int3
from bigdataviewer.renderer.blocking import render_scene
from bigdataviewer.server.offers import offers
from bigdataviewer.server.pinning import Pinner
from bigdataviewer.server.volumes import NotCarriedError, survey
from bigdataviewer.spimdata import new_loader
from bigdataviewer.spimdata.document import serialize
from bigdataviewer.spimdata.redact import redact

_THUMBNAIL_SIZE = (100, 100)
_SETTINGS_SECTIONS = ("ViewerState", "SetupAssignments", "ManualSourceTransforms", "Bookmarks", "Display")


class Published:
    def __init__(self, dataset: Dataset) -> None:
        refusal = None
        try:
            self.metadata, self.volumes = survey(dataset)
        except NotCarriedError as error:
            self.metadata, self.volumes, refusal = Metadata({}, {}), {}, error
        self.offers = offers(dataset)
        if refusal and not self.offers.images:
            raise refusal
        if refusal:
            warnings.warn(f"{refusal}, so it is served only as OME-Zarr", BigDataViewerWarning, stacklevel=2)
        self.is_carried = refusal is None
        """By BigDataServer's protocol."""
        self.summary = _summary(dataset, self.offers.first_shape or next(iter(self.volumes.values())).shape)
        self.init = self.metadata.to_json(dataset.timepoints) if self.is_carried else b""
        self.settings = _settings(dataset)
        self.thumbnail = _thumbnail(dataset)
        marker = uuid.uuid4().hex
        xml = spimdata_of(dataset).to_served_bytes(new_loader("bdv.remote", baseUrl=marker))
        self._before_url, self._after_url = xml.split(marker.encode())
        self.pinner = Pinner()

    def xml(self, url: str) -> list[bytes]:
        """The parts of the XML for a client that reaches this dataset at `url`."""
        return [self._before_url, escape(url).encode(), self._after_url]

    def close(self) -> None:
        self.pinner.close()


def _summary(dataset: Dataset, shape: Int3) -> str:
    counts = {"setup": len(dataset.setups), "timepoint": len(dataset.timepoints)}
    listed = ", ".join(f"{count} {word}{'s' * (count != 1)}" for word, count in counts.items())
    return f"{listed}; the first view has {' × '.join(map(str, shape[::-1]))} voxels"


def _settings(dataset: Dataset) -> bytes | None:
    try:
        root = find_settings(dataset.location)
    except BigDataViewerError:  # the thumbnail meets the same error, and warns
        return None
    if root is None or root.tag != "Settings":
        return None
    redact(root, _SETTINGS_SECTIONS)
    return serialize(copy.deepcopy(root))  # without the comments around it


def _thumbnail(dataset: Dataset) -> bytes:
    try:
        return as_png(render_scene(first_scene(dataset, _THUMBNAIL_SIZE))[..., :3])
    except BigDataViewerError as error:
        warnings.warn(f"The thumbnail stays black. {error}", BigDataViewerWarning, stacklevel=2)
        return as_png(np.zeros((*_THUMBNAIL_SIZE, 3), np.uint8))

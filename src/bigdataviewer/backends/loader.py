"""What a backend offers."""

from collections.abc import Sequence
from typing import Protocol

from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.source import Level


class Loader(Protocol):
    """The pixels behind one `ImageLoader` element.

    The entry point group `bigdataviewer.loaders` maps a format name to a callable that takes the `SpimData` and
    returns a loader. It is called when pixels are first asked for. Several threads use a loader at once.
    """

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[ChunkedVolume]]:
        """The pyramid of a view, finest first, by ids. Raises `MissingViewError` if the files lack the view.

        The dataset keeps the result until it is closed, so a volume must not hold a file handle of its own.
        """

    def close(self) -> None:
        """Release every file and connection."""

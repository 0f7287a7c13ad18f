"""A function of position as a source."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.source.placed import PlacedSource

_Points = NDArray[np.float64]


class FunctionSource(PlacedSource):
    """A continuous, unbounded source: sharp at any zoom, and present at every timepoint.

    `function(x, y, z)` gets three arrays of one shape and returns the values there, as numbers or booleans.
    Several threads may call it at once. `transform` maps those coordinates to global ones.
    """

    def __init__(
        self,
        function: Callable[[_Points, _Points, _Points], ArrayLike],
        *,
        name: str = "function",
        transform: ArrayLike | None = None,
        display_range: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        super().__init__(name, np.eye(4) if transform is None else transform)
        self.display_range = display_range
        self._function = function

    def is_present(self, timepoint: int) -> bool:
        return True

    def sample(self, timepoint: int, x: _Points, y: _Points, z: _Points) -> _Points:
        try:
            return np.broadcast_to(np.asarray(self._function(x, y, z), np.float64), x.shape)
        except Exception as error:
            raise BigDataViewerError(f"The function of source '{self.name}' failed: {error!r}") from error

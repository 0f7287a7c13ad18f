"""The seam for inputs that the exporter does not know.

An entry point in the group `bigdataviewer.inputs` names a function `adapt(obj) -> StreamedInput | None`. It is
asked about every object that is neither a path nor an array.
"""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.geometry import Float3, Int3


@runtime_checkable
class StreamedInput(Protocol):
    """An image that is read box by box. Frames become timepoints, and channels become setups.

    An optional attribute `channel_names` names the setups.
    """

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        """t, c, z, y, x."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def block_shape(self) -> Int3:
        """The smallest box worth reading, z, y, x: (1, height, width) for an image that comes in planes."""

    @property
    def voxel_size_xyz(self) -> Float3 | None: ...

    @property
    def unit(self) -> str | None: ...

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        """The voxels of a box, z, y, x. Calls come one at a time, but not all from the same thread.

        Boxes are made of whole blocks where memory allows. The exporter does not modify the result, and may still
        be using it during the next call.
        """

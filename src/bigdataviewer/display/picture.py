"""A rendered frame that notebooks show as a picture."""

import io
from typing import Any

import numpy as np

from bigdataviewer.renderer.scene import Image


class Picture(np.ndarray[Any, np.dtype[np.uint8]]):
    """A crop is a picture too. What is computed from it, or unpickled, is a plain array."""

    def _repr_png_(self) -> bytes | None:
        is_picture = self.ndim == 3 and self.shape[2] in (3, 4) and self.dtype == np.uint8 and self.size
        return as_png(self) if is_picture else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return array[()] if return_scalar else array if array is self else np.asarray(array)

    def __reduce_ex__(self, protocol: Any, /) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def as_png(image: Image) -> bytes:
    from PIL.Image import fromarray

    content = io.BytesIO()
    fromarray(np.ascontiguousarray(image)).save(content, "PNG")
    return content.getvalue()

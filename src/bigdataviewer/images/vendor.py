"""Reading planes of vendor formats, whose files are slow to open and not for several threads."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer.backends.volumes import reading
from bigdataviewer.cache import Voxels
from bigdataviewer.extras import require_extra
from bigdataviewer.files import Stamp, require_unchanged, stamp
from bigdataviewer.geometry import Int3
from bigdataviewer.images.image import Shape
from bigdataviewer.threads import after_fork

_IDLE_SECONDS = 2.0  # Windows cannot move or delete a file that is open


@dataclass(frozen=True)
class VendorFile:
    """Opened when it is needed, and closed once it has been idle for a while."""

    path: Path
    opener: Callable[[Path], Any]
    """Gives an object with `close`."""
    state: Stamp | None

    @classmethod
    def at(cls, path: Path, opener: Callable[[Path], Any]) -> "VendorFile":
        """For an opener that uses a library of the `vendor` extra."""
        require_extra("vendor", f"Reading {path}")
        return cls(path, opener, stamp(path))

    @contextmanager
    def opened(self) -> Iterator[Any]:
        handle = _handles.setdefault(self, _Handle())
        with handle.lock, reading(f"Cannot read {self.path}"):
            try:
                require_unchanged(self.path, self.state)
                if handle.file is None:
                    handle.file = self.opener(self.path)
                    threading.Thread(target=handle.close_when_idle, name="bdv-close", daemon=True).start()
                yield handle.file
            finally:
                handle.used = time.monotonic()


@dataclass(frozen=True, eq=False)
class VendorStack:
    file: VendorFile
    shape: Shape
    dtype: np.dtype[Any]
    block_shape: Int3
    rectangle: Callable[[Any, int, int, int, slice, slice], Voxels]
    """From the open file, frame, channel, z, rows and columns. It pickles."""

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        out = np.empty(np.subtract(stop, start), self.dtype)
        for z, plane in enumerate(out, start[0]):
            with self.file.opened() as file:
                found = self.rectangle(
                    file, frame, channel, z, slice(start[1], stop[1]), slice(start[2], stop[2])
                )
                if found.shape != plane.shape or not np.can_cast(found.dtype, self.dtype):
                    raise ValueError(
                        f"plane {z} of frame {frame}, channel {channel} has another size or type"
                    )
                plane[...] = found
        return out


@dataclass
class _Handle:
    lock: threading.Lock = field(default_factory=threading.Lock)
    file: Any = None
    used: float = 0.0

    def close_when_idle(self) -> None:
        while True:
            time.sleep(_IDLE_SECONDS)
            with self.lock:
                if time.monotonic() - self.used >= _IDLE_SECONDS:
                    file, self.file = self.file, None
                    file.close()
                    return


_handles: dict[VendorFile, _Handle] = {}
after_fork(lambda: _handles.clear())  # a child would share their positions in the files with its parent

"""`xarray.open_dataset("fly.xml", engine="bdv")`. xarray imports this module whenever it looks for engines."""

import os
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from bigdataviewer import dataset


class BdvEngine(BackendEntrypoint):
    """Gives one variable, `image`, as `Dataset.to_xarray` does."""

    description = "Open BigDataViewer datasets"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        setups: Iterable[int] | None = None,
        level: int = 0,
        fill_value: float | None = None,
        cache_bytes: int | None = None,
    ) -> xr.Dataset:
        opened = dataset.open(filename_or_obj, cache_bytes=cache_bytes)
        try:
            image = opened.to_xarray(setups=setups, level=level, fill_value=fill_value)
            result = image.to_dataset().drop_vars(drop_variables or (), errors="ignore")
        except BaseException:
            opened.close()
            raise
        result.set_close(_Closer(opened))
        return result

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike) or not str(filename_or_obj).lower().endswith(
            ".xml"
        ):
            return False
        try:
            with open(filename_or_obj, "rb") as file:
                return b"<SpimData" in file.read(4096).replace(b"\0", b"")  # also in UTF-16
        except OSError:
            return False


class _Closer:
    """xarray pickles a dataset's closing function with it. A copy has nothing of its own to close."""

    def __init__(self, opened: dataset.Dataset | None = None) -> None:
        self._opened = opened

    def __call__(self) -> None:
        if self._opened is not None:
            self._opened.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Closer, ()

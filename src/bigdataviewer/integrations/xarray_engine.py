"""`xarray.open_dataset("fly.xml", engine="bdv")`. xarray imports this module whenever it looks for engines."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from bigdataviewer import dataset
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.integrations.sniffing import is_dataset_xml


class BdvEngine(BackendEntrypoint):
    """Gives one variable, `image`, as `Dataset.to_xarray` does; as a tree, one in each `/setupS/levelL`."""

    description = "Open BigDataViewer datasets"
    supports_groups = True

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        setups: Iterable[int] | None = None,
        level: int = 0,
        fill_value: float | None = None,
        cache_bytes: int | None = None,
        group: str | None = None,
    ) -> xr.Dataset:
        if group and group.strip("/"):
            if level:
                raise BigDataViewerError(f"{filename_or_obj}: give a group or a level, not both")
            return self.open_groups_as_dict(
                filename_or_obj,
                drop_variables=drop_variables,
                setups=setups,
                fill_value=fill_value,
                cache_bytes=cache_bytes,
                group=group,
            )["/"]
        opened = dataset.open(filename_or_obj, cache_bytes=cache_bytes)
        try:
            image = opened.to_xarray(setups=setups, level=level, fill_value=fill_value)
            result = image.to_dataset().drop_vars(drop_variables or (), errors="ignore")
        except BaseException:
            opened.close()
            raise
        result.set_close(_Closer(opened))
        return result

    def open_groups_as_dict(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        setups: Iterable[int] | None = None,
        fill_value: float | None = None,
        cache_bytes: int | None = None,
        group: str | None = None,
    ) -> dict[str, xr.Dataset]:
        """The paths start at `group`."""
        opened = dataset.open(filename_or_obj, cache_bytes=cache_bytes)
        groups, root = {"/": xr.Dataset()}, PurePosixPath("/", group or "")
        try:
            for setup in opened.setups if setups is None else setups:
                if root.parts[1:2] not in ((), (f"setup{setup}",)):
                    continue
                groups[f"/setup{setup}"] = xr.Dataset(attrs={"name": opened.source(setup).name})
                with suppress(MissingViewError):  # a setup without any view has no levels
                    for level in range(len(opened.levels(setup=setup))):
                        node = _level(opened, setup, level, fill_value)
                        groups[f"/setup{setup}/level{level}"] = node.drop_vars(
                            drop_variables or (), errors="ignore"
                        )
            if str(root) not in groups:
                example = f"setup{next(iter(opened.setups))}/level0"
                raise BigDataViewerError(f"{opened.location} has no group {group!r}; one is {example!r}")
        except BaseException:
            opened.close()
            raise
        paths = (path for path in map(PurePosixPath, groups) if path.is_relative_to(root))
        groups = {str("/" / path.relative_to(root)): groups[str(path)] for path in paths}
        groups["/"].set_close(_Closer(opened))
        return groups

    def open_datatree(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        setups: Iterable[int] | None = None,
        fill_value: float | None = None,
        cache_bytes: int | None = None,
        group: str | None = None,
    ) -> xr.DataTree:
        groups = self.open_groups_as_dict(
            filename_or_obj,
            drop_variables=drop_variables,
            setups=setups,
            fill_value=fill_value,
            cache_bytes=cache_bytes,
            group=group,
        )
        tree = xr.DataTree.from_dict(groups)
        tree.set_close(groups["/"]._close)
        return tree

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        return is_dataset_xml(filename_or_obj)


def _level(opened: dataset.Dataset, setup: int, level: int, fill_value: float | None) -> xr.Dataset:
    return opened.to_xarray(setups=[setup], level=level, fill_value=fill_value).isel(c=0).to_dataset()


class _Closer:
    """xarray pickles a dataset's closing function with it. A copy has nothing of its own to close."""

    def __init__(self, opened: dataset.Dataset | None = None) -> None:
        self._opened = opened

    def __call__(self) -> None:
        if self._opened is not None:
            self._opened.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Closer, ()

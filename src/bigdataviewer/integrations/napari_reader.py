"""The reader that napari.yaml names. napari imports this module to ask whether a file is ours."""

from collections.abc import Callable
from typing import Any

from bigdataviewer.integrations.sniffing import is_dataset_xml


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    ours = all(is_dataset_xml(each) or each.lower().endswith((".ims", ".lux.h5")) for each in _listed(path))
    return _read if ours else None


def _read(path: str | list[str]) -> list[Any]:
    from bigdataviewer import dataset
    from bigdataviewer.integrations.napari_layers import dataset_layers

    return [layer for each in _listed(path) for layer in dataset_layers(dataset.open(each))]


def _listed(path: str | list[str]) -> list[str]:
    return [str(each) for each in path] if isinstance(path, list) else [str(path)]

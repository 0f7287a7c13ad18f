"""`resave`: any dataset, or part of one, written anew."""

import os
import warnings
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any, Literal

from bigdataviewer.dataset import Dataset, spimdata_of
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.exporter.inputs.datasets import StoredViews, opened
from bigdataviewer.exporter.inputs.volume import exported_type
from bigdataviewer.exporter.job import run_export
from bigdataviewer.exporter.options import Options, Triples, checked_options
from bigdataviewer.exporter.output import Output, checked_output
from bigdataviewer.exporter.plan import Contents, setup_sizes_xyz
from bigdataviewer.exporter.progress import ProgressCallback
from bigdataviewer.geometry import Float3
from bigdataviewer.spimdata import SpimData

# Where BigStitcher keeps what its sections refer to.
_COMPANIONS = (
    "interestpoints",
    "interestpoints.n5",
    "psf",
)


def resave(
    dataset: Any,
    path: str | os.PathLike[str],
    *,
    timepoints: Iterable[int] | None = None,
    setups: Iterable[int] | None = None,
    attributes: Mapping[str, Iterable[object] | object] | None = None,
    factors_xyz: Triples | None = None,
    chunks_xyz: Triples | None = None,
    labels: bool = False,
    value_range: tuple[float, float] | Literal["auto"] | None = None,
    format: str | None = None,
    compression: str | None = None,
    zarr_version: int | None = None,
    deflate: bool = True,
    timepoints_per_partition: int = 0,
    setups_per_partition: int = 0,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> Path:
    """Write a dataset of any format anew, and return the path. The source is never changed.

    Ids, attributes, registrations, missing views and other programs' sections are kept. `timepoints` and `setups`
    choose by id, and `attributes` by name, as in `{"angle": ["0", "45"]}`. The other options are those of `export`.
    """
    output = checked_output(path, format, compression, zarr_version, deflate)
    per_partition = timepoints_per_partition, setups_per_partition
    options = checked_options(factors_xyz, chunks_xyz, labels, value_range, per_partition, overwrite)
    resave_views(dataset, output, options, progress, client, _listed(timepoints), setups, attributes)
    return Path(os.path.expanduser(path))


def resave_views(
    dataset: Any,
    output: Output,
    options: Options,
    progress: ProgressCallback | None,
    client: Any,
    timepoints: Iterable[int] | None = None,
    setups: Iterable[int] | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> None:
    with opened(dataset) as source:
        data = spimdata_of(source)
        if (
            isinstance(data.location, Path)
            and output.path.exists()
            and data.location.exists()
            and output.path.samefile(data.location)
        ):
            raise BigDataViewerError(
                f"Cannot resave {data.location} onto its own source; choose another name"
            )
        chosen = data.subset(timepoints=timepoints, setups=_chosen_setups(data, setups, attributes))
        run_export(_contents(source, chosen), output, options, progress, client)


def _chosen_setups(data: SpimData, ids: Any, attributes: Mapping[str, Any] | None) -> list[int]:
    chosen = list(data.setups) if ids is None else _listed(ids) or []
    for setup in chosen:
        data.require(setup=setup)
    for key, wanted in (attributes or {}).items():
        names = {
            id_: setup.attributes[key].name for id_, setup in data.setups.items() if key in setup.attributes
        }
        selected = [str(name) for name in _listed(wanted) or ()]
        if unknown := [name for name in selected if name not in names.values()]:
            known = ", ".join(dict.fromkeys(names.values())) or "none"
            raise BigDataViewerError(f"{data.location} has no {key} named {unknown[0]}; it has {known}")
        chosen = [setup for setup in chosen if names.get(setup) in selected]
    return chosen


def _listed(given: Any) -> list[Any] | None:
    if given is None:
        return None
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _contents(source: Dataset, chosen: SpimData) -> Contents:
    stored = StoredViews(source)
    volumes, absent = {}, {}
    factors: dict[int, Float3] = {}
    for view in product(chosen.timepoints, chosen.setups):
        try:
            if chosen.has_view(*view):
                volume = volumes[view] = stored.volume(*view, 0)
                exported_type(volume.dtype, volume.name)
                factors[view[1]] = source.levels(timepoint=view[0], setup=view[1])[0].factors_xyz
        except MissingViewError as error:
            absent[view] = error
    cause = next(iter(absent.values()), "the chosen views are all declared missing")
    if not volumes:
        raise BigDataViewerError(f"There is nothing to resave in {source.location}: {cause}")
    if absent:
        message = (
            f"The files lack {len(absent)} of the views, which will be declared missing. The first: {cause}"
        )
        warnings.warn(message, BigDataViewerWarning, stacklevel=3)
    sizes = setup_sizes_xyz(volumes, factors)
    description = chosen.subset(also_missing=absent, sizes_xyz=sizes)
    beside = (
        [source.location.with_name(name) for name in _COMPANIONS] if isinstance(source.location, Path) else []
    )
    return Contents(
        description,
        volumes,
        factors,
        chosen.pixel_paths(),
        companions=[folder for folder in beside if folder.is_dir()],
    )

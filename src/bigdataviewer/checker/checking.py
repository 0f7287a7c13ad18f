"""Comparing each view of the XML with the files."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from bigdataviewer import geometry
from bigdataviewer.backends.hdf5 import Hdf5Loader
from bigdataviewer.backends.hdf5.links import DanglingLinkError
from bigdataviewer.backends.loader import Loader
from bigdataviewer.backends.volumes import declared_levels, spell_size
from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.checker import advice, hdf5
from bigdataviewer.checker.chunks import damaged_chunks
from bigdataviewer.checker.finding import Finding, merged
from bigdataviewer.dataset import Dataset, pixels_of
from bigdataviewer.dataset.locate import Request, describe
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, View
from bigdataviewer.spimdata.growing import present_views


def check(
    data: Any,
    *,
    deep: bool = False,
    progress: Callable[[float], object] | None = None,
) -> list[Finding]:
    """What is wrong with a dataset as it is stored; an empty list if nothing is. Nothing is written.

    `deep` also decodes every chunk. `progress` gets the fraction done. Only XML that cannot be read raises.
    """
    spimdata, open_loader = describe(
        pixels_of(data).request if isinstance(data, Dataset) else Request.of(data)
    )
    views = sorted(present_views(spimdata))
    findings = [finding for view in views for finding in _registration(spimdata, view)]

    def report(index: int, fraction: float) -> None:
        if progress:
            progress((index + fraction) / len(views))

    try:
        loader = open_loader()
        mend = "Restore absent files, or choose what to read with a pattern or options."
        findings += [
            Finding(kind="incomplete", message=note, mend=mend) for note in getattr(loader, "notes", ())
        ]
        if isinstance(loader, Hdf5Loader):
            findings += hdf5.unlisted_views(loader, spimdata)
    except BigDataViewerError as error:
        return merged(
            [*findings, Finding(kind="unreadable", message=str(error), mend=advice.for_error(error))]
        )
    kinds: dict[tuple[int, str], set[object]] = defaultdict(set)
    with closing(loader):
        for index, view in enumerate(views):
            levels, faults = _open_view(loader, spimdata, view)
            findings += faults
            for kind, value in advice.kind_of(levels[0].volume).items() if levels else ():
                kinds[view[1], kind].add(value)
            if deep:
                findings += damaged_chunks(levels, view, partial(report, index))
            report(index, 1.0)
    if isinstance(loader, Hdf5Loader):
        findings += hdf5.unused_dangling_partitions(spimdata, findings)
    return merged(advice.for_whole_setup(finding, kinds) for finding in findings)


def _registration(spimdata: SpimData, view: View) -> Iterator[Finding]:
    try:
        geometry.invert(spimdata.registration(*view), "The registration")
    except BigDataViewerError as error:
        yield Finding(
            kind="singular-registration",
            message=str(error),
            mend="Correct the <affine> of the view's <ViewRegistration>; look for a scale of 0.",
            timepoints=view[:1],
            setups=view[1:],
        )


def _open_view(
    loader: Loader, spimdata: SpimData, view: View
) -> tuple[Sequence[Level[ChunkedVolume]], list[Finding]]:
    """A view's levels, if it has any, and what is wrong with them."""
    timepoint, setup = view
    about = partial(Finding, timepoints=(timepoint,), setups=(setup,))
    try:
        levels = loader.levels(*view)
        findings = [
            finding
            for number, level in enumerate(levels)
            for finding in hdf5.absent_voxels(level.volume, view, number)
        ]
    except DanglingLinkError as error:
        return [], [hdf5.dangling_partition(error.target, (timepoint,), (setup,))]
    except MissingViewError as error:
        mend = "Restore the pixels, or take these views out of the XML, or list them under <MissingViews>."
        # The error of an HDF5 file would only repeat the ids, and keep the views from being merged.
        message = f"The XML lists it, but {loader.path} lacks it" if isinstance(loader, Hdf5Loader) else error
        return [], [about(kind="missing-view", message=str(message), mend=mend)]
    except BigDataViewerError as error:
        return [], [about(kind="unreadable", message=str(error), mend=advice.for_error(error))]
    if empty := next((level.volume for level in levels if min(level.volume.shape) < 1), None):
        return [], [about(kind="unreadable", message=f"{empty.name} has no voxels", mend=advice.WRITE_AGAIN)]
    if declared_levels(levels) > len(levels):
        message = f"Level {len(levels)} is declared, but not stored"
        mend = "Write the pyramid anew with bdv export, under another name."
        findings.append(about(kind="missing-level", message=message, mend=mend, level=len(levels)))
    stated, finest = spimdata.setups[setup].size_xyz, levels[0]
    if stated and not _fits(stated, finest):
        stored = finest.volume.shape
        message = f"The XML says {spell_size(stated[::-1])} voxels, but the files hold {spell_size(stored)}"
        full = (
            round(length * factor) for length, factor in zip(stored[::-1], finest.factors_xyz, strict=True)
        )
        mend = f"If these are the right pixels, set the setup's <size> to {' '.join(map(str, full))}."
        findings.append(about(kind="size-mismatch", message=message, mend=mend))
    if isinstance(loader, Hdf5Loader):
        findings += hdf5.java_faults(loader, spimdata, view, finest.volume)
    return levels, findings


def _fits(size_xyz: geometry.Int3, level: Level[ChunkedVolume]) -> bool:
    """The first level may itself be downsampled, rounding either way. Writers then state either size."""
    stored = level.volume.shape[::-1]
    axes = zip(size_xyz, stored, level.factors_xyz, strict=True)
    return size_xyz == stored or all(abs(full / factor - length) < 1 for full, length, factor in axes)

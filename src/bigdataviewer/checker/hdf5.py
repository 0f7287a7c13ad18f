"""Faults of XML/HDF5 alone: partitions, and what Java would read differently."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from bigdataviewer.backends.hdf5 import Hdf5Loader
from bigdataviewer.backends.hdf5.volume import Hdf5Volume
from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.checker.finding import Finding
from bigdataviewer.spimdata import SpimData, View


def unlisted_views(loader: Hdf5Loader, spimdata: SpimData) -> Iterator[Finding]:
    for timepoint, setup in sorted(loader.stored_views()):
        if spimdata.has_view(timepoint, setup):
            continue
        if (timepoint, setup) in spimdata.missing_views:
            claim, mend = "declares it missing", "To see it, remove its <MissingView> from the XML."
        else:
            claim, mend = "does not list it", "To see it, add its timepoint or <ViewSetup> to the XML."
        yield Finding(
            kind="unlisted-view",
            message=f"{loader.path} holds it, but the XML {claim}",
            mend=f"{mend} bdv export leaves it out of a copy.",
            timepoints=(timepoint,),
            setups=(setup,),
        )


def absent_voxels(volume: ChunkedVolume, view: View, level: int) -> Iterator[Finding]:
    """Volumes of other formats may have these two methods too."""
    about = partial(Finding, timepoints=view[:1], setups=view[1:], level=level)
    for cause in getattr(volume, "lost_sources", list)():
        mend = "Put that file back, whole. It holds the voxels; the dataset only refers to them."
        yield about(kind="missing-source", message=f"Level {level} lacks voxels: {cause}", mend=mend)
    if gap := getattr(volume, "unfinished", str)():
        mend = (
            "If the view should not be blank there, wait for its writer, or export it again from its source."
        )
        yield about(kind="unfinished", message=f"In level {level}, {gap}", mend=mend)


def dangling_partition(path: Path, timepoints: tuple[int, ...], setups: tuple[int, ...]) -> Finding:
    return Finding(
        kind="dangling-partition",
        message=f"The partition {path} does not exist",
        mend="Put that file back, or finish the export that should write it. If it is lost, list its views "
        "under <MissingViews> and remove its <partition>.",
        timepoints=timepoints,
        setups=setups,
    )


def unused_dangling_partitions(spimdata: SpimData, findings: Sequence[Finding]) -> list[Finding]:
    """The absent partitions that reading the views did not run into."""
    known = {finding.message for finding in findings}
    absent = [part for part in spimdata.partitions if not os.path.exists(part.path)]
    dangling = [dangling_partition(part.path, part.timepoints, part.setups) for part in absent]
    return [finding for finding in dangling if finding.message not in known]


def java_faults(
    loader: Hdf5Loader, spimdata: SpimData, view: View, finest: ChunkedVolume
) -> Iterator[Finding]:
    timepoint, setup = view
    about = partial(Finding, timepoints=(timepoint,), setups=(setup,))
    volume = cast(Hdf5Volume, finest)
    if volume.path != loader.path and not loader.is_linked(timepoint, setup):
        yield about(
            kind="unlinked-view",
            message=f"It is in {volume.path}, but {loader.path} does not link to it, so Java shows nothing",
            mend="Write the master file anew by resaving with bdv export.",
        )
    stored, declared = volume.stored_dtype, loader.stored_setup(setup).data_type
    # Java has HDF5 convert the voxels to the declared type, which fails or clips where they do not fit.
    if spimdata.loader_format != "bdv.hdf5" or _java_keeps(stored, declared):
        return
    group = f"s{setup:02d}"
    if declared is None:
        which = "those above 32767" if stored == np.uint16 else "those that are not 16-bit integers"
        fault = f"without the attribute dataType, so Java fails on or misreads {which}"
    else:
        fault = f"but dataType says {declared}, so Java fails on or misreads those that do not fit"
    if volume.dtype == stored:
        mend = f"Set the attribute dataType of the group {group} to {stored}, or resave with bdv export."
    else:
        mend = f"Delete the attribute dataType of the group {group}, or resave with bdv export."
    yield about(kind="java-misreads", message=f"The voxels are stored as {stored} {fault}", mend=mend)


def _java_keeps(stored: np.dtype[np.generic], declared: str | None) -> bool:
    if declared is None:
        return stored in (np.int16, np.uint8)
    return declared in np.sctypeDict and np.can_cast(stored, declared)

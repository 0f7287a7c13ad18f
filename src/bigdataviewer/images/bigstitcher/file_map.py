"""Multiview Reconstruction's loader that lists the file, series and channel of each view."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.images.bigstitcher.views import RecentImages, view_levels
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Element, SpimData, values

_NUMBER = re.compile("[0-9]+")
_Z_LABEL = re.compile(r"(?<![a-z])(?:z|zs|slice|plane|sec)[-_ ]?$", re.IGNORECASE)


class FileMapLoader:
    """The formats `spimreconstruction.filemap2` and `spimreconstruction.filelist`."""

    def __init__(self, spimdata: SpimData) -> None:
        self._spimdata = spimdata
        self._images = RecentImages()
        self._z_grouped = (values.optional_text(spimdata.loader, "ZGrouped") or "").lower() == "true"
        self._mappings: dict[tuple[int, int], Element] = {}
        timepoints_by_file = defaultdict(set)
        for mapping in values.child(spimdata.loader, "files").iterchildren("FileMapping"):
            timepoint = values.integer(mapping, "@timepoint")
            self._mappings[timepoint, values.integer(mapping, "@view_setup")] = mapping
            timepoints_by_file[values.text(mapping, "file")].add(timepoint)
        self._frames_in_files = any(len(timepoints) > 1 for timepoints in timepoints_by_file.values())

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[ChunkedVolume]]:
        mapping = self._mappings.get((timepoint, setup))
        if mapping is None:
            raise MissingViewError(
                f"{self._spimdata.location} has no <FileMapping> for timepoint {timepoint} of setup {setup}"
            )
        path = self._spimdata.resolve_path(values.child(mapping, "file"))
        series, channel = values.integer(mapping, "@series"), values.integer(mapping, "@channel")
        image, channel = self._images.channel(path, series, channel, self._spimdata.setups[setup].size_xyz)
        if self._z_grouped and image.shape[2] == 1:
            if series:
                raise values.problem(mapping, "names a later series of files that are grouped in z")
            image = self._images.planes(self._z_group, path)
        return view_levels(image, timepoint if self._frames_in_files else 0, channel)

    def close(self) -> None:
        self._images.clear()

    @cached_property
    def _mapped_files(self) -> set[Path]:
        return set(self._spimdata.pixel_paths())

    def _z_group(self, path: Path) -> list[Path]:
        """The files whose names differ from this one in the number labelled as z, or else the last."""
        numbers = list(_NUMBER.finditer(path.stem))
        if not numbers:
            return [path]
        z = ([n for n in numbers if _Z_LABEL.search(path.stem[: n.start()])] or numbers)[-1]
        pattern = re.compile(f"{re.escape(path.name[: z.start()])}([0-9]+){re.escape(path.name[z.end() :])}")
        found = sorted((int(m[1]), m[0]) for m in map(pattern.fullmatch, os.listdir(path.parent)) if m)
        group = [path.with_name(name) for _, name in found]
        if others := self._mapped_files.intersection(group) - {path}:
            raise BigDataViewerError(
                f"{path}: cannot tell which number in the name is z, since {min(others).name} belongs to "
                "another view; put a z before that number"
            )
        steps = {after[0] - before[0] for before, after in pairwise(found)}
        if len(steps) > 1:
            raise BigDataViewerError(
                f"{path}: the files of its planes are not evenly numbered; is one absent?"
            )
        return group

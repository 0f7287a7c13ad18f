"""A dataset on the disk that grows by whole views.

A view is written in the hidden folder. Once it is on the disk it is renamed into place, never to change again, and only
then does a new XML name it. So a reader needs no lock, and a kill costs only the views that the XML does not name yet.
The XML's loader has a token, `run`, by which a reader tells this growth from an overwrite.
"""

import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path

from bigdataviewer import dataset
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.disk import discard
from bigdataviewer.exporter.output import WITH_XML, Output
from bigdataviewer.exporter.plan import Part, SetupPlan
from bigdataviewer.exporter.pyramid.proposal import Pyramid
from bigdataviewer.exporter.staging import ownership
from bigdataviewer.exporter.staging.xml_stage import XmlStage
from bigdataviewer.files import flush_to_disk, require_writable, stamp
from bigdataviewer.geometry import int3
from bigdataviewer.spimdata import Partition, SpimData, View
from bigdataviewer.spimdata.growing import grown, present_views


def recorded(xml: Path) -> SpimData | None:
    """The dataset at this path, if it can be continued."""
    with suppress(BigDataViewerError):
        if xml.is_file() and (data := SpimData.load(xml)).loader.get("run"):
            return data
    return None


def format_of(data: SpimData) -> tuple[str, int | None]:
    """The name of the format, and the Zarr version."""
    target = data.pixel_paths(1)[0]
    name = next((name for name, each in WITH_XML.items() if target.name.endswith(each.suffix)), "hdf5")
    return name, (3 if (target / "zarr.json").exists() else 2) if name == "ome-zarr" else None


class Recording:
    """Holds the output's lock until it is closed. An old dataset stays until the first new view takes its place."""

    def __init__(self, output: Output, overwrite: bool) -> None:
        self._output, self._overwrite, self._stage = output, overwrite, XmlStage(output.path)
        self._replaced: list[Path] = []
        with ExitStack() as stack:
            stack.enter_context(self._stage.entered(resumable=False))
            self._stamp = stamp(output.path)
            self.data = None if overwrite else recorded(output.path)
            """What the XML says."""
            if self.data is None:
                if not overwrite and output.path.exists():
                    raise BigDataViewerError(
                        f"{output.path} exists, and cannot be continued: no Writer made it, or another program "
                        "has saved it since. Choose another name, or delete all its views with overwrite=True"
                    )
                self._replaced = ownership.replaced_files(output, [output.target.name], [], overwrite)
            elif self.data.pixel_paths()[0] != output.target:
                raise BigDataViewerError(
                    f"{output.path} cannot be continued: its voxels are not in {output.target}"
                )
            else:
                require_writable(output.path)
            self._run = self.data.loader.get("run", "") if self.data else uuid.uuid4().hex
            self._stage.begin(keep_parts=False)
            self.close = stack.pop_all().close

    def part_name(self, view: View) -> str:
        return f"{self._output.path.stem}-{view[0]:02d}-{view[1]:02d}{self._output.format.suffix}"

    def reserve(self, view: View) -> Path:
        """Where to write a view. Raises now if its final name is taken, since then it would be too late."""
        final = self._output.path.with_name(self.part_name(view))
        if os.path.lexists(final) and final not in self._replaced and not self._output.target.is_dir():
            # A kill can leave a partition that no XML names.
            if not ((self.data or self._overwrite) and self._output.format.recognises(final)):
                raise BigDataViewerError(f"{final} is in the way; move it or choose another name")
            ownership.refuse_if_shared([final], self._output.path)
            self._replaced.append(final)
        return self._stage.drafts / final.name

    def stored_plan(self, setup: int) -> SetupPlan:
        """That of a setup from an earlier run."""
        with dataset.open(self._output.path) as earlier:
            levels = earlier.levels(setup=setup)
            factors = tuple(int3(level.factors_xyz) for level in levels)
            chunks = tuple(int3(level.volume.chunk_shape[::-1]) for level in levels)
            return SetupPlan(
                Pyramid(factors, chunks), levels[0].volume.dtype, earlier.setups[setup].labels, (1, 1, 1)
            )

    def publish(self, parts: Mapping[Path, tuple[Part, SpimData]]) -> None:
        """Add views that are on the disk, each with its description. After a `PermissionError` it can be repeated."""
        output, stage = self._output, self._stage
        data, finished = self._grown(parts, output), {path: part for path, (part, _) in parts.items()}
        if self.data:
            output.format.join(output.target, finished)
            stage.publish(data)
        else:
            output.format.join(stage.files / output.target.name, finished)
            stage.commit(data, [file for file in self._replaced if os.path.lexists(file)])
            stage.settle(even_if_open=True)  # a live viewer must not end the acquisition
        self.data, self._stamp = data, stamp(output.path)
        for path in parts:
            discard(path)

    def rescue(self, parts: Mapping[Path, tuple[Part, SpimData]]) -> Path:
        """Publish under a new name, because the dataset's own files cannot be replaced. Gives that XML."""
        output = self._output
        xml = output.path.with_stem(f"{output.path.stem}-rescued-{uuid.uuid4().hex[:6]}")
        if output.target.is_file():  # a master file; a store grows without one
            output = replace(output, path=xml)
            shutil.copyfile(self._output.target, output.target)
        output.format.join(output.target, {path: part for path, (part, _) in parts.items()})
        data = self._grown(parts, output)
        del data.loader.attrib["run"]
        xml.write_bytes(data.to_bytes(xml))
        flush_to_disk(xml)
        return xml

    def _grown(self, parts: Mapping[Path, tuple[Part, SpimData]], output: Output) -> SpimData:
        data = reduce(grown, [description for _, description in parts.values()])
        if self.data:
            data = grown(self.data, data)
            if stamp(self._output.path) != self._stamp:
                data = self._with_edits(data)
        views = sorted(present_views(data))
        partitions = [
            Partition(output.path.with_name(self.part_name(view)), view[:1], view[1:]) for view in views
        ]
        data = output.described(data, partitions, views)
        data.loader.set("run", self._run)
        for named in data.loader.iterfind("partition/path"):  # or each would be looked up for every new XML
            named.text = os.path.basename(named.text or "")
        return data

    def _with_edits(self, data: SpimData) -> SpimData:
        """Java drops the token when it saves, so the voxels tell whether the XML is still this dataset's."""
        with suppress(BigDataViewerError):  # a damaged XML must not end the acquisition
            if (edited := SpimData.load(self._output.path)).pixel_paths(1) == [self._output.target]:
                return grown(edited, data)
        return data

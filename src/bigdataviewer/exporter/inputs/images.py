"""Images as the contents of a new dataset."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bigdataviewer.cache import Voxels
from bigdataviewer.dataset.images import as_images
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.exporter.inputs.volume import Volume, exported_type, read_once
from bigdataviewer.exporter.plan import Contents, setup_sizes_xyz
from bigdataviewer.geometry import Int3, int3
from bigdataviewer.images import Options
from bigdataviewer.images.locations import location_of
from bigdataviewer.images.placing import ExportView, place
from bigdataviewer.images.xarrays import is_labelled


def new_contents(data: Any, xml: Path, options: Options) -> Contents:
    """Describe the dataset for one input, an `ExportView`, or a list of either."""
    layout = place(data, options, as_images)
    volumes, factors = {}, {}
    for (timepoint, setup), one in layout.views.items():
        finest = one.image.levels(one.frame, one.channel)[0]
        name = f"{one.image.name} (timepoint {timepoint}, setup {setup})"
        stored, factors[setup] = finest.volume, finest.factors_xyz
        volumes[timepoint, setup] = Volume(
            name,
            int3(stored.shape),
            exported_type(stored.dtype, name),
            int3(getattr(stored, "block_shape", stored.chunk_shape)),
            getattr(stored, "read", None) or _ChunkReader(one.image.levels, one.frame, one.channel),
        )
    sizes = setup_sizes_xyz(volumes, factors)
    setups = [  # as Java's exporter does, always state a voxel size
        replace(
            setup,
            size_xyz=sizes.get(setup.id, setup.size_xyz),
            voxel_size_xyz=setup.voxel_size_xyz or (1.0, 1.0, 1.0),
            unit=setup.unit or "px",
        )
        for setup in layout.setups
    ]
    files = {file for one in layout.views.values() for file in one.image.files}
    given = data if isinstance(data, list | tuple) else [data]
    inputs = [item if isinstance(item, ExportView) else ExportView(item) for item in given]
    if not options.grid and any(map(_loses_registration, inputs)):
        message = (
            "The array does not carry the registrations of its dataset, so the output is placed by voxel size alone; "
            "to keep them, use resave, or give an ExportView a registration"
        )
        warnings.warn(message, BigDataViewerWarning, stacklevel=3)
    files |= {found for item in inputs if isinstance(found := location_of(item.data), Path)}
    if not volumes:
        raise BigDataViewerError("There is nothing to export: every view is missing")
    return Contents(replace(layout, setups=setups).spimdata(xml), volumes, factors, source_files=list(files))


def _loses_registration(view: ExportView) -> bool:
    array = view.data
    registered = is_labelled(array) and array.encoding.get("registered") and "to_global" not in array.coords
    return bool(registered) and view.registration is None


@dataclass(frozen=True)
class _ChunkReader:
    """Pickles without the volume, which may be tied to this process."""

    levels: Any
    frame: int
    channel: int

    def __call__(self, start: Int3, stop: Int3) -> Voxels:
        return read_once(self.levels(self.frame, self.channel)[0].volume, start, stop)

"""Every output format, and reading each back with libraries other than ours."""

import json

import tensorstore
import zarr
from export_model import stored_levels

# The output's name, and the options.
FORMATS = {
    "hdf5": ("out.xml", {}),
    "n5": ("out.xml", {"format": "n5"}),
    "xml-zarr2": ("out.xml", {"format": "ome-zarr"}),
    "xml-zarr3": ("out.xml", {"format": "ome-zarr", "zarr_version": 3}),
    "zarr2": ("out.ome.zarr", {"zarr_version": 2}),
    "zarr3": ("out.ome.zarr", {}),
}


def levels_in(out, kind, timepoint=0, setup=0):
    if kind == "hdf5":
        return stored_levels(out, timepoint, setup)
    if kind == "n5":
        group = out.with_suffix(".n5") / f"setup{setup}"
        count = len(json.loads((group / "attributes.json").read_bytes())["downsamplingFactors"])
        folders = [group / f"timepoint{timepoint}/s{level}" for level in range(count)]
        specs = [{"driver": "n5", "kvstore": {"driver": "file", "path": str(folder)}} for folder in folders]
        return [tensorstore.open(spec).result().read().result().T for spec in specs]
    if kind.startswith("xml"):
        out, timepoint, setup = out.with_suffix(".ome.zarr") / f"s{setup}-t{timepoint}.zarr", 0, 0
    group = zarr.open_group(out, mode="r")
    assert group.metadata.zarr_format == int(kind[-1])
    return [group[level["path"]][timepoint, setup] for level in ome(group)["multiscales"][0]["datasets"]]


def ome(group):
    return group.attrs.get("ome", group.attrs)

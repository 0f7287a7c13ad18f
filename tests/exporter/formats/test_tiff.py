import numpy as np
import pytest
import tifffile
from export_model import Planes, noise

import bigdataviewer as bdv
from bigdataviewer.exporter.formats import tiff
from bigdataviewer.exporter.inputs import boxes
from bigdataviewer.images.image import Channel
from bigdataviewer.images.stacks import stack_image

STACK = noise((2, 3, 5, 20, 24))


def image(voxels, block=None):
    channels = [Channel(name, (0, 255, 10 * i), (i, 900)) for i, name in enumerate(["DAPI", "GFP", "Müller"])]
    known = {"voxel_size_xyz": (0.5, 0.25, 2), "unit": "µm", "origin_xyz": (10, 20, 30), "time_step": 60}
    return stack_image(Planes(voxels, block), "cells", channels=channels, **known)


def test_a_hyperstack_in_imagejs_form_from_boxes_that_cut_the_planes(tmp_path, monkeypatch):
    monkeypatch.setattr(boxes, "BOX_BYTES", 256)
    with tifffile.TiffFile(bdv.export(image(STACK, (4, 4, 4)), tmp_path / "out.TIFF")) as file:
        assert np.array_equal(file.asarray(), STACK.swapaxes(1, 2))
        stated = file.imagej_metadata
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZCYX", (2, 4))
        assert [stated[key] for key in ("spacing", "xorigin", "zorigin", "finterval")] == [2, -20, -15, 60]
        assert stated["Labels"][2:4] == ["Müller", "DAPI"]
        assert (stated["Ranges"][2:4], stated["LUTs"][2][:, -1].tolist()) == ((1, 900), [0, 255, 20])


@pytest.mark.parametrize(
    ("name", "dtype", "limit"), [("a.ome.tif", "u2", 2**30), ("a.tif", "u4", 2**30), ("a.tif", "u2", 999)]
)
def test_ome_tiff_by_name_type_or_size(name, dtype, limit, tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "_CLASSIC_TIFF_BYTES", limit)
    out = bdv.export(image(voxels := STACK.astype(dtype)), tmp_path / name)
    with tifffile.TiffFile(out) as file:
        assert (file.is_ome, file.is_bigtiff, len(file.pages)) == (True, limit == 999, 30)
        np.testing.assert_array_equal(file.asarray(), voxels.swapaxes(1, 2), strict=True)
    with bdv.open(out) as ds:
        assert np.array_equal(ds.to_xarray().values, voxels)
        assert (ds.setups[2].name, ds.setups[2].voxel_size_xyz) == ("Müller", (0.5, 0.25, 2))


@pytest.mark.parametrize("shape", [(1, 1), (3, 4), (4, 3, 3), (3, 1, 5, 4)])
def test_short_axes_are_not_taken_for_colours(shape, tmp_path):
    voxels = noise(shape, "u1")
    with bdv.open(bdv.export(voxels, tmp_path / "out.tif")) as ds:
        assert np.array_equal(ds.to_xarray().values.reshape(shape), voxels)


@pytest.mark.parametrize("dyes", [["488", "561"], None])
def test_channels_that_have_only_a_number_for_a_name_keep_it(dyes, tmp_path):
    views = [bdv.ExportView(STACK[0, 0], setup=c, attributes=dyes and {"channel": dyes[c]}) for c in (0, 1)]
    with tifffile.TiffFile(bdv.export(views, tmp_path / "out.tif")) as file:
        assert file.imagej_metadata.get("Labels") == (dyes and ["channel 488", "channel 561"] * 5)

"""Export as XML/N5 and as OME-Zarr, and Import Fused Volume."""

import json

import numpy as np
import pytest
from imagej_data import calibration, new_image, noise, pixels, read_all
from imagej_driver import run
from imagej_process import BOTH_WAYS_HEADLESS, in_imagej, output
from numpy.testing import assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import geometry

N5, ZARR, FUSED = (
    "Export Current Image as XML/N5 (Python)",
    "Export as OME-Zarr (Python)",
    "Import Fused Volume (Python)",
)


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_n5_takes_javas_keys(tmp_path):
    voxels = noise((2, 2, 4, 16, 32))
    lists = "manual_mipmap_setup subsampling_factors=[{ {1,1,1}, {2,2,1} }] n5_chunk_sizes=[{ {16,8,4}, {4,4,4} }]"
    for options, stored in [
        ("compression=[raw (no compression)] default", {"type": "raw"}),
        ("compression=gzip level=7", {"type": "gzip", "level": 7}),
        ("compression=bzip block=3", {"type": "bzip2", "blockSize": 3}),
        ("compression=xz default", {"type": "xz"}),
        ("compression=lz4 default", {"type": "gzip"}),
    ]:
        run(N5, f"{lists} {options} export_path={tmp_path}/out", new_image(voxels))
        attributes = json.loads((tmp_path / "out.n5/setup1/timepoint1/s0/attributes.json").read_text())
        assert attributes["blockSize"] == [16, 8, 4] and stored.items() <= attributes["compression"].items()
        assert_array_equal(read_all(tmp_path / "out.xml"), voxels)
    assert output().count("lz4 is not written") == 1
    with pytest.raises(bdv.BigDataViewerError, match="must name it"):
        run(N5, "default", new_image(voxels))


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_ome_zarr_exports_and_its_folder_imports(tmp_path):
    voxels = noise((2, 2, 4, 16, 32))
    image = new_image(voxels)
    image.getCalibration().xOrigin, image.getCalibration().frameInterval = -8, 2.5
    for version, metadata in [("0.5", "zarr.json"), ("0.4", ".zattrs")]:
        run(ZARR, f"version={version} export_path={tmp_path}/v{version}", image)
        folder = tmp_path / f"v{version}.ome.zarr"
        assert (folder / metadata).exists()
        back = run("BigDataViewer... (Python)", f"xml={folder} setup=0 resolution=0 hyperstack")
        assert_array_equal(pixels(back), voxels)
        assert calibration(back) == (0.25, 0.25, 1.5, "µm")
        assert (back.getCalibration().xOrigin, back.getCalibration().frameInterval) == (-8, 2.5)


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_tiles_fuse_into_a_virtual_hyperstack(tmp_path):
    whole, size = noise((2, 2, 5, 12, 41)), (0.5, 0.5, 2)
    views = [
        bdv.ExportView(
            whole[t, c, ..., x : x + 25],
            timepoint=t,
            setup=2 * c + tile,
            voxel_size_xyz=size,
            unit="µm",
            registration=geometry.translation((10 + x / 2, 0, 0)) @ geometry.scaling(size),
            attributes={"tile": tile, "channel": ["GFP", "RFP"][c]},
        )
        for t, c in np.ndindex(2, 2)
        for tile, x in enumerate([0, 16])
    ]
    xml = bdv.export(views, tmp_path / "tiles.xml")
    image = run(FUSED, f"xml={xml} downsampling=1 fusion=blend preserve_anisotropy")
    assert image.getStack().isVirtual() and image.getTitle() == "tiles.xml fused"
    assert_array_equal(pixels(image), whole)
    assert calibration(image) == (*size, "µm") and image.getCalibration().getX(0) == 10
    assert [image.getStack().getSliceLabel(n) for n in (1, 2)] == ["GFP", "RFP"]
    image = run(FUSED, "timepoints=1 setups=2-3 downsampling=4 fusion=max")
    assert calibration(image) == (2, 2, 2, "µm")
    assert_array_equal(pixels(image)[0, 0], whole[1, 1, :, ::4, ::4])
    for options, message in [("downsampling=0", "more than 0"), ("downsampling=1 setups=9", "setup 9")]:
        with pytest.raises(bdv.BigDataViewerError, match=message):
            run(FUSED, options)

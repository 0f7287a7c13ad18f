"""Export as XML/N5 and as OME-Zarr, and Import Fused Volume."""

import json

import numpy as np
import pytest
from imagej_data import calibration, new_image, noise, pixels, read_all
from imagej_driver import run
from imagej_process import BOTH_WAYS_HEADLESS, in_imagej, output
from numpy.testing import assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import fiji, geometry
from bigdataviewer.images import Channel
from bigdataviewer.images.arrays import array_image

IMPORT = "BigDataViewer... (Python)"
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
        back = run(IMPORT, f'xml=["{folder / metadata}"] setup=0 resolution=0 hyperstack')
        assert back.getTitle() == f"{folder.name} all 0"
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


@in_imagej("headless")
def test_a_grid_places_tiles_for_one_command_only(tmp_path):
    whole = noise((3, 8, 36))
    for tile, x in enumerate([0, 16]):
        np.save(tmp_path / f"tile{tile}.npy", whole[..., x : x + 20])
    tiles, xml = f"[{tmp_path}/tile{{tile}}.npy] grid=[2x1 20%]", tmp_path / "placed.xml"
    assert_array_equal(pixels(run(FUSED, f"xml={tiles} downsampling=1")), [[whole]])
    fiji.run_macro(
        'run("Resave as HDF5 (Python)", getArgument());', argument=f"select={tiles} export_path={xml}"
    )
    assert_array_equal(pixels(run(FUSED, f"xml={xml} downsampling=1")), [[whole]])


@in_imagej("headless")
def test_a_fused_range_is_not_that_of_an_empty_corner_tile(tmp_path):
    views = [
        bdv.ExportView(
            noise((2, 8, 8), "uint8").astype("uint16") * gain,
            timepoint=0,
            setup=tile,
            registration=geometry.translation((8 * tile, 0, 0)),
            attributes={"tile": tile, "channel": 0},
        )
        for tile, gain in enumerate([1, 100, 100])
    ]
    image = run(FUSED, f"xml={bdv.export(views, tmp_path / 'tiles.xml')} downsampling=1")
    assert 10_000 < image.getDisplayRangeMax() <= 25_500


@in_imagej("headless", "worker headless")
def test_wide_types_import_as_32_bit_and_no_integer_is_rounded(tmp_path):
    def imported(voxels, options="open"):
        np.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", voxels.reshape(1, 1, -1))
        return pixels(run(IMPORT, f"xml={path} setup=0 {options}")).ravel().tolist()

    assert imported(np.array([0, 70_000, 2**24], "uint32")) == [0, 70_000, 2**24]
    assert imported(np.array([-(2**24), 5], "int64"), "") == [-(2**24), 5]
    assert "rounded" not in output()
    assert imported(np.array([0.1, 2.5])) == [np.float32(0.1), 2.5]
    assert "float64, which is rounded" in output()
    for voxels in np.array([0, 2**24 + 1], "uint64"), np.array([0, -(2**31)], "int32"):
        with pytest.raises(bdv.BigDataViewerError, match="exact only up to"):
            imported(voxels)


@in_imagej("headless")
def test_an_ome_zarr_with_wide_labels_gives_its_image_unless_the_labels_are_chosen(tmp_path):
    voxels, labels = noise((2, 8, 8)), noise((2, 8, 8)).astype("uint32") * 9
    folder = bdv.export(
        [voxels, array_image(labels, channels=[Channel(labels=True)])], tmp_path / "cells.ome.zarr"
    )
    with bdv.open(folder) as ds:
        assert_array_equal(pixels(fiji.virtual_stack(ds)), [[voxels]])
    for label, options, expected in [
        (IMPORT, "setup=0 hyperstack", voxels),
        (IMPORT, "setup=1 hyperstack", labels),
        (FUSED, "downsampling=1", voxels),
        (FUSED, "setups=1", labels),
    ]:
        assert_array_equal(pixels(run(label, f"xml={folder} {options}")), [[expected]])

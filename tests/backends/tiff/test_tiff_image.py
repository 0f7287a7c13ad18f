import os
import pickle

import numpy as np
import pytest
import tifffile

from bigdataviewer import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.backends.tiff import open_planes, open_tiff, pages


def noise(*shape, dtype="u2"):
    return np.random.default_rng(0).integers(0, 250, shape).astype(dtype)


def everything(image):
    frames, channels, *size = image.shape
    return np.array([[image.read(t, c, (0, 0, 0), size) for c in range(channels)] for t in range(frames)])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"rowsperstrip": 7},
        {"compression": "zlib", "rowsperstrip": 7, "predictor": True},
        {"compression": "lzw", "byteorder": ">"},
        {"tile": (16, 16)},
        {"tile": (16, 32), "compression": "zlib"},
        {"metadata": None},
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"ome": True, "metadata": {"axes": "ZYX"}},
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_any_box_of_any_storage(tmp_path, options, dtype):
    data = noise(5, 37, 45, dtype=dtype)
    tifffile.imwrite(tmp_path / "a.tif", data, **options)
    image = open_tiff(tmp_path / "a.tif")
    assert (image.shape, image.dtype, image.block_shape) == ((1, 1, 5, 37, 45), data.dtype, (1, 37, 45))
    assert np.array_equal(everything(image)[0, 0], data)
    assert np.array_equal(image.read(0, 0, (1, 9, 17), (4, 35, 44)), data[1:4, 9:35, 17:44])


@pytest.mark.parametrize("truncate", [False, True], ids=["a page each", "one page, as over 4 GB"])
def test_imagej_hyperstack(tmp_path, truncate):
    data = noise(2, 5, 3, 8, 9)
    metadata = {"axes": "TZCYX", "spacing": 2.5, "unit": "\\u00B5m"}
    tifffile.imwrite(
        tmp_path / "a.tif",
        data,
        imagej=True,
        truncate=truncate,
        byteorder=">",
        resolution=(2, 4),
        metadata=metadata,
    )
    image = pickle.loads(pickle.dumps(open_tiff(tmp_path / "a.tif")))
    assert np.array_equal(everything(image), data.transpose(0, 2, 1, 3, 4))
    assert (image.voxel_size_xyz, image.unit) == ((0.5, 0.25, 2.5), "µm")
    flat = open_tiff(tmp_path / "a.tif", pages_are_z=True)
    assert np.array_equal(everything(flat)[0, 0], data.reshape(30, 8, 9))


def test_imagej_file_over_4_gb(tmp_path):
    path = tmp_path / "big.tif"
    stack = tifffile.memmap(
        path, shape=(600, 2048, 2048), dtype="u2", imagej=True, truncate=True, metadata={"axes": "ZYX"}
    )
    stack[599, 2047, 2040:] = range(8)
    stack.flush()
    del stack
    assert path.stat().st_size > 2**32
    assert open_tiff(path).read(0, 0, (599, 2047, 2040), (600, 2048, 2048)).ravel().tolist() == list(range(8))
    path.unlink()


def test_ome_series_axes_units_and_names(tmp_path):
    first, second = noise(3, 2, 5, 8, 9), noise(6, 7, dtype="u1")
    metadata = {"axes": "CTZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 1500}
    metadata |= {"PhysicalSizeZUnit": "nm", "Channel": {"Name": ["a", "b", "c"]}}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(first, metadata=metadata)
        file.write(second)
    image = open_tiff(tmp_path / "a.ome.tif")
    assert np.array_equal(everything(image), first.swapaxes(0, 1))
    assert (image.voxel_size_xyz, image.unit, image.channel_names) == ((0.5, 0.5, 1.5), "µm", ("a", "b", "c"))
    assert image.series_count == 2
    assert np.array_equal(everything(open_tiff(tmp_path / "a.ome.tif", 1))[0, 0, 0], second)
    with pytest.raises(BigDataViewerError, match="no series 2; it has 2"):
        open_tiff(tmp_path / "a.ome.tif", 2)


def test_ome_planes_in_several_files(tmp_path):
    data = noise(2, 8, 9)
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(2)
    )
    for z in range(2):
        description = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="9" '
            f'SizeY="8" SizeZ="2" SizeC="1" SizeT="1"><Channel SamplesPerPixel="1"/>'
            f"{planes}</Pixels></Image></OME>"
        )
        tifffile.imwrite(
            tmp_path / f"{z}.ome.tif", data[z], description=description, metadata=None, ome=False
        )
    assert np.array_equal(everything(open_tiff(tmp_path / "0.ome.tif"))[0, 0], data)
    (tmp_path / "1.ome.tif").unlink()
    with pytest.raises(BigDataViewerError, match=r"plane 1 .* absent"):
        everything(open_tiff(tmp_path / "0.ome.tif"))


@pytest.mark.parametrize(
    "shape", [(8, 9), (1, 9), (8, 1), (6, 1, 9), (6, 8, 1), (2, 6, 8, 9), (2, 5, 6, 8, 9)]
)
def test_unnamed_axes_are_those_of_a_bare_array(tmp_path, shape):
    data = noise(*shape)
    tifffile.imwrite(tmp_path / "a.tif", data, photometric="minisblack")
    image = open_tiff(tmp_path / "a.tif")
    assert image.voxel_size_xyz is None
    assert np.array_equal(everything(image).squeeze(), data.squeeze())
    if shape[-1] > 1:
        assert image.shape == (1,) * (5 - len(shape)) + shape


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("separate", [False, True])
def test_samples_are_channels(tmp_path, separate, compression):
    data = noise(3, 5, 8, 9, dtype="u1")
    stored, planar = (data.swapaxes(0, 1), "separate") if separate else (np.moveaxis(data, 0, 3), "contig")
    tifffile.imwrite(
        tmp_path / "a.tif", stored, photometric="rgb", planarconfig=planar, compression=compression
    )
    assert np.array_equal(everything(open_tiff(tmp_path / "a.tif"))[0], data)


def test_a_stack_saved_a_plane_at_a_time(tmp_path):
    data = noise(5, 8, 9)
    for plane in data:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    assert np.array_equal(everything(open_tiff(tmp_path / "a.tif"))[0, 0], data)
    tifffile.imwrite(tmp_path / "a.tif", noise(20, 20), append=True)
    with pytest.warns(BigDataViewerWarning, match="6 separate images"):
        open_tiff(tmp_path / "a.tif")


@pytest.mark.parametrize(("options", "block"), [({}, (1, 2, 1200)), ({"tile": (128, 256)}, (1, 512, 512))])
def test_large_planes_come_in_blocks(tmp_path, monkeypatch, options, block):
    monkeypatch.setattr(pages, "_BLOCK_BYTES", 20_000)
    tifffile.imwrite(tmp_path / "a.tif", noise(600, 1200), **options)
    assert open_tiff(tmp_path / "a.tif").block_shape == block


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"compression": "zlib"},
        {"compression": "zlib", "metadata": None},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"imagej": True, "compression": "zlib"},
        {"ome": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("kept", [0.001, 0.3, 0.6])
def test_a_truncated_file_never_passes_for_a_smaller_image(tmp_path, options, kept):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise(9, 40, 40), **options)
    os.truncate(path, int(path.stat().st_size * kept))
    with pytest.raises(BigDataViewerError, match=r"a\.tif"):
        everything(open_tiff(path))


def test_refusals(tmp_path):
    path = tmp_path / "a.tif"
    with pytest.raises(BigDataViewerError, match=r"a\.tif: No such file"):
        open_tiff(path)
    path.write_text("text")
    with pytest.raises(BigDataViewerError, match="not a TIFF"):
        open_tiff(path)
    tifffile.imwrite(path, noise(8, 9, dtype="c8"))
    with pytest.raises(BigDataViewerError, match="complex64"):
        open_tiff(path)
    tifffile.imwrite(path, noise(5, 8, 9), metadata={"axes": "HYX"})
    with pytest.raises(BigDataViewerError, match="axes HYX"):
        open_tiff(path)


def test_a_changed_file_is_not_read_at_the_old_offsets(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(5, 8, 9))
    image = open_tiff(tmp_path / "a.tif")
    tifffile.imwrite(tmp_path / "a.tif", noise(6, 18, 9))
    with pytest.raises(BigDataViewerError, match="has changed"):
        everything(image)


def test_a_file_for_each_plane(tmp_path):
    data = noise(4, 8, 9)
    paths = [tmp_path / f"{z}.tif" for z in range(4)]
    for path, plane in zip(paths, data, strict=True):
        tifffile.imwrite(path, plane)
    assert np.array_equal(open_planes(paths).read(0, 0, (1, 2, 3), (4, 8, 7)), data[1:, 2:, 3:7])
    tifffile.imwrite(paths[2], data[2].astype("u1"))
    with pytest.raises(BigDataViewerError, match=r"2\.tif holds 9×8×1×1×1 uint8"):
        everything(open_planes(paths))


def test_a_width_beyond_the_size_of_the_file(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 9), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages.first.tags["ImageWidth"].overwrite(2_000_000_000)
    with pytest.raises(BigDataViewerError, match="damaged"):
        open_tiff(tmp_path / "a.tif")

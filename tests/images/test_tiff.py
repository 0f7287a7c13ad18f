import os
import pickle
import struct

import numpy as np
import pytest
import tifffile

import bigdataviewer as bdv
from bigdataviewer import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.backends.tiff import pages
from bigdataviewer.backends.tiff.plain import PlainTiff
from bigdataviewer.images import read_images


def noise(*shape, dtype="u2"):
    return np.random.default_rng(0).integers(0, 250, shape).astype(dtype)


def open_tiff(path, series=0):
    return read_images(path)[series]


def everything(image):
    frames, channels, *size = image.shape
    stack = getattr(getattr(image, "levels", None), "stack", image)
    return np.array([[stack.read(t, c, (0, 0, 0), size) for c in range(channels)] for t in range(frames)])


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
    assert (image.shape, image.dtype, image.levels.stack.block_shape) == (
        (1, 1, 5, 37, 45),
        data.dtype,
        (1, 37, 45),
    )
    assert np.array_equal(everything(image)[0, 0], data)
    assert np.array_equal(image.levels.stack.read(0, 0, (1, 9, 17), (4, 35, 44)), data[1:4, 9:35, 17:44])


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
    flat = PlainTiff(tmp_path / "a.tif", pages_are_z=True)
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
    assert PlainTiff(path).read(0, 0, (599, 2047, 2040), (600, 2048, 2048)).ravel().tolist() == list(range(8))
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
    assert (image.voxel_size_xyz, image.unit) == ((0.5, 0.5, 1.5), "µm")
    assert [channel.name for channel in image.channels] == ["a", "b", "c"]
    assert np.array_equal(everything(open_tiff(tmp_path / "a.ome.tif", 1))[0, 0, 0], second)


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
    with (
        pytest.raises(BigDataViewerError, match=r"plane 1 .* absent"),
        pytest.warns(BigDataViewerWarning, match="lacks planes"),
    ):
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
    with pytest.warns(BigDataViewerWarning, match="2 separate images"):
        open_tiff(tmp_path / "a.tif")


@pytest.mark.parametrize(("options", "block"), [({}, (1, 2, 1200)), ({"tile": (128, 256)}, (1, 512, 512))])
def test_large_planes_come_in_blocks(tmp_path, monkeypatch, options, block):
    monkeypatch.setattr(pages, "_BLOCK_BYTES", 20_000)
    tifffile.imwrite(tmp_path / "a.tif", noise(600, 1200), **options)
    assert open_tiff(tmp_path / "a.tif").levels.stack.block_shape == block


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
    with pytest.raises(BigDataViewerError, match=r"a\.tif does not exist"):
        open_tiff(path)
    path.write_text("text")
    with pytest.raises(BigDataViewerError, match="unknown kind"):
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
    with pytest.raises(BigDataViewerError, match="was changed"):
        everything(image)


def test_a_width_beyond_the_size_of_the_file(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 9), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages.first.tags["ImageWidth"].overwrite(2_000_000_000)
    with pytest.raises(BigDataViewerError, match="damaged"):
        open_tiff(tmp_path / "a.tif")


@pytest.mark.parametrize(
    "pieces",
    [
        [(slice(z, z + 1), {"metadata": {"spacing": 5.0}}) for z in range(6)],
        [(z, {"metadata": None, "rowsperstrip": 8 if z % 3 else 32}) for z in range(6)],
        [(slice(0, 2), {}), (slice(2, 5), {}), (5, {})],
        [(slice(0, 2), {}), (slice(2, 6), {"metadata": None})],
        [(slice(0, 2), {"imagej": True, "metadata": {"axes": "ZYX"}}), (slice(2, 6), {"metadata": None})],
    ],
)
def test_a_stack_appended_in_pieces_is_whole(tmp_path, pieces):
    data = noise(6, 32, 48)
    for part, options in pieces:
        tifffile.imwrite(tmp_path / "a.tif", data[part], append="force", photometric="minisblack", **options)
    assert np.array_equal(everything(open_tiff(tmp_path / "a.tif"))[0, 0], data)


def test_appended_hyperstacks_are_frames(tmp_path):
    data = noise(3, 2, 5, 8, 9)
    for frame in data:
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True, metadata={"axes": "CZYX"})
    assert np.array_equal(everything(open_tiff(tmp_path / "a.tif")), data)


def test_check_says_that_a_file_holds_more(tmp_path):
    for shape in ((8, 9), (20, 20)):
        tifffile.imwrite(tmp_path / "a.tif", noise(*shape), append=True)
    with pytest.warns(BigDataViewerWarning):
        assert ["2 separate images" in finding.message for finding in bdv.check(tmp_path / "a.tif")] == [True]


def test_imagejs_origin_interval_colours_ranges_and_mixed_units(tmp_path):
    ramp = np.arange(256, dtype="u1")
    metadata = {"axes": "TZCYX", "unit": "nm", "zunit": "um", "spacing": 0.5, "xorigin": -3, "zorigin": 2}
    metadata |= {"finterval": 2, "tunit": "min", "Ranges": (5.0, 90.0, 0.0, 200.0)}
    metadata["LUTs"] = [np.array([ramp, 0 * ramp, ramp]), np.array([0 * ramp, ramp, 0 * ramp])]
    tifffile.imwrite(
        tmp_path / "a.tif",
        noise(2, 3, 2, 8, 9),
        imagej=True,
        resolution=((1, 100), (1, 100)),
        metadata=metadata,
    )
    with bdv.open(bdv.export(tmp_path / "a.tif", tmp_path / "a.xml")) as ds:
        assert ds.registration(timepoint=0, setup=0)[:3].tolist() == [
            [100, 0, 0, 300],
            [0, 100, 0, 0],
            [0, 0, 500, -1000],
        ]
        assert [(s.color, s.display_range, s.unit) for s in ds.setups.values()] == [
            ((255, 0, 255), (5, 90), "nm"),
            ((0, 255, 0), (0, 200), "nm"),
        ]
        assert ds.time_step == 120


def test_resolution_per_centimetre_under_a_description_in_micrometres(tmp_path):
    options = {"resolution": (20000, 20000), "resolutionunit": "CENTIMETER", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 9), description="ImageJ=1.51s\nunit=um\n", **options)
    assert open_tiff(tmp_path / "a.tif").voxel_size_xyz == pytest.approx((0.5, 0.5, 1))


def write_positions(folder, position='PositionX="{x}" PositionXUnit="nm"', pixels='PhysicalSizeX="0.5"'):
    images = "".join(
        f'<Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="9" SizeY="8" SizeZ="2" SizeC="1" '
        f'SizeT="1" {pixels}>'
        f'<Channel Name="GFP" Color="16711935"/><TiffData><UUID FileName="p{p}.ome.tif">urn:uuid:{p}</UUID></TiffData>'
        f'<Plane TheZ="0" TheC="0" TheT="0" {position.format(x=4000 * p)}/></Pixels></Image>'
        for p in range(3)
    )
    for p in range(3):
        xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{p}">{images}</OME>'
        tifffile.imwrite(folder / f"p{p}.ome.tif", np.full((2, 8, 9), p + 1, "u2"), description=xml)


def tiles(ds):
    present = [s for s in ds.setups if (0, s) not in ds.missing_views]
    return [(ds.view(setup=s).values.mean(), ds.registration(timepoint=0, setup=s)[0, 3]) for s in present]


@pytest.mark.parametrize("picked", ["p1.ome.tif", ".", "p{tile}.ome.tif", "saved.xml"])
def test_each_position_has_its_own_pixels_and_place(tmp_path, picked):
    write_positions(tmp_path)
    bdv.open(tmp_path / "p0.ome.tif").save(tmp_path / "saved.xml")
    with bdv.open(tmp_path / picked) as ds:
        assert tiles(ds) == [(1, 0), (2, 4), (3, 8)]
        assert {(s.channel_name, s.color) for s in ds.setups.values()} == {("GFP", (0, 255, 0))}


def test_an_absent_position_shifts_no_other(tmp_path):
    write_positions(tmp_path)
    (tmp_path / "p1.ome.tif").unlink()
    (tmp_path / "p0.ome.tif").rename(tmp_path / "renamed.ome.tif")
    with (
        pytest.warns(BigDataViewerWarning, match=r"p1\.ome\.tif"),
        bdv.open(tmp_path / "renamed.ome.tif") as ds,
    ):
        assert (tiles(ds), ds.missing_views) == ([(1, 0), (3, 8)], {(0, 1)})


@pytest.mark.parametrize(
    ("options", "warning", "last"),
    [
        ({"position": 'PositionX="{x}"'}, "taken as µm", 8000),
        ({"position": 'PositionX="{x}" PositionXUnit="ly"'}, "give a grid", 0),
        ({"pixels": ""}, "give a grid", 0),
    ],
)
def test_positions_in_doubt_are_not_used_in_silence(tmp_path, options, warning, last):
    write_positions(tmp_path, **options)
    with pytest.warns(BigDataViewerWarning, match=warning), bdv.open(tmp_path / "p0.ome.tif") as ds:
        assert tiles(ds)[-1] == (3, last)


def test_the_stored_pyramid_of_an_ome_tiff(tmp_path):
    data = noise(2, 65, 96)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(data, subifds=2, tile=(32, 32), metadata={"axes": "CYX"})
        for step in (2, 4):
            file.write(data[:, ::step, ::step], subfiletype=1, tile=(16, 16))
    with bdv.open(tmp_path / "a.ome.tif") as ds:
        assert [level.factors_xyz for level in ds.levels()] == [(1, 1, 1), (2, 2, 1), (4, 4, 1)]
        assert np.array_equal(ds.view(setup=1, level=2)[0], data[1, ::4, ::4])


def test_rgb_in_an_ome_tiff(tmp_path):
    data = noise(2, 8, 9, 3, dtype="u1")
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata={"axes": "ZYXS"})
    image = open_tiff(tmp_path / "a.ome.tif")
    assert np.array_equal(everything(image)[0], np.moveaxis(data, 3, 0))
    assert [channel.color for channel in image.channels] == [(255, 0, 0), (0, 255, 0), (0, 0, 255)]


def test_a_strip_that_was_never_written_is_no_zero(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 9), compression="zlib", rowsperstrip=4)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        counts = file.pages.first.tags["StripByteCounts"]
        counts.overwrite((counts.value[0], 0))
    with pytest.raises(BigDataViewerError, match="unfinished"):
        everything(open_tiff(tmp_path / "a.tif"))


def test_centimetres_that_only_the_tags_name(tmp_path):
    tags = {"resolution": (20000, 20000), "resolutionunit": "CENTIMETER", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", noise(4, 5), description="ImageJ=\nimages=1\n", **tags)
    setup = bdv.open(tmp_path / "a.tif").setups[0]
    assert (setup.voxel_size_xyz, setup.unit) == (pytest.approx((0.5, 0.5, 1)), "µm")


def test_the_colours_of_rgb_and_of_a_single_table(tmp_path):
    tifffile.imwrite(tmp_path / "rgb.tif", noise(2, 4, 5, 3, dtype="u1"), photometric="rgb")
    colors = [setup.color for setup in bdv.open(tmp_path / "rgb.tif").setups.values()]
    assert colors == [(255, 0, 0), (0, 255, 0), (0, 0, 255)]
    cyan = np.outer([0, 256, 256], range(256)).astype("u2")
    tifffile.imwrite(tmp_path / "cyan.tif", noise(4, 5, dtype="u1"), imagej=True, colormap=cyan)
    assert bdv.open(tmp_path / "cyan.tif").setups[0].color == (0, 255, 255)


def test_ome_series_keep_their_names(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for well in ("A1", "B2"):
            file.write(noise(4, 5), metadata={"Name": well})
    assert [s.attributes["tile"].name for s in bdv.open(tmp_path / "a.ome.tif").setups.values()] == [
        "A1",
        "B2",
    ]


def test_ome_xml_without_tiff_files(tmp_path):
    (tmp_path / "a.ome.xml").write_text("<OME><Image><Pixels><BinData/></Pixels></Image></OME>")
    with pytest.raises(bdv.BigDataViewerError, match="names no TIFF files"):
        bdv.open(tmp_path / "a.ome.xml")


def test_a_coarse_level_has_its_round_factor(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(noise(200, 200), subifds=1)
        file.write(noise(12, 12), subfiletype=1)
    assert bdv.open(tmp_path / "a.ome.tif").levels()[1].factors_xyz == (16, 16, 1)


def write_micro_manager(path, frame):
    """One plane, whose value is its frame."""
    summary = b'{"MicroManagerVersion": "2.0"}'
    start = 40 + len(summary)
    pixels = start + 2 + 7 * 12 + 4
    tags = {256: 2, 257: 2, 258: 8, 262: 1, 273: pixels, 278: 2, 279: 4}
    path.write_bytes(
        struct.pack("<4s9I", b"II*\0", start, 54773648, pixels + 4, 0, 0, 0, 0, 2355492, len(summary))
        + summary
        + struct.pack("<H", len(tags))
        + b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        + bytes([0] * 4 + [frame] * 4)
        + struct.pack("<7I", 3453623, 1, 0, 0, frame, 0, start)
    )


def test_an_absent_file_of_micro_manager_shifts_no_later_frame(tmp_path):
    write_micro_manager(tmp_path / "a_MMStack.ome.tif", 0)
    write_micro_manager(tmp_path / "a_MMStack_2.ome.tif", 2)
    with pytest.warns(BigDataViewerWarning, match="lacks planes"), bdv.open(tmp_path) as ds:
        assert ds.missing_views == {(1, 0)} and ds.view(timepoint=2).values.max() == 2


def test_a_list_of_tiles_keeps_its_stage_positions_under_a_new_voxel_size(tmp_path):
    paths = [tmp_path / f"{x}.ome.tif" for x in (0, 4)]
    for x, path in zip((0, 4), paths, strict=True):
        plane = {"PositionX": [x], "PositionXUnit": ["µm"]}
        tifffile.imwrite(path, noise(8, 9), metadata={"axes": "YX", "PhysicalSizeX": 0.5, "Plane": plane})
    with bdv.open(paths, voxel_size_xyz=(400, 400, 400), unit="nm", grid="flip-x") as ds:
        assert [ds.registration(timepoint=0, setup=s)[0, 3] for s in ds.setups] == [0, -4000]


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ("a b a b", ["a", "b"]),
        ("a b c d", [None] * 2),
        ("a a a a", [None] * 2),
        ("c:1/2 c:2/2 " * 2, [None] * 2),
    ],
)
def test_labels_that_go_with_the_channels_name_them(tmp_path, labels, names):
    metadata = {"axes": "ZCYX", "Labels": labels.split()}
    tifffile.imwrite(tmp_path / "a.tif", noise(2, 2, 8, 9), imagej=True, metadata=metadata)
    assert [channel.name for channel in open_tiff(tmp_path / "a.tif").channels] == names


@pytest.mark.parametrize(("dtype", "shown"), [("u1", (0, 255)), ("u2", None)])
def test_the_bands_of_8_bit_colour_share_their_range(tmp_path, dtype, shown):
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 9, 3, dtype=dtype), photometric="rgb")
    assert [channel.display_range for channel in open_tiff(tmp_path / "a.tif").channels] == [shown] * 3

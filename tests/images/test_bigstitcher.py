import re

import numpy as np
import pytest
import tifffile
from stored_datasets import noise, read, write_xml

import bigdataviewer as bdv
from bigdataviewer.dataset import spimdata_of
from bigdataviewer.images.bigstitcher import stack_pattern as tiff_stack
from bigdataviewer.spimdata import Attribute, Setup, add_path, new_loader, values

SHAPE = (5, 8, 9)


def named(id_, **names):
    return Setup(id_, attributes={key: Attribute(id_ + 10, name) for key, name in names.items()})


def stack_project(folder, kind, pattern, layouts=None, **options):
    loader = new_loader(f"spimreconstruction.stack.{kind}", filePattern=pattern, **layouts or {})
    add_path(loader, "imagedirectory", folder)
    return write_xml(folder / "a.xml", loader, **options)


def file_map(folder, mappings, grouped=False):
    """A mapping is timepoint, setup, file, series and channel."""
    loader = new_loader("spimreconstruction.filemap2", ZGrouped=str(grouped).lower())
    files = values.add(loader, "files")
    for timepoint, setup, name, series, channel in mappings:
        mapping = values.add(
            files, "FileMapping", view_setup=setup, timepoint=timepoint, series=series, channel=channel
        )
        add_path(mapping, "file", folder / name)
    timepoints, setups, *_ = map(set, zip(*mappings, strict=True))
    return write_xml(folder / "a.xml", loader, timepoints=timepoints, setups=setups)


@pytest.mark.parametrize("kind", ["ij", "loci"])
def test_patterns_take_padded_names_and_the_first_file_that_exists(tmp_path, kind):
    tifffile.imwrite(tmp_path / "TL05_Angle45_t007.tif", noise(SHAPE, seed=1))
    tifffile.imwrite(tmp_path / "other_90.tif", noise(SHAPE, "u1", seed=2))
    setups = [named(0, angle="45", tile="7"), named(1, angle="90", tile="7"), named(2, angle="135")]
    xml = stack_project(
        tmp_path, kind, "TL{tt}_Angle{a}_t{xxx}.tif;other_{a}.tif", timepoints=[5], setups=setups
    )
    np.testing.assert_array_equal(read(xml, setup=0), noise(SHAPE, seed=1), strict=True)
    np.testing.assert_array_equal(read(xml, setup=1), noise(SHAPE, seed=2), strict=True)
    with pytest.raises(bdv.MissingViewError, match=r"TL05_Angle135_t000\.tif or .*other_135\.tif"):
        read(xml, setup=2)


def test_one_plane_loads_one_plane(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(SHAPE), compression="zlib")
    with bdv.open(stack_project(tmp_path, "ij", "a.tif")) as ds:
        assert np.array_equal(ds.view()[3], noise(SHAPE)[3])
        assert ds.levels()[0].volume.loads == 1


def test_imagej_takes_all_pages_as_z(tmp_path):
    data = noise((2, *SHAPE))
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, metadata={"axes": "TZYX"})
    assert np.array_equal(read(stack_project(tmp_path, "ij", "a.tif")), data.reshape(10, 8, 9))


@pytest.mark.parametrize(("kind", "expected"), [("ij", [32763, 32775]), ("loci", [65531, 7])])
def test_signed_voxels(tmp_path, kind, expected):
    tifffile.imwrite(tmp_path / "a.tif", np.array([[-5, 7]], "i2"))
    assert read(stack_project(tmp_path, kind, "a.tif")).ravel().tolist() == expected


@pytest.fixture
def float_project(tmp_path):
    tifffile.imwrite(tmp_path / "1.tif", np.array([[1, 2, 5, np.nan]], "f4"))
    tifffile.imwrite(tmp_path / "2.tif", np.array([[0, 2, 10, np.inf]], "f4"))
    return stack_project(tmp_path, "ij", "{t}.tif", timepoints=[0, 1, 2])


def test_floats_are_scaled_by_the_first_image_whichever_is_read_first(float_project):
    with pytest.warns(bdv.BigDataViewerWarning, match="1 to 5"):
        assert read(float_project, timepoint=2).ravel().tolist() == [0, 16384, 65535, 65535]
        assert read(float_project, timepoint=1).ravel().tolist() == [0, 16384, 65535, 0]


@pytest.mark.parametrize(
    ("chosen", "expected"), [("all", [6554, 13107, 32768, 0]), ((2, 4), [0, 0, 65535, 0])]
)
def test_floats_scaled_by_a_chosen_range(float_project, chosen, expected):
    with bdv.open(float_project) as ds:
        assert tiff_stack.needs_value_range(spimdata_of(ds))
        with pytest.raises(bdv.BigDataViewerError, match="smaller number to a larger"):
            tiff_stack.set_value_range(spimdata_of(ds), (3, 3))
        tiff_stack.set_value_range(spimdata_of(ds), chosen)
        assert ds.view(timepoint=1).values.ravel().tolist() == expected


def test_loci_with_everything_in_one_file(tmp_path):
    series = [noise((2, 2, *SHAPE), seed=seed) for seed in range(2)]
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for data in series:
            file.write(data, metadata={"axes": "TCZYX"})
    layouts = {"layoutTimepoints": 2, "layoutChannels": 2, "layoutTiles": 2}
    setups = [named(0, channel="1", tile="0"), named(1, channel="0", tile="1"), named(2, channel="GFP")]
    xml = stack_project(tmp_path, "loci", "a.ome.tif", layouts, timepoints=range(3), setups=setups)
    assert np.array_equal(read(xml, timepoint=0, setup=0), series[0][0, 1])
    assert np.array_equal(read(xml, timepoint=1, setup=1), series[1][1, 0])
    with pytest.raises(bdv.MissingViewError, match="no frame 2, only 0 to 1"):
        read(xml, timepoint=2)
    with pytest.raises(bdv.BigDataViewerError, match="named by its index there, not 'GFP'"):
        read(xml, setup=2)


def test_loci_reads_a_folder_of_slices(tmp_path):
    (tmp_path / "t0").mkdir()
    (tmp_path / "t0/._z0.tif").write_text("left by macOS")
    for z, plane in enumerate(noise(SHAPE)):
        tifffile.imwrite(tmp_path / f"t0/z{z}.tif", plane)
    assert np.array_equal(read(stack_project(tmp_path, "loci", "t{t}")), noise(SHAPE))


def test_loci_refuses_what_it_cannot_read(tmp_path):
    (tmp_path / "a.czi").write_bytes(b"ZISRAWFILE")
    with pytest.raises(bdv.BigDataViewerError, match=r"Cannot read .*a\.czi"):
        read(stack_project(tmp_path, "loci", "a.czi"))
    setups = [named(0, angle="0"), named(1, angle="90")]
    with pytest.raises(bdv.BigDataViewerError, match="all angles in one file"):
        read(stack_project(tmp_path, "loci", "a.czi", {"layoutAngles": 2}, setups=setups))


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "f4"])
def test_file_map_keeps_the_type(tmp_path, dtype):
    data = noise((2, *SHAPE), dtype)
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata={"axes": "CZYX"})
    xml = file_map(
        tmp_path, [(18, 4, "a.ome.tif", 0, 1), (30, 4, "gone.tif", 0, 0), (18, 5, "a.ome.tif", 0, 0)]
    )
    np.testing.assert_array_equal(read(xml, timepoint=18, setup=4), data[1], strict=True)
    with pytest.raises(bdv.MissingViewError, match=r"gone\.tif does not exist"):
        read(xml, timepoint=30, setup=4)
    with pytest.raises(bdv.MissingViewError, match="no <FileMapping>"):
        read(xml, timepoint=30, setup=5)


def test_file_map_with_timepoints_in_one_file(tmp_path):
    data = noise((3, *SHAPE))
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, metadata={"axes": "TZYX"})
    assert np.array_equal(
        read(file_map(tmp_path, [(t, 0, "a.tif", 0, 0) for t in (1, 2)]), timepoint=2), data[2]
    )


@pytest.mark.parametrize("name", ["img_z{z}_c{c}.tif", "c{c}_{z}.tif"])
def test_file_map_with_planes_in_numbered_files(tmp_path, name):
    data = noise((2, 12, 8, 9))
    for c, z in np.ndindex(2, 12):
        tifffile.imwrite(tmp_path / name.format(z=z, c=c), data[c, z])
    xml = file_map(tmp_path, [(0, c, name.format(z=0, c=c), 0, 0) for c in range(2)], grouped=True)
    assert np.array_equal(read(xml, setup=1), data[1])
    (tmp_path / name.format(z=5, c=1)).unlink()
    with pytest.raises(bdv.BigDataViewerError, match="is one absent"):
        read(xml, setup=1)


def test_file_map_does_not_take_other_views_for_planes(tmp_path):
    for c in range(2):
        tifffile.imwrite(tmp_path / f"0_c{c}.tif", noise((8, 9)))
    with pytest.raises(bdv.BigDataViewerError, match="cannot tell which number"):
        read(file_map(tmp_path, [(0, c, f"0_c{c}.tif", 0, 0) for c in range(2)], grouped=True))


def test_a_plain_tiff_opens_calibrated_and_saves_a_working_xml(tmp_path):
    data = noise((3, 5, 2, 8, 9))
    metadata = {"axes": "TZCYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(2, 2), metadata=metadata)
    with bdv.open(tmp_path / "a.tif") as ds:
        assert (list(ds.timepoints), list(ds.setups)) == ([0, 1, 2], [0, 1])
        assert (ds.setups[1].size_xyz, ds.setups[1].voxel_size_xyz, ds.setups[1].unit) == (
            (9, 8, 5),
            (0.5, 0.5, 3),
            "um",
        )
        assert np.array_equal(ds.registration(timepoint=2, setup=1), np.diag([0.5, 0.5, 3, 1]))
        ds.save(tmp_path / "a.xml")
    for name in ("a.tif", "a.xml"):
        assert np.array_equal(read(tmp_path / name, timepoint=2, setup=1), data[2, :, 1])


def test_the_series_of_a_plain_ome_tiff_are_tiles(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(noise((2, *SHAPE)), metadata={"axes": "TZYX", "Channel": {"Name": ["GFP"]}})
        file.write(noise((6, 7), "f4"))
    with bdv.open(tmp_path / "a.ome.tif") as ds:
        assert [setup.name for setup in ds.setups.values()] == ["series 0, GFP", "series 1, channel 1"]
        assert ds.missing_views == {(1, 1)}
        assert np.array_equal(ds.view(setup=1)[0], noise((6, 7)))


def test_a_damaged_plane_names_the_view_and_position(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise(SHAPE), compression="zlib")
    with tifffile.TiffFile(path) as file:
        offset = file.pages[3].dataoffsets[0]
    content = bytearray(path.read_bytes())
    content[offset + 20] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(bdv.BigDataViewerError, match=r"x, y, z = 0, 0, 3.* frame 0, channel 0"):
        read(path)


def test_a_tiff_project_resaves_with_equal_pixels(tmp_path):
    views = {(t, s): noise(SHAPE, seed=2 * t + s) for t in range(2) for s in range(2)}
    for (t, s), data in views.items():
        tifffile.imwrite(tmp_path / f"{t}_{90 * s}.tif", data)
    setups = [named(0, angle="0"), named(1, angle="90")]
    bdv.resave(
        stack_project(tmp_path, "ij", "{t}_{a}.tif", timepoints=[0, 1], setups=setups), tmp_path / "b.xml"
    )
    for (t, s), data in views.items():
        assert np.array_equal(read(tmp_path / "b.xml", timepoint=t, setup=s), data)


def test_loci_keeps_32_bit_values(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.array([[0.25, 70000]], "f4"))
    assert read(stack_project(tmp_path, "loci", "a.tif")).ravel().tolist() == [0.25, 70000]


def test_a_file_list_over_a_vendor_file(tmp_path, samples):
    nd2 = samples / "images/soft-matter+pims_nd2/cluster.nd2"
    xml = file_map(tmp_path, [(t, 0, nd2, 0, 1) for t in (1, 2)])
    xml.write_text(xml.read_text().replace("filemap2", "filelist"))
    assert np.array_equal(read(xml, timepoint=2), read(nd2, timepoint=2, setup=1))


@pytest.mark.parametrize("kind", ["viewerimgloader", "multiresolutionimgloader", "imgloader"])
def test_split_tiles_are_boxes_whose_levels_line_up(tmp_path, kind):
    data = noise((6, 20, 30))
    xml = bdv.export(data, tmp_path / "a.xml", factors_xyz=[(1, 1, 1), (2, 2, 1)], chunks_xyz=(8, 8, 4))
    coarse, text = read(xml, level=1), xml.read_text()
    inner, sequence = (
        re.search(f"(?s)<{tag}.*</{tag}>", text)[0] for tag in ("ImageLoader", "SequenceDescription")
    )
    box = "<NewId>0</NewId><OldId>0</OldId><min>13 4 1</min><max>29 15 4</max>"
    body = f"{inner}{sequence.replace(inner, '')}<SetupIds><SetupIdDefinition>{box}</SetupIdDefinition></SetupIds>"
    xml.write_text(text.replace(inner, f'<ImageLoader format="split.{kind}">{body}</ImageLoader>'))
    (tmp_path / "elsewhere").mkdir()
    bdv.open(xml).save(tmp_path / "elsewhere/b.xml")
    with bdv.open(tmp_path / "elsewhere/b.xml") as ds:
        assert np.array_equal(ds.view(), data[1:5, 4:16, 13:])
        assert np.array_equal(ds.view(level=1), coarse[1:5, 2:8, 6:])
        assert ds.levels()[1].transform[:3, 3].tolist() == [-0.5, 0.5, 0]
    xml.write_text(xml.read_text().replace("29 15 4", "30 15 4"))
    with pytest.raises(bdv.BigDataViewerError, match="not within"):
        read(xml)

"""CZI files that Zeiss's library writes."""

import struct

import numpy as np
import pytest
from pylibCZIrw import czi
from stored_datasets import noise, read, write_xml

import bigdataviewer as bdv
from bigdataviewer.spimdata import Setup, add_path, new_loader, values


def write(path, blocks, compression="uncompressed:"):
    """A block is its indices, its field, its x and its pixels. The public writer knows only T, C, Z and S."""
    with czi.create_czi(str(path)) as file:
        for at, field, x, pixels in blocks:
            data = file._format_data(np.ascontiguousarray(np.atleast_3d(pixels)))
            assert file._czi_writer.AddTileEx(at, data, x, 0, field, compression, "")
        file.write_metadata(scale_x=5e-7, scale_y=5e-7, scale_z=2e-6)
    return path


def mosaic(path, data, step, **options):
    blocks = [(f"T0C0Z{z}S0", m, step * m, data[m, z]) for m, z in np.ndindex(data.shape[:2])]
    return write(path, blocks, **options)


def project(path, views, size_xyz):
    loader = new_loader("spimreconstruction.filemap2")
    files = values.add(loader, "files")
    for setup, (series, channel) in enumerate(views):
        entry = values.add(
            files, "FileMapping", view_setup=setup, timepoint=0, series=series, channel=channel
        )
        add_path(entry, "file", path)
    setups = [Setup(id_, size_xyz=size_xyz) for id_ in range(len(views))]
    return write_xml(path.with_suffix(".xml"), loader, timepoints=[0], setups=setups)


@pytest.mark.parametrize(
    "compression",
    ["uncompressed:", "zstd0:ExplicitLevel=1", "zstd1:ExplicitLevel=1;PreProcess=HiLoByteUnpack"],
)
def test_fields_that_overlap_are_tiles_with_all_their_voxels(tmp_path, compression):
    data = noise((3, 2, 8, 10))
    with bdv.open(mosaic(tmp_path / "a.czi", data, 6, compression=compression)) as ds:
        assert np.array_equal(ds.to_xarray()[0], data)
        assert [ds.registration(timepoint=0, setup=s)[0, 3] for s in ds.setups] == [0, 3, 6]
        assert ds.setups[2].attributes["tile"].name == "field 2"


def test_colour_fields(tmp_path):
    data = noise((2, 1, 8, 10, 3), "u1")
    with bdv.open(mosaic(tmp_path / "a.czi", data, 6)) as ds:
        assert np.array_equal(ds.view(setup=3), data[1, ..., 2])


def test_fields_or_scenes_can_be_chosen_and_saved(tmp_path):
    data = noise((2, 2, 8, 10))
    path = mosaic(tmp_path / "a.czi", data, 10)
    assert np.array_equal(read(path), np.concatenate(data, axis=2))
    bdv.open(f"{path}:fields").save(tmp_path / "a.xml")
    assert np.array_equal(read(tmp_path / "a.xml", setup=1), data[1])
    assert read(f"{mosaic(tmp_path / 'b.czi', data, 6)}:scenes").shape == (2, 8, 16)
    with pytest.raises(bdv.BigDataViewerError, match="give fields or scenes"):
        bdv.open(f"{path}:tiles")


def test_a_damaged_field_is_no_zero(tmp_path):
    path = mosaic(tmp_path / "a.czi", noise((2, 1, 8, 10)), 6)
    head, name, tail = path.read_bytes().rpartition(b"ZISRAWSUBBLOCK")
    path.write_bytes(head + bytes(len(name)) + tail)
    with pytest.raises(bdv.BigDataViewerError, match=r"a\.czi: it is damaged at byte"):
        read(path, setup=1)


def test_time_stamps(tmp_path):
    path = write(tmp_path / "a.czi", [(f"T{t}C0Z0", 0, 0, noise((4, 4))) for t in range(3)])
    content = bytearray(path.read_bytes())
    entry = struct.pack("<2s10xq28x80s", b"A1", len(content), b"TimeStamps")
    content += struct.pack("<32s256xii3d", b"ZISRAWATTACH", 32, 3, 100, 101, 105)
    struct.pack_into("<q", content, 104, len(content))
    path.write_bytes(content + struct.pack("<16sqqi252x", b"ZISRAWATTDIR", 384, 384, 1) + entry)
    assert bdv.open(path).times == {0: 0, 1: 1, 2: 5}


@pytest.mark.parametrize("fields_first", [True, False])
def test_a_project_counts_series_and_channels_as_bio_formats_does(tmp_path, fields_first):
    data = noise((2, 3, 2, 2, 1, 8, 10))  # angle, field, illumination, channel
    places = sorted(np.ndindex(2, 3), key=lambda place: place if fields_first else place[::-1])
    blocks = [
        (f"T0Z0C{c}I{i}V{v}", m, 6 * m, data[v, m, i, c, 0]) for v, m in places for i, c in np.ndindex(2, 2)
    ]
    xml = project(write(tmp_path / "a.czi", blocks), list(np.ndindex(6, 4)), (10, 8, 1))
    with bdv.open(xml) as ds:
        assert np.array_equal(
            ds.to_xarray()[0], np.reshape([data[place] for place in places], (24, 1, 8, 10))
        )


def test_a_project_over_a_composed_mosaic_and_one_that_does_not_fit(tmp_path):
    data = noise((2, 2, 8, 10))
    path = mosaic(tmp_path / "a.czi", data, 10)
    assert np.array_equal(read(project(path, [(0, 0)], (20, 8, 2))), np.concatenate(data, axis=2))
    with pytest.raises(bdv.BigDataViewerError, match="takes series 0"):
        read(project(path, [(0, 0)], (11, 8, 2)))


def test_a_scene_that_lacks_a_frame_keeps_the_others_at_their_times(tmp_path):
    views = [(t, s) for t, s in np.ndindex(3, 2) if (t, s) != (1, 1)]
    blocks = [(f"T{t}C0Z0S{s}", 0, 20 * s, np.full((8, 10), 10 * s + t, "u2")) for t, s in views]
    with bdv.open(write(tmp_path / "a.czi", blocks)) as ds:
        assert ds.missing_views == {(1, 1)}
        assert [ds.view(timepoint=t, setup=s).values.max() for t, s in views] == [0, 10, 1, 2, 12]


@pytest.mark.parametrize("seed", range(4))
def test_scenes_are_composed_as_by_zeiss_library(tmp_path, seed):
    """Wide enough to be read in several blocks, with a gap, and with fields stored out of their order."""
    random = np.random.default_rng(seed)
    places = [-40, *random.integers(-40, 4000, 10).tolist(), 4500]
    blocks = [
        ("T0C0Z0S0", m, places[m], random.integers(1, 255, (1100 - m, 300), "u1"))
        for m in random.permutation(12).tolist()
    ]
    path = write(tmp_path / "a.czi", blocks)
    with czi.open_czi(str(path)) as file:
        assert np.array_equal(read(f"{path}:scenes")[0], file.read(scene=0)[..., 0])


def pyramid(tmp_path, data, coarse, step):
    blocks = [("T0C0Z0S0", m, step * m, data[m, 0]) for m in range(2)]
    path = write(tmp_path / "a.czi", [*blocks, ("T0C0Z0S0", 2, 0, coarse)])
    content = path.read_bytes()
    for axis in (
        b"X",
        b"Y",
    ):  # the writer makes no pyramids, so the last block is told to cover twice its size
        stated = (struct.pack("<4siifi", axis, 0, size, 0, 128) for size in (128, 256))
        content = content.replace(*stated)
    path.write_bytes(content)
    return path


def test_a_sound_pyramid_over_overlapping_fields_is_no_finding(tmp_path):
    path = pyramid(tmp_path, noise((2, 1, 256, 256)), noise((128, 128)), 200)
    with pytest.warns(UserWarning, match="open a.czi:fields"):
        assert not bdv.check(path)


def test_a_pyramid_is_read_where_it_is_stored_and_made_up_for_elsewhere(tmp_path):
    data, coarse = noise((2, 1, 256, 256)), noise((128, 128)) // 2
    path = pyramid(tmp_path, data, coarse, 256)
    assert np.array_equal(read(path), np.concatenate(data, axis=2))
    assert np.array_equal(read(path, level=1)[0], np.hstack([coarse, data[1, 0, 1::2, 1::2]]))


def test_a_field_that_one_plane_lacks_is_told(tmp_path):
    blocks = [(f"T0C0Z{z}S0", m, 10 * m, noise((8, 10))) for m, z in [(0, 0), (0, 1), (1, 0)]]
    with pytest.warns(UserWarning, match=r"a\.czi lacks some fields"):
        assert not read(write(tmp_path / "a.czi", blocks))[1, :, 10:].any()


def test_fields_that_begin_at_other_depths_lie_there(tmp_path):
    blocks = [(f"T0C0Z{z + 3 * m}S0", m, 6 * m, noise((8, 10))) for m, z in np.ndindex(2, 5)]
    with bdv.open(write(tmp_path / "a.czi", blocks)) as ds:
        assert [ds.registration(timepoint=0, setup=s)[2, 3] for s in ds.setups] == [0, 6]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"ZISRAWFILE", b"0123456789", "not a CZI file"),
        (b"X\0\0\0", b"Q\0\0\0", "list of subblocks is damaged"),
        (b"\x28\xb5\x2f\xfd", bytes(4), r"subblock at byte \d+ are damaged"),
    ],
)
def test_damage_is_told_in_words(tmp_path, old, new, cause):
    path = mosaic(tmp_path / "a.czi", noise((1, 1, 8, 10)), 0, compression="zstd0:ExplicitLevel=1")
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(bdv.BigDataViewerError, match=cause):
        read(path)

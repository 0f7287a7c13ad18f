import json
import shutil
import struct

import imagecodecs
import numpy as np
import pytest
from chunked_stores import write_n5_array
from stored_datasets import noise, read, write_xml

import bigdataviewer as bdv
from bigdataviewer.spimdata import add_path, new_loader

LEVEL = "a.n5/setup0/timepoint0/s0"
DATA = noise((5, 9, 14))


def write_n5(folder, data=DATA, compression=None):
    write_n5_array(folder / LEVEL, data, (2, 4, 8), compression or {"type": "gzip"})
    (folder / "a.n5/setup0/attributes.json").write_text('{"downsamplingFactors": [[1, 1, 1]]}')
    loader = new_loader("bdv.n5")
    add_path(loader, "n5", folder / "a.n5")
    return write_xml(folder / "a.xml", loader, timepoints=[0, 1], setups=[0, 1])


def change_attributes(folder, **changes):
    path = folder / LEVEL / "attributes.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("dtype", "compression"),
    [
        ("u1", {"type": "raw"}),
        ("i2", {"type": "gzip", "useZlib": True, "level": 3}),
        ("u8", {"type": "bzip2"}),
        ("f4", {"type": "xz"}),
        ("f8", {"type": "zstd", "level": 3}),
        ("u2", {"type": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1}),
    ],
)
def test_types_and_compressions(tmp_path, dtype, compression):
    xml = write_n5(tmp_path, DATA.astype(dtype), compression)
    change_attributes(tmp_path, compression=compression | {"nbWorkers": 0, "shuffle": -1})
    np.testing.assert_array_equal(read(xml), DATA.astype(dtype), strict=True)


def test_lz4_in_segments(tmp_path):
    xml = write_n5(tmp_path, compression={"type": "raw"})
    change_attributes(tmp_path, compression={"type": "lz4", "blockSize": 64})
    for path in (tmp_path / LEVEL).glob("*/*/*"):
        block = path.read_bytes()
        segments = [(0x10, block[16:80], 64), (0x20, imagecodecs.lz4_encode(block[80:]), len(block) - 80)]
        coded = [
            b"LZ4Block" + struct.pack("<BII4x", way, len(part), size) + part for way, part, size in segments
        ]
        path.write_bytes(block[:16] + b"".join(coded))
    assert np.array_equal(read(xml), DATA)
    (tmp_path / LEVEL / "0/0/0").unlink()
    assert not read(xml)[:2, :4, :8].any()
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(bdv.BigDataViewerError, match=r"cannot load the chunk at .* LZ4"):
        read(xml)


def test_absent_blocks_are_zeros_and_damaged_ones_are_named(tmp_path):
    xml, expected = write_n5(tmp_path), DATA.copy()
    (tmp_path / LEVEL / "1/0/0").unlink()
    expected[:2, :4, 8:] = 0
    assert np.array_equal(read(xml), expected)
    block = tmp_path / LEVEL / "1/1/2"
    block.write_bytes(block.read_bytes()[:-20])
    with pytest.raises(bdv.BigDataViewerError, match=r"setup 0, level 0\).* x, y, z = 8, 4, 4"):
        read(xml)


def test_blocks_that_are_cut_or_list_fewer_axes(tmp_path):
    xml = write_n5(tmp_path)
    write_n5_array(tmp_path / LEVEL, DATA, (2, 4, 8), {"type": "zstd"}, padded=False)
    assert np.array_equal(read(xml), DATA)
    write_n5_array(tmp_path / LEVEL, DATA, (1, 9, 14), {"type": "raw"})
    for z, plane in enumerate(DATA):
        (tmp_path / LEVEL / f"0/0/{z}").write_bytes(
            struct.pack(">HHII", 0, 2, 14, 9) + plane.astype(">u2").tobytes()
        )
    assert np.array_equal(read(xml), DATA)


@pytest.mark.parametrize(
    "block",
    [b"", struct.pack(">HH3I", 0, 3, 8, 4, 3) + bytes(192), struct.pack(">HH3I", 0, 3, 8, 4, 2) + bytes(126)],
)
def test_a_block_that_does_not_fit_is_refused(tmp_path, block):
    xml = write_n5(tmp_path, compression={"type": "raw"})
    (tmp_path / LEVEL / "0/0/0").write_bytes(block)
    with pytest.raises(bdv.BigDataViewerError, match="cannot load the chunk at x, y, z = 0, 0, 0"):
        read(xml)


def test_comments_in_attributes(tmp_path, samples):
    xml, path = write_n5(tmp_path), tmp_path / LEVEL / "attributes.json"
    change_attributes(tmp_path, note='a "//" and /* stay text')
    path.write_text(f'/* a "licence\n */{path.read_text()} // end')
    assert np.array_equal(read(xml), DATA)
    with bdv.open(samples / "public/mobie+mobie-viewer-fiji/n5-commented-json/segmentation.xml") as ds:
        assert [level.volume.shape for level in ds.levels()] == [(256,) * 3, (128,) * 3]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"compression": {"type": "jpeg"}}, "compression is jpeg"),
        ({"dimensions": [4, 4]}, "not a 3D dataset"),
        ({"dataType": "object"}, "dataType"),
        ({"blockSize": [1000, 1000, 1000]}, "limit|exceeds"),
    ],
)
def test_bad_attributes(tmp_path, changes, cause):
    xml = write_n5(tmp_path)
    change_attributes(tmp_path, **changes)
    with pytest.raises(bdv.BigDataViewerError, match=f"level 0.*({cause})"):
        read(xml)


def test_what_is_absent_or_broken_is_named(tmp_path):
    xml = write_n5(tmp_path)
    with pytest.raises(bdv.MissingViewError, match="no timepoint 1 of setup 0; it holds timepoints 0"):
        read(xml, timepoint=1)
    with pytest.raises(bdv.MissingViewError, match="no setup 1; it holds setups 0"):
        read(xml, setup=1)
    (tmp_path / LEVEL / "attributes.json").write_text("{")
    with pytest.raises(bdv.BigDataViewerError, match=r"attributes\.json is not valid JSON"):
        read(xml)
    shutil.rmtree(tmp_path / "a.n5")
    with pytest.raises(bdv.BigDataViewerError, match=r"N5 folder .* does not exist"):
        read(xml)

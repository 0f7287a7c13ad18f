"""The chunk index that we write is one that HDF5 itself can search, walk, extend and prune."""

import h5py
import numpy as np
import pytest
from export_model import Planes, assert_levels_equal, names_in, noise, pyramid, stored_levels

import bigdataviewer as bdv
from bigdataviewer.exporter.formats.hdf5 import file as hdf5_file
from bigdataviewer.exporter.formats.hdf5 import index
from bigdataviewer.exporter.inputs import boxes

CELLS = "t00000/s00/0/cells"


@pytest.mark.parametrize("grid", [(1, 1, 1), (1, 7, 9), (4, 4, 4), (5, 1, 13), (16, 16, 16), (17, 1, 241)])
def test_trees_on_both_sides_of_full_nodes(grid, tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_NODES_AT_ONCE", 3)
    voxels = noise(np.multiply(grid, (2, 3, 4)) - 1, np.int16)
    xml = bdv.export(voxels, tmp_path / "out.xml", factors_xyz=[(1, 1, 1)], chunks_xyz=(4, 3, 2))
    with bdv.open(xml) as ds:
        assert np.array_equal(ds.view(), voxels)
    with h5py.File(tmp_path / "out.h5", "r+") as file:
        cells, corners = file[CELLS], []
        assert np.array_equal(cells, voxels)
        cells.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        assert corners == [(2 * z, 3 * y, 4 * x) for z, y, x in np.ndindex(grid)]
        nodes = sum(
            -(-len(corners) // 64**up) for up in (1, 2, 3) if up == 1 or len(corners) > 64 ** (up - 1)
        )
        assert h5py.h5o.get_info(cells.id).meta_size.obj.index_size == nodes * 3136  # counted along siblings
        shape = voxels.shape
        cells.resize([-(-n // 2) for n in shape])
        cells.resize(shape)
        cells[...] = voxels // 256
        file["added"] = np.arange(1000)
    assert np.array_equal(stored_levels(xml)[0], voxels // 256)
    with h5py.File(tmp_path / "out.h5", "r+") as file:
        del file[CELLS]
        assert np.array_equal(file["added"], np.arange(1000))


@pytest.mark.parametrize("deflate", [True, False])
def test_a_level_in_columns_whose_index_does_not_stay_in_memory(deflate, tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_HELD_BYTES", 100)
    monkeypatch.setattr(boxes, "BOX_BYTES", 1000)
    read, boxes_read = hdf5_file._Cells.read, []
    monkeypatch.setattr(hdf5_file._Cells, "read", lambda *given: boxes_read.append(1) or read(*given))
    voxels, factors = noise((1, 1, 9, 30, 41)), [(1, 1, 1), (2, 2, 2), (4, 4, 4)]
    options = {"factors_xyz": factors, "chunks_xyz": (8, 6, 4), "deflate": deflate}
    xml = bdv.export(Planes(voxels, (4, 4, 4)), tmp_path / "out.xml", **options)
    assert boxes_read
    assert_levels_equal(stored_levels(xml), pyramid(voxels[0, 0], factors))
    assert names_in(tmp_path) == ["out.h5", "out.xml"]


def test_chunks_and_groups_take_turns_and_the_file_is_the_same_each_time(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5_file, "_UNLISTED_LEVELS", 3)
    voxels, factors = noise((4, 2, 5, 6, 7)), [(1, 1, 1), (2, 2, 2)]
    for name in "abc":
        monkeypatch.setattr(h5py.get_config(), "track_order", name == "c")  # which means newer headers
        xml = bdv.export(voxels, tmp_path / f"{name}.xml", factors_xyz=factors, chunks_xyz=(4, 4, 4))
    for view in np.ndindex(4, 2):
        assert_levels_equal(stored_levels(xml, *view), pyramid(voxels[view], factors))
    assert (tmp_path / "a.h5").read_bytes() == (tmp_path / "b.h5").read_bytes()


@pytest.mark.parametrize("oldest", ["v108", "v110"])
def test_a_file_in_a_newer_format_is_never_patched(oldest, tmp_path, monkeypatch):
    opened = h5py.File
    monkeypatch.setattr(h5py, "File", lambda file, mode, **_: opened(file, mode, libver=(oldest, "latest")))
    with pytest.raises(bdv.BigDataViewerError, match="does not write its oldest format"):
        bdv.export(noise((3, 4, 5)), tmp_path / "out.xml")
    assert names_in(tmp_path) == []

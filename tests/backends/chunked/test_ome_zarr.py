import numpy as np
import pytest
from chunked_stores import write_image
from stored_datasets import noise, read, write_xml

import bigdataviewer as bdv
from bigdataviewer.spimdata import add_path, new_loader, values


def write_levels(folder, data, version=2, names=("0", "1")):
    write_image(folder, data, version=version, paths=names, shards=version == 3)


def project(folder, child=None, **group):
    loader = new_loader("bdv.multimg.zarr")
    add_path(loader, "zarr", folder)
    element = values.add(values.add(loader, "zgroups"), "zgroup", setup=0, **group)
    if child:
        values.add(element, "path", child)
    return write_xml(folder / "a.xml", loader, timepoints=[0, 1])


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("extra", "indices", "picked"),
    [
        ((3, 2), "1 2", (2, 1)),
        ((3, 2), "[1, 2]", (2, 1)),
        ((2,), "1", 1),
        ((), "[]", ...),
        ((1, 1), "[]", (0, 0)),
    ],
)
def test_channel_and_time_indices(tmp_path, version, extra, indices, picked):
    data = noise((*extra, 5, 9, 14))
    write_levels(tmp_path / "v.zarr", data, version)
    with bdv.open(project(tmp_path, tp=0, path="v.zarr", indicies=indices)) as ds:
        assert [level.factors_xyz for level in ds.levels()] == [(1, 1, 1), (2, 1, 1)]
        assert ds.levels()[0].volume.chunk_shape == (2, 4, 4)
        assert np.array_equal(ds.view(), data[picked])
        assert np.array_equal(ds.view(level=1), data[picked][..., ::2])


def test_the_first_layout_and_levels_with_other_names(tmp_path):
    data = noise((1, 1, 5, 9, 14), "f4")
    write_levels(tmp_path / "v.zarr", data, names=("s0", "s1"))
    xml = project(tmp_path, timepoint=0, child="v.zarr")
    np.testing.assert_array_equal(read(xml, level=1), data[0, 0, ..., ::2], strict=True)
    with pytest.raises(bdv.MissingViewError, match="no <zgroup> for timepoint 1"):
        read(xml, timepoint=1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"path": "v.zarr"}, "gives no channel index, and the array has 2"),
        ({"path": "v.zarr", "indicies": "2"}, "no channel index 2, only 0 to 1"),
        ({"path": "gone.zarr"}, r"gone\.zarr.* does not exist"),
        ({"path": "v.zarr/0"}, "lacks OME's multiscales"),
    ],
)
def test_refusals(tmp_path, options, cause):
    write_levels(tmp_path / "v.zarr", noise((2, 5, 9, 14)))
    with pytest.raises(bdv.BigDataViewerError, match=cause):
        read(project(tmp_path, tp=0, **options))


def test_a_level_is_the_array_that_its_path_names(tmp_path):
    data = noise((5, 9, 14))
    write_levels(tmp_path / "v.zarr", data, names=("1", "0"))
    assert np.array_equal(read(project(tmp_path, tp=0, path="v.zarr")), data)


def test_a_damaged_chunk_is_named(tmp_path):
    write_levels(tmp_path / "v.zarr", noise((5, 9, 14)))
    (tmp_path / "v.zarr/1/2.1.1").write_bytes(b"rubbish")
    with pytest.raises(bdv.BigDataViewerError, match=r"level 1\).* x, y, z = 4, 4, 4"):
        read(project(tmp_path, tp=0, path="v.zarr"), level=1)

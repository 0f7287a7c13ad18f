import base64
import io
import pickle

import lxml.html
import numpy as np
import pytest
import xarray as xr
from IPython.core.formatters import DisplayFormatter
from PIL import Image
from placed_datasets import WORLD, mosaic, movie

import bigdataviewer as bdv
from bigdataviewer.dataset import thumbnail


def shown(value):
    return DisplayFormatter().format(value)[0]


def decoded(png):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(png) if isinstance(png, str) else png)))


def test_a_frame_shows_as_a_picture_and_acts_as_an_array(tmp_path):
    with bdv.open(movie(tmp_path)) as ds:
        frame = bdv.render(ds, size=(50, 30))
    plain = np.array(frame)
    np.testing.assert_array_equal(decoded(shown(frame)["image/png"]), plain)
    np.testing.assert_array_equal(decoded(shown(frame[::2, 5:, :3])["image/png"]), plain[::2, 5:, :3])
    assert "image/png" not in shown(frame[0]) | shown(frame.astype(float))
    assert (repr(frame), type(frame.max()), type(frame.mean())) == (repr(plain), np.uint8, np.float64)
    assert type(frame // 2) is type(pickle.loads(pickle.dumps(frame))) is np.ndarray
    frame //= 2
    np.testing.assert_array_equal(decoded(shown(frame)["image/png"]), plain // 2)


def test_a_summary_has_a_thumbnail_only_where_that_is_cheap(tmp_path, monkeypatch):
    def pictures(data):
        with bdv.open(data) as ds:
            return lxml.html.fromstring(shown(ds)["text/html"]).xpath("//img/@src")

    (source,) = pictures(path := movie(tmp_path))
    assert decoded(source.partition(",")[2])[..., :3].any()
    assert pictures(WORLD) == []
    with monkeypatch.context() as patch:
        patch.setattr(thumbnail, "_MOST_BYTES", 1000)
        assert pictures(path) == []
    (tmp_path / "movie.h5").unlink()
    assert pictures(path) == []


def test_a_group_is_a_part_of_the_tree(tmp_path):
    path = movie(tmp_path)
    with xr.open_datatree(path, group="/setup0") as tree:
        assert (list(tree), tree.attrs["name"]) == (["level0", "level1"], "DAPI")
        np.testing.assert_array_equal(tree["level0"].image[1], WORLD + 1)
    with xr.open_dataset(path, group="setup1/level0", fill_value=0) as level:
        np.testing.assert_array_equal(level.image[0], WORLD[::-1])
    with pytest.raises(bdv.BigDataViewerError, match="closed"):
        level.image.load()
    for wrong in "setup3", "setup0/level2", "level0":
        with pytest.raises(bdv.BigDataViewerError, match=f"has no group '{wrong}'"):
            xr.open_datatree(path, group=wrong)
    with pytest.raises(bdv.BigDataViewerError, match="not both"):
        xr.open_dataset(path, group="setup0", level=1)


def test_a_tree_has_setups_and_levels(tmp_path):
    with xr.open_datatree(movie(tmp_path), fill_value=0) as tree:
        assert [node.path for node in tree.leaves] == [
            f"/setup{s}/level{n}" for s in range(3) for n in range(2)
        ]
        assert (tree["setup1"].attrs["name"], tree["setup1/level1"].image.dims) == ("GFP", tuple("tzyx"))
        np.testing.assert_array_equal(tree["setup1/level0"].image, [WORLD[::-1], 0 * WORLD])
        assert tree["setup1/level1"].x.values[:2].tolist() == [0.25, 1.25]
    with pytest.raises(bdv.BigDataViewerError, match="closed"):
        tree["setup0/level0"].image.load()
    with xr.open_datatree(mosaic(tmp_path), engine="bdv", setups=[1], chunks={}) as tree:
        assert tree["setup1/level0"].image.max().compute() == WORLD[:, :, 30:].max()
        assert list(tree) == ["setup1"]

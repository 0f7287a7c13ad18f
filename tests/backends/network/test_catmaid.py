import io
import re

import numpy as np
import pytest
from network_servers import Answer, network_xml
from PIL import Image

import bigdataviewer as bdv
from bigdataviewer import geometry

SIZES = {"width": 70, "height": 40, "depth": 5, "resXY": 4, "resZ": 6, "tileWidth": 16, "tileHeight": 8}
PYRAMID = [np.random.default_rng(n).integers(0, 256, (5, 40 >> n, 70 >> n, 3), np.uint8) for n in range(3)]


def encoded(pixels, kind="PNG"):
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, kind)
    return content.getvalue()


def tile(path):
    z, row, column, level = map(int, re.fullmatch(r"/(\d+)/(\d+)_(\d+)_(\d+)\.png", path).groups())
    return encoded(PYRAMID[level][z, row * 8 :, column * 16 :][:8, :16])


@pytest.fixture
def stack(stub, open_network):
    stub.answer = tile
    return lambda urlFormat="/%5$d/%8$d_%9$d_%1$d.png", **changes: open_network(
        "catmaid", urlFormat=stub.url + urlFormat, **{**SIZES, **changes}
    )


@pytest.mark.parametrize("blocks", [{}, {"blockWidth": 20, "blockHeight": 3, "blockDepth": 2}])
def test_levels_have_the_tiles_colours_and_each_tile_is_fetched_once(stub, stack, blocks):
    ds = stack(**blocks)
    assert [level.factors_xyz for level in ds.levels()] == [(1, 1, 1.5), (2, 2, 1.5), (4, 4, 4.5)]
    assert ds.levels()[2].transform[:3, 3].tolist() == [1.5, 1.5, 1.75]
    for level, expected in enumerate([*PYRAMID[:2], PYRAMID[2][:3].sum(0, keepdims=True) // 3]):
        voxels = ds.view(level=level).values
        np.testing.assert_array_equal(voxels[..., :3], expected)
        assert (voxels[..., 3] == 255).all()
    assert len(stub.requests) == len(set(stub.requests))


def test_it_renders_in_colour(stack):
    frame = bdv.render(
        stack(resZ=4), geometry.translation((0, 0, -2)), size=(70, 40), interpolation="nearest"
    )
    np.testing.assert_array_equal(frame[..., :3], PYRAMID[0][2])


def test_a_thin_stack_keeps_its_coarse_levels(stack):
    np.testing.assert_array_equal(stack(depth=2).view(level=2)[0, ..., :3], PYRAMID[2][:2].sum(0) // 2)


def test_addresses_are_spelled_as_in_java(stub, stack):
    stub.answer = lambda path: Answer(status=404)
    template = "/%1$d/%2$f/%2$.2f/%3$d/%4$d/%5$04d/%6$d/%7$s/%8$x/%9$d/a%%20b/%d"
    ds = stack(template, width=2**14, height=2**14, resZ=4000, numScales=8)
    assert ds.view(level=7)[3, 90, 40].values.tolist() == [0, 0, 0, 255]
    assert stub.requests == ["/7/0.007813/0.01/32/88/0003/16/8/b/2/a%20b/7"]


GREY = np.arange(128, dtype=np.uint8).reshape(8, 16)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (encoded(GREY), GREY),
        (encoded(GREY.astype(np.uint16) * 257), GREY),
        (encoded(np.dstack([np.full_like(GREY, 255)] * 3 + [GREY])), GREY),
        (encoded(np.full_like(GREY, 77), "JPEG"), 77),
    ],
    ids=["grey", "16-bit", "transparent", "jpeg"],
)
def test_kinds_of_tile(stub, stack, content, expected):
    stub.answer = lambda path: content
    assert (stack().view()[0, :8, :16, :3].values == np.asarray(expected)[..., None]).all()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (Answer(status=500), "500"),
        (Answer(status=403), "403"),
        (b"", "not an image"),
        (b"<html>Sorry</html>", "not an image"),
        (tile("/0/0_0_0.png")[:200], "damaged"),
        (encoded(PYRAMID[0][0, :8, :16], "JPEG")[:-40], "damaged"),
        (encoded(np.zeros((8, 17), np.uint8)), "17×8 pixels; the XML says 16×8"),
        (encoded(np.zeros((4, 16), np.uint8)), "16×4 pixels"),
    ],
    ids=["failed", "forbidden", "empty", "html", "cut png", "cut jpeg", "too large", "too small"],
)
def test_a_bad_tile_is_an_error_and_is_not_kept(stub, stack, answer, message):
    corner = stack().view()[0, :8, :16, :3]
    stub.answer = lambda path: answer
    with pytest.raises(bdv.BigDataViewerError, match=f"0_0_0.png.*{message}"):
        np.asarray(corner)
    stub.answer = tile
    np.testing.assert_array_equal(corner, PYRAMID[0][0, :8, :16])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tileWidth": 0}, "<tileWidth> is 0"),
        ({"resZ": "nan"}, "<resZ> is nan"),
        ({"numScales": 10**9}, "limit is 32"),
        ({"blockDepth": 10**12}, "limit"),
        ({"urlFormat": "/%2$d"}, "<urlFormat> has '%2\\$d'"),
        ({"urlFormat": "/%1$999999999d"}, "<urlFormat> has"),
    ],
)
def test_bad_xml_is_named(stack, change, message):
    with pytest.raises(bdv.BigDataViewerError, match=message):
        stack(**change).levels()


def test_only_a_local_xml_may_name_tiles_on_disk(stub, open_network, tmp_path):
    (tmp_path / "0_0.png").write_bytes(tile("/0/0_0_0.png"))
    children = {"urlFormat": tmp_path.as_uri().replace("%", "%%") + "/%8$d_%9$d.png", **SIZES}
    plane = open_network("catmaid", **children).view()[0, :8, :32, :3].values
    np.testing.assert_array_equal(plane[:, :16], PYRAMID[0][0, :8, :16])
    assert not plane[:, 16:].any()
    stub.answer = lambda path: network_xml("catmaid", **children)
    with bdv.open(stub.url) as ds, pytest.raises(bdv.BigDataViewerError, match="cannot point at local files"):
        ds.levels()

import json
import re
import zlib

import numpy as np
import pytest
from network_servers import Answer

import bigdataviewer as bdv

STORED = np.random.default_rng(0).integers(0, 256, (2, 20, 30, 50), np.uint8)
CUBES = {"0": [32, 16, 4], "1": [16, 16, 8]}
OLD = {
    "cube_dimension": CUBES,
    "resolutions": [0, 1],
    "imagesize": {"0": [50, 30], "1": [25, 15]},
    "slicerange": [7, 17],
    "isotropic_slicerange": {"0": [7, 17], "1": [7, 12]},
    "zscale": {"0": 10.0, "1": 5.0},
    "neariso_scaledown": {"0": 1, "1": 2},
}
NEW = {
    "cube_dimension": CUBES,
    "resolutions": [0, 1],
    "imagesize": {"0": [50, 30, 17], "1": [25, 15, 17]},
    "offset": {"0": [0, 0, 7], "1": [0, 0, 7]},
    "voxelres": {"0": [4.0, 4.0, 40.0], "1": [8.0, 8.0, 40.0]},
    "neariso_imagesize": {"0": [50, 30, 17], "1": [25, 15, 8]},
    "neariso_offset": {"0": [0, 0, 7], "1": [0, 0, 3]},
    "neariso_voxelres": {"0": [4.0, 4.0, 40.0], "1": [8.0, 8.0, 80.0]},
}


def service(info, mode=""):
    def answer(path):
        if path == "/ca/brain/info/":
            return json.dumps({"project": {}, "dataset": info}).encode()
        if path == "/ca/public_tokens/":
            return b'["brain", "cord"]'
        if match := re.fullmatch(
            r"/ca/brain/zip/(\d)" + r"/(\d+),(\d+)" * 3 + f"/{mode and mode + '/'}", path
        ):
            level, x0, x1, y0, y1, z0, z1 = map(int, match.groups())
            return zlib.compress(STORED[level, z0:z1, y0:y1, x0:x1].tobytes())
        return Answer(status=404)

    return answer


@pytest.fixture
def connect(stub, open_network):
    def open_dataset(info=NEW, mode="", token="brain"):
        stub.answer = service(info, mode)
        return open_network("openconnectome", baseUrl=f"{stub.url}/ca", token=token, mode=mode)

    return open_dataset


@pytest.mark.parametrize(
    ("info", "mode", "depth", "factors", "offset"),
    [
        (OLD, "", 10, (2, 2, 1), (-0.5, -0.5, 0)),
        (OLD, "neariso", 5, (2, 2, 20), (-0.5, -0.5, 9.5)),
        (NEW, "", 10, (8, 8, 40), (-3.5, -3.5, 19.5)),
        (NEW, "neariso", 5, (8, 8, 80), (-3.5, -3.5, 39.5)),
    ],
)
def test_both_layouts_in_both_modes(connect, info, mode, depth, factors, offset):
    ds = connect(info, mode)
    np.testing.assert_array_equal(ds.view(level=0).values, STORED[0, 7:17], strict=True)
    np.testing.assert_array_equal(ds.view(level=1), STORED[1, 7 : 7 + depth, :15, :25])
    assert (ds.levels()[1].factors_xyz, ds.levels()[1].offset_xyz) == (factors, offset)


def test_resolutions_need_not_start_at_zero(connect):
    np.testing.assert_array_equal(connect({**NEW, "resolutions": [1]}).view(), STORED[1, 7:17, :15, :25])


def test_the_info_is_asked_for_until_it_comes(stub, connect):
    ds = connect()
    stub.answer = lambda path: Answer(status=500) if len(stub.requests) < 6 else service(NEW)(path)
    assert len(ds.levels()) == 2


def test_an_unknown_token_lists_the_public_ones(connect):
    with pytest.raises(bdv.BigDataViewerError, match=r"brian/info/.*404.*'brain', 'cord'"):
        connect(token="brian").levels()


@pytest.mark.parametrize(
    ("info", "message"),
    [
        ({}, "lacks the entry 'slicerange'"),
        (None, "not understood"),
        ({**NEW, "resolutions": []}, "no resolution"),
        ({**NEW, "cube_dimension": {"0": [0, 1, 1]}}, "not positive"),
        ({**NEW, "cube_dimension": dict.fromkeys("01", (2**20,) * 3)}, "limit"),
        ({**NEW, "voxelres": {"0": [1, 1, "x"]}}, "expected 3 numbers"),
    ],
)
def test_bad_info_is_named(connect, info, message):
    with pytest.raises(bdv.BigDataViewerError, match=message):
        connect(info).levels()


CUBE = 32 * 16 * 4


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (Answer(status=404), "404"),
        (b"", "cut short"),
        (b"not zlib", "not a valid zlib stream"),
        (zlib.compress(bytes(CUBE - 1)), "cut short"),
        (zlib.compress(bytes(CUBE))[:-4], "cut short"),
        (zlib.compress(bytes(1000 * CUBE)), "more than"),
    ],
    ids=["absent", "empty", "garbage", "too few", "no checksum", "too many"],
)
def test_a_bad_cutout_is_an_error_and_is_not_kept(stub, connect, answer, message):
    corner = connect().view()[:4, :16, :32]
    stub.answer = lambda path: answer
    with pytest.raises(bdv.BigDataViewerError, match=f"zip/0/0,32/0,16/7,11/.*{message}"):
        np.asarray(corner)
    stub.answer = service(NEW)
    np.testing.assert_array_equal(corner, STORED[0, 7:11, :16, :32])

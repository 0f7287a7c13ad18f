import json
import subprocess
import sys

import numcodecs
import numpy as np
import pytest
from chunked_stores import write_array
from stored_datasets import noise
from zarr import codecs

from bigdataviewer import BigDataViewerError

DATA = noise((5, 9, 14))
CHUNKS, SHARDS = (2, 4, 8), (4, 8, 8)


def change(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {"compressors": None}),
        (">u2", {"compressors": numcodecs.Blosc("zstd", shuffle=-1), "order": "F"}),
        (
            "i4",
            {
                "compressors": numcodecs.Zstd(checksum=True),
                "chunk_key_encoding": {"name": "v2", "separator": "/"},
            },
        ),
        ("u2", {"compressors": numcodecs.LZ4(), "filters": [numcodecs.Delta("<u2"), numcodecs.Shuffle(2)]}),
        ("f4", {"compressors": numcodecs.LZMA()}),
        ("f8", {"compressors": numcodecs.BZ2()}),
        ("u8", {"compressors": numcodecs.GZip(-1)}),
        ("i2", {"compressors": numcodecs.Zlib(-1)}),
    ],
)
def test_zarr_2(tmp_path, read_array, dtype, options):
    write_array(tmp_path, DATA.astype(dtype), CHUNKS, **options)
    np.testing.assert_array_equal(read_array(tmp_path), DATA.astype(dtype[-2:]), strict=True)


@pytest.mark.parametrize("shards", [None, SHARDS, {"shape": SHARDS, "index_location": "start"}])
@pytest.mark.parametrize(
    "options",
    [
        {"compressors": [codecs.BloscCodec(), codecs.Crc32cCodec()]},
        {"filters": [codecs.TransposeCodec(order=(1, 2, 0))], "serializer": codecs.BytesCodec(endian="big")},
        {"compressors": [codecs.GzipCodec()], "chunk_key_encoding": {"name": "default", "separator": "."}},
    ],
)
def test_zarr_3_with_absent_chunks(tmp_path, read_array, shards, options):
    data = DATA.copy()
    data[:2, :4, :8] = data[4:] = 7
    write_array(tmp_path, data, CHUNKS, 3, shards=shards, fill_value=7, **options)
    np.testing.assert_array_equal(read_array(tmp_path), data, strict=True)


def test_what_tensorstore_writes(tmp_path, read_array):
    def sharded(chunks, *inner):
        return {"name": "sharding_indexed", "configuration": {"chunk_shape": chunks, "codecs": inner}}

    turn = {"name": "transpose", "configuration": {"order": [2, 0, 1]}}
    zarr3 = {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": SHARDS}}}
    specs = [
        {
            "driver": "zarr3",
            "metadata": zarr3 | {"codecs": [sharded(CHUNKS, sharded([1, 2, 4], {"name": "zstd"}))]},
        },
        {"driver": "zarr3", "metadata": zarr3 | {"codecs": [turn, sharded([8, 2, 4], {"name": "gzip"})]}},
        *(
            {"driver": "n5", "metadata": {"blockSize": CHUNKS, "compression": {"type": kind}}}
            for kind in ("raw", "gzip", "xz", "bzip2", "zstd")
        ),
    ]
    np.save(tmp_path / "data.npy", DATA)
    script = f"""if True:
        import numpy, tensorstore
        data = numpy.load("data.npy")
        for i, spec in enumerate({specs}):
            spec["kvstore"] = {{"driver": "file", "path": {str(tmp_path)!r} + f"/{{i}}"}}
            spec["context"] = {{"file_io_sync": False}}
            tensorstore.open(spec, create=True, shape=data.shape, dtype=data.dtype).result()[...] = data"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for i, spec in enumerate(specs):
        assert np.array_equal(read_array(tmp_path / str(i)), DATA.T if spec["driver"] == "n5" else DATA), spec


def test_a_volume_across_chunks_that_span_other_axes(tmp_path, read_array):
    data = noise((3, 5, 4, 9))
    write_array(tmp_path, data, (2, 2, 3, 4))
    assert np.array_equal(read_array(tmp_path, (3, 0, 1), {2: 3}), data[:, :, 3].transpose(2, 0, 1))
    assert np.array_equal(read_array(tmp_path, (None, 1, 3), {0: 1, 2: 2}), data[None, 1, :, 2])


@pytest.mark.parametrize(("dtype", "wide"), [(bool, "u1"), ("f2", "f4")])
def test_masks_and_half_floats_are_widened(tmp_path, read_array, dtype, wide):
    write_array(tmp_path, (DATA % 3).astype(dtype), CHUNKS, 3)
    np.testing.assert_array_equal(read_array(tmp_path), (DATA % 3).astype(dtype).astype(wide), strict=True)


@pytest.mark.parametrize(
    ("dtype", "spelt", "value"),
    [
        ("u2", "0", 0),
        ("u2", None, 0),
        ("u2", -1, 65535),
        ("i2", "-3.0", -3),
        ("f4", "NaN", np.nan),
        ("f4", "0x3f800000", 1),
    ],
)
def test_fill_values(tmp_path, read_array, dtype, spelt, value):
    write_array(tmp_path, DATA.astype(dtype), CHUNKS)
    change(tmp_path / ".zarray", fill_value=spelt)
    (tmp_path / "0.0.0").unlink()
    np.testing.assert_array_equal(read_array(tmp_path)[:2, :4, :8], value)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"shape": [5, 9, -1]}, "shape must be a positive whole number"),
        ({"chunks": [2, 4]}, "chunks must be"),
        ({"chunks": [2**20] * 3}, "over the limit"),
        ({"dtype": "<c8"}, "dtype <c8 are not supported"),
        ({"dtype": [["r", "u1"]]}, "not supported"),
        ({"compressor": {"id": "pickle"}}, "the codec is pickle"),
        ({"compressor": 3}, "not understood"),
        ({"filters": [{"id": "fixedscaleoffset"}]}, "the codec is fixedscaleoffset"),
        ({"fill_value": 70000}, "fill_value 70000"),
        ({"dimension_separator": "{0.x}"}, "separator"),
    ],
)
def test_bad_metadata(tmp_path, read_array, changes, cause):
    write_array(tmp_path, DATA[:1], CHUNKS)
    change(tmp_path / ".zarray", **changes)
    with pytest.raises(BigDataViewerError, match=cause):
        read_array(tmp_path)


def test_oversized_metadata_is_not_read(tmp_path, read_array):
    with (tmp_path / "zarr.json").open("wb") as file:
        file.truncate(2**26 + 1)
    with pytest.raises(BigDataViewerError, match=r"zarr\.json has 67108865 bytes, more than the limit"):
        read_array(tmp_path)


@pytest.mark.parametrize("name", ["Blosc", "Zstd", "GZip", "Zlib", "LZ4", "LZMA", "BZ2", None])
def test_a_chunk_of_the_wrong_length_is_refused(tmp_path, read_array, name):
    codec = name and getattr(numcodecs, name)()
    write_array(tmp_path, DATA[:2, :4, :8], CHUNKS, compressors=codec)
    encode, sound = codec.encode if codec else bytes, (tmp_path / "0.0.0").read_bytes()
    for content in (b"", sound[:-5], encode(bytes(126)), encode(bytes(130)), encode(bytes(2**14))):
        (tmp_path / "0.0.0").write_bytes(content)
        with pytest.raises(BigDataViewerError, match="cannot load the chunk"):
            read_array(tmp_path)


def test_damaged_shards(tmp_path, read_array):
    write_array(tmp_path, DATA, CHUNKS, 3, shards=SHARDS)
    shard = tmp_path / "c/0/0/0"
    sound = shard.read_bytes()
    for content, cause in [
        (sound[:-1], "damaged index"),
        (b"", "damaged index"),
        (sound[-68:], "beyond its end"),
    ]:
        shard.write_bytes(content)
        with pytest.raises(BigDataViewerError, match=cause):
            read_array(tmp_path)

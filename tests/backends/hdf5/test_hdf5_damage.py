import os
import subprocess
import sys
import zlib

import h5py
import numpy as np
import pytest
from hdf5_fuzzing import fuzz_chunk, fuzz_index
from stored_datasets import CELLS, damage_chunk, noise, overwrite, read, write_hdf5

import bigdataviewer as bdv
from bigdataviewer.backends.hdf5 import faults

DATA = noise((8, 16, 24))
CHUNKS = (4, 8, 8)
WHERE = r"a\.h5 \(timepoint 0, setup 0, level 0\): cannot load the chunk at x, y, z = 16, 8, 4: "


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize(
    "options",
    [
        {"compression": 1},
        {"scaleoffset": 0, "compression": 6},
        {"fletcher32": True},
        {"compression": "lzf", "fletcher32": True},
    ],
    ids=str,
)
def test_a_damaged_chunk_is_named_and_spares_the_others(tmp_path, options, libver):
    xml = write_hdf5(tmp_path, DATA, chunks=CHUNKS, file_options={"libver": libver}, **options)
    damage_chunk(tmp_path / "a.h5", (4, 8, 16))
    with bdv.open(xml) as ds:
        with pytest.raises(bdv.BigDataViewerError, match=WHERE):
            ds.view().load()
        assert np.array_equal(ds.view()[:, :, :16], DATA[:, :, :16])


def header(bits):
    return bits.to_bytes(4, "little") + b"\x08" + bytes(16)


@pytest.mark.parametrize(
    ("options", "stored", "cause"),
    [
        ({"compression": 1}, zlib.compress(bytes(100)), "wrong size"),
        ({"compression": 1}, zlib.compress(bytes(513)), "compressed data"),
        ({"compression": 1, "shuffle": True}, zlib.compress(bytes(513)), "wrong size"),
        ({"compression": 1, "shuffle": True}, zlib.compress(bytes(10**6)), "compressed data"),
        ({"compression": 1}, bytes(10**5), "wrong size"),
        ({"fletcher32": True}, b"ab", "checksum"),
        ({"scaleoffset": 0}, header(3)[:20], "scale-offset"),
        ({"scaleoffset": 0}, header(9) + bytes(200), "scale-offset"),
        ({"scaleoffset": 0}, header(1) + bytes(200), "scale-offset"),
        ({"scaleoffset": 0}, header(16) + bytes(511), "scale-offset"),
        ({"scaleoffset": 0}, header(17) + bytes(545), "scale-offset"),
        ({"scaleoffset": 0}, header(2**32 - 1) + bytes(200), "scale-offset"),
    ],
    ids=lambda value: f"{len(value)} bytes" if isinstance(value, bytes) else str(value),
)
def test_chunks_that_would_overrun_a_buffer(tmp_path, options, stored, cause):
    xml = write_hdf5(tmp_path, DATA, chunks=CHUNKS, **options)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file[CELLS].id.write_direct_chunk((4, 8, 16), stored)
    with pytest.raises(bdv.BigDataViewerError, match=f"{WHERE}.*{cause}"):
        read(xml)


def test_random_damage_to_chunks():
    random = np.random.default_rng(0)
    outcomes = {fuzz_chunk(random) for _ in range(1500)}
    assert outcomes >= {1, faults.BAD_DEFLATE, faults.BAD_SCALE_OFFSET, faults.BAD_CHECKSUM, faults.BAD_SIZE}


def test_random_damage_to_the_index(tmp_path):
    outcomes = fuzz_index(np.random.default_rng(0), tmp_path, 300)
    assert outcomes["refused"] > 100
    assert outcomes["wrong"] == 0


def test_a_chunk_beyond_the_end_of_the_file(tmp_path):
    xml = write_hdf5(tmp_path, DATA, chunks=CHUNKS)
    node = (tmp_path / "a.h5").read_bytes().index(b"TREE\x01")
    overwrite(tmp_path / "a.h5", node + 24 + 48 * 11 + 40, (2**40).to_bytes(8, "little"))
    with pytest.raises(bdv.BigDataViewerError, match=f"{WHERE}.*beyond the end"):
        read(xml)


@pytest.mark.parametrize(
    ("kept", "cause"), [(0, "is not an HDF5 file"), (40, "is (truncated|damaged)"), (6000, "is truncated")]
)
def test_a_truncated_file(tmp_path, kept, cause):
    xml = write_hdf5(tmp_path, DATA, chunks=CHUNKS)
    os.truncate(tmp_path / "a.h5", kept)
    with pytest.raises(bdv.BigDataViewerError, match=rf"a\.h5 {cause}"):
        read(xml)


def test_damaged_groups(tmp_path):
    xml, path = write_hdf5(tmp_path, DATA, chunks=CHUNKS), tmp_path / "a.h5"
    path.write_bytes(path.read_bytes().replace(b"SNOD", b"????"))
    with pytest.raises(bdv.BigDataViewerError, match=r"a\.h5 is damaged"):
        read(xml)


def test_a_file_that_changes_while_the_dataset_is_open(tmp_path):
    xml, path = write_hdf5(tmp_path, DATA, chunks=CHUNKS, compression=1), tmp_path / "a.h5"
    with bdv.open(xml) as ds:
        view = ds.view()
        with h5py.File(path, "r+") as file:
            file["note"] = np.zeros(1000)
        assert np.array_equal(view[0], DATA[0])
        (tmp_path / "new").mkdir()
        write_hdf5(tmp_path / "new", noise(DATA.shape, seed=1), chunks=CHUNKS, compression=1)
        os.replace(tmp_path / "new/a.h5", path)
        with pytest.raises(bdv.BigDataViewerError, match="was replaced"):
            view[7].load()
        path.unlink()
        with pytest.raises(bdv.BigDataViewerError, match="No such file"):
            view[7].load()


def test_a_file_that_another_program_is_writing(tmp_path):
    xml = write_hdf5(tmp_path, DATA)
    script = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "a.h5"], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(bdv.BigDataViewerError, match="another program is writing"):
            read(xml)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"shape": (1024,) * 3, "chunks": (1024,) * 3, "dtype": "u2"},
            "1024×1024×1024 uint16 voxels is over the limit",
        ),
        ({"shape": (4, 4), "dtype": "u2"}, "not a 3D dataset"),
        ({"shape": (0, 4, 4), "dtype": "u2"}, "not a 3D dataset with voxels"),
        ({"shape": (4, 4, 4), "dtype": "c8"}, "complex64 are not supported"),
        ({"shape": (4, 4, 4), "dtype": "u2", "compression": 299, "allow_unknown_filter": True}, "filter 299"),
    ],
)
def test_datasets_that_are_refused_by_name(tmp_path, options, cause):
    with pytest.raises(bdv.BigDataViewerError, match=f"level 0.*{cause}"):
        read(write_hdf5(tmp_path, **options))


@pytest.mark.parametrize(
    "table", [[[1, 1]], [[1, 0, 1]], [[1, np.nan, 1]], np.ones((65, 3)), "text", None], ids=repr
)
def test_bad_resolutions(tmp_path, table):
    xml = write_hdf5(tmp_path, DATA)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["s00/resolutions"]
        if table is not None:
            file["s00/resolutions"] = table
    with pytest.raises(bdv.BigDataViewerError, match=r"a\.h5.*s00/resolutions"):
        read(xml)


def test_an_ordinary_hdf5_file_behind_an_xml(tmp_path):
    xml = write_hdf5(tmp_path, DATA)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = DATA
    with pytest.raises(bdv.BigDataViewerError, match=r"ordinary HDF5 file; convert .* bdv\.export"):
        read(xml)

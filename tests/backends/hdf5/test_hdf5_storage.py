"""Every way of storing a dataset reads as h5py reads it."""

import ctypes
import zlib
from concurrent.futures import ThreadPoolExecutor

import h5py
import hdf5plugin
import numpy as np
import pytest
from stored_datasets import CELLS, add_setup, noise, read, write_hdf5

import bigdataviewer as bdv
from bigdataviewer.backends.hdf5 import c_calls
from bigdataviewer.backends.hdf5.volume import Hdf5Volume

INTEGERS = ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8"]
FILTERS = [
    {},
    {"compression": 1},
    {"shuffle": True},
    {"shuffle": True, "compression": 1, "fletcher32": True},
    {"fletcher32": True},
    {"scaleoffset": 0},
    {"scaleoffset": 0, "compression": 6},
    {"scaleoffset": 0, "shuffle": True, "compression": 1},
]


@pytest.fixture
def without_h5py_reads(monkeypatch):
    """Fails the test if chunks go through h5py."""
    monkeypatch.delattr(Hdf5Volume, "_load_through_h5py")


@pytest.mark.usefixtures("without_h5py_reads")
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [*INTEGERS, "f4", "f8"])
def test_every_type_with_every_filter(tmp_path, code, order):
    dtype = np.dtype(code)
    data = noise((7, 9, 21), dtype)
    if dtype.kind == "f":
        data[0, 0, :3] = np.nan, -np.inf, 0.25
    else:
        data[0, 0, :2] = np.iinfo(dtype).min, np.iinfo(dtype).max
        data[4:] -= 60
    for filters in FILTERS[:5] if dtype.kind == "f" else FILTERS:
        xml = write_hdf5(
            tmp_path, data.astype(order + code), data_type=dtype.name, chunks=(3, 5, 11), **filters
        )
        np.testing.assert_array_equal(read(xml), data, err_msg=str(filters), strict=True)


@pytest.mark.usefixtures("without_h5py_reads")
@pytest.mark.parametrize("fill", [None, 0, 77])
@pytest.mark.parametrize("code", [*INTEGERS, ">i2", ">u4"])
def test_scale_offset_with_every_number_of_bits(tmp_path, code, fill):
    dtype, random = np.dtype(code), np.random.default_rng(1)
    width = 8 * dtype.itemsize
    planes = []
    for bits in range(width + 1):
        low = int(random.integers(0, 2**width - 2**bits, endpoint=True, dtype="u8")) + np.iinfo(dtype).min
        plane = [low + int(step) for step in random.integers(0, 2**bits, 7 * 43, "u8")]
        planes.append(np.array([77, *plane[1:]] if bits % 2 else plane, dtype))
    data = np.array([*planes, np.full(7 * 43, 77), np.zeros(7 * 43)], dtype).reshape(-1, 7, 43)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    if fill is None:  # h5py has no call that leaves the fill value undefined
        library = ctypes.CDLL(h5py.h5p.__file__)
        if not hasattr(library, "H5Pset_fill_value"):
            pytest.skip("HDF5's own functions are not reachable on this platform")
        if h5py.version.version_tuple < (3, 12):
            pytest.skip("this h5py has every chunk filled, so it cannot write such a dataset")
        ids = (ctypes.c_int64(properties.id), ctypes.c_int64(h5py.h5t.NATIVE_INT32.id))
        assert library.H5Pset_fill_value(*ids, None) >= 0
    options = {"chunks": (1, 7, 43), "scaleoffset": 0, "fillvalue": fill, "dcpl": properties}
    assert np.array_equal(read(write_hdf5(tmp_path, data, data_type=dtype.name, **options)), data)


@pytest.mark.parametrize("bits", [7, 16])
def test_scale_offset_with_a_fixed_number_of_bits(tmp_path, bits):
    data = noise((4, 9, 21))
    assert np.array_equal(read(write_hdf5(tmp_path, data, chunks=(3, 5, 11), scaleoffset=bits)), data)


@pytest.mark.parametrize(
    ("stored", "data_type", "expected"),
    [
        ("i2", None, "u2"),
        ("u2", "uint16", "u2"),
        ("u2", None, "u2"),
        ("i2", "uint16", "u2"),
        ("i2", "int16", "i2"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"chunks": True, "scaleoffset": 0}, {"compression": "lzf"}], ids=str)
def test_sixteen_bits_are_reinterpreted_never_converted(tmp_path, stored, data_type, expected, options):
    bits = np.array([[[0, 32767, 32768, 65535]]], "u2")
    xml = write_hdf5(tmp_path, bits.view(stored), data_type=data_type, **options)
    np.testing.assert_array_equal(read(xml), bits.view(expected), strict=True)


@pytest.mark.parametrize("spelling", ["int16", np.array([b"int16"]), np.bytes_("int16\0")], ids=repr)
def test_the_data_type_in_any_spelling(tmp_path, spelling):
    xml = write_hdf5(tmp_path, np.full((1, 1, 1), -1, "i2"))
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["s00"].attrs["dataType"] = spelling
    assert read(xml).item() == -1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "lzf"},
        {"scaleoffset": 1, "dtype": "f4"},
        {"dtype": ">u2"},
        {**hdf5plugin.Zstd()},
        {**hdf5plugin.LZ4(), "shuffle": True},
        {**hdf5plugin.Blosc(), "dtype": ">i4"},
    ],
    ids=str,
)
def test_contiguous_data_and_foreign_filters(tmp_path, options):
    data = noise((20, 70, 300))
    assert np.array_equal(read(write_hdf5(tmp_path, data, **options)), data)


def test_twelve_bits_within_sixteen(tmp_path):
    xml, data = write_hdf5(tmp_path, noise((1, 1, 1))), noise((4, 5, 6))
    packed = h5py.h5t.STD_U16LE.copy()
    packed.set_precision(12)
    packed.set_offset(4)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file[CELLS]
        file.create_dataset(CELLS, data.shape, h5py.Datatype(packed), chunks=True)[...] = data
    assert np.array_equal(read(xml), data)


@pytest.mark.parametrize("libver", ["earliest", "v108", "latest"])
@pytest.mark.parametrize(
    "options", [{}, {"scaleoffset": 0, "compression": 1}, {"compression": "lzf"}], ids=str
)
@pytest.mark.parametrize("maxshape", [None, (None, 9, 21), (None, None, None)], ids=str)
def test_unwritten_chunks_have_the_fill_value_in_every_index(tmp_path, libver, options, maxshape):
    expected = np.full((7, 9, 21), -2, "i2")
    options = options | {"shape": expected.shape, "dtype": ">i2", "chunks": (2, 3, 4), "maxshape": maxshape}
    xml = write_hdf5(tmp_path, file_options={"libver": libver}, fillvalue=-2, **options)
    assert np.array_equal(read(xml), expected.view("u2"))
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file[CELLS][3:6, 1:8, 9:] = expected[3:6, 1:8, 9:] = noise((3, 7, 12))
    assert np.array_equal(read(xml), expected.view("u2"))


@pytest.mark.usefixtures("without_h5py_reads")
@pytest.mark.parametrize(
    "file_options", [{}, {"userblock_size": 1024}, {"libver": "v108", "track_order": True}]
)
def test_a_deep_index_written_in_any_order_and_then_shrunk(tmp_path, file_options):
    data = noise((20, 24, 48))
    options = {"shape": data.shape, "dtype": "u2", "chunks": (1, 1, 4), "track_times": True}
    xml = write_hdf5(tmp_path, file_options=file_options, **options)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        cells = file[CELLS]
        for index in range(20):  # these move messages into further blocks of the header
            cells.attrs[f"note {index}"] = np.zeros(40)
        for row in np.random.default_rng(0).permutation(20 * 24):
            if row % 7:
                cells[divmod(row, 24)] = data[divmod(row, 24)]
            else:
                data[divmod(row, 24)] = 0
    assert np.array_equal(read(xml), data)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file[CELLS].resize((18, 11, 30))
    assert np.array_equal(read(xml), data[:18, :11, :30])


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_filter_masks(tmp_path, libver):
    data = noise((4, 4, 8), ">u2")
    options = {
        "shape": data.shape,
        "dtype": data.dtype,
        "chunks": (1, 4, 8),
        "shuffle": True,
        "compression": 1,
    }
    xml = write_hdf5(tmp_path, file_options={"libver": libver}, **options)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        for mask, plane in enumerate(data):
            stored = plane.tobytes() if mask & 1 else plane.view("u1").reshape(-1, 2).T.tobytes()
            file[CELLS].id.write_direct_chunk(
                (mask, 0, 0), stored if mask & 2 else zlib.compress(stored), mask
            )
    assert np.array_equal(read(xml), data)


def test_a_few_chunks_of_a_huge_sparse_volume(tmp_path):
    xml = write_hdf5(tmp_path, shape=(12000, 10000, 14000), dtype="u2", chunks=(16, 16, 16), compression=1)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file[CELLS][-1, -1, -3:] = 1, 2, 3
    with bdv.open(xml) as ds:
        assert ds.view()[-1, -1, -20:].values.tolist() == [0] * 17 + [1, 2, 3]
        assert ds.levels()[0].volume.loads == 2


@pytest.mark.usefixtures("without_h5py_reads")
def test_platforms_that_export_neither_pread_nor_libdeflate(tmp_path, monkeypatch):
    monkeypatch.setattr(c_calls, "_LIBDEFLATE", None)
    monkeypatch.setattr(c_calls, "PREAD", c_calls._address(c_calls._PYTHON_PREAD))
    data = noise((20, 30, 40))
    xml = write_hdf5(tmp_path, data, chunks=(4, 4, 4), scaleoffset=0, compression=1)
    assert np.array_equal(read(xml), data)


def test_a_file_that_this_process_is_writing(tmp_path):
    xml = write_hdf5(tmp_path, noise((4, 4, 4)), chunks=True, compression=1)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        cells = file[CELLS]
        cells[...] = 9
        assert (read(xml) == 9).all()
        assert cells[0, 0, 0] == 9


def test_a_file_that_this_process_reads_without_locks(tmp_path):
    xml = write_hdf5(tmp_path, np.ones((4, 4, 4), "u2"), chunks=True)
    with h5py.File(tmp_path / "a.h5", locking=False):
        assert read(xml).all()


@pytest.mark.parametrize("options", [{"compression": 1}, {"compression": "lzf"}], ids=str)
def test_threads_open_and_read_at_once(tmp_path, options):
    data = noise((20, 30, 40))
    xml = write_hdf5(tmp_path, data, chunks=(8, 8, 8), **options)
    with ThreadPoolExecutor(6) as pool:
        assert all(np.array_equal(voxels, data) for voxels in pool.map(read, [xml] * 24))


def test_stored_factors_also_for_level_zero(tmp_path):
    xml = write_hdf5(tmp_path, noise((2, 2, 2)))
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["s00"]
        add_setup(file, factors=[(4, 4, 2), (8, 8, 2)])
    with (
        bdv.open(xml) as ds,
        pytest.warns(bdv.BigDataViewerWarning, match="level 0.* is the last level stored, of 2"),
    ):
        assert [level.factors_xyz for level in ds.levels()] == [(4, 4, 2)]

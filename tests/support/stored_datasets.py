"""Datasets for tests of the loaders, written without our exporter."""

import h5py
import numpy as np
import pytest

import bigdataviewer as bdv
from bigdataviewer.spimdata import Setup, SpimData, hdf5_loader

CELLS = "t00000/s00/0/cells"


def noise(shape, dtype="u2", seed=0):
    return np.random.default_rng(seed).integers(0, 120, shape).astype(dtype)


def write_xml(path, loader, *, timepoints=(0,), setups=(0,), **options):
    setups = [setup if isinstance(setup, Setup) else Setup(setup) for setup in setups]
    SpimData.new(
        path, setups=setups, timepoints=timepoints, loader=loader, **{"registrations": {}} | options
    ).save(path)
    return path


def add_setup(file, setup=0, data_type=None, factors=((1, 1, 1),)):
    file[f"s{setup:02d}/resolutions"] = np.array(factors, float)
    file[f"s{setup:02d}/subdivisions"] = np.full((len(factors), 3), 16, "i4")
    if data_type:
        file[f"s{setup:02d}"].attrs["dataType"] = np.bytes_(data_type)


def write_hdf5(folder, data=None, *, data_type=None, file_options=None, **dataset_options):
    """`a.xml` and `a.h5` with one view of one level."""
    with h5py.File(folder / "a.h5", "w", **file_options or {}) as file:
        add_setup(file, data_type=data_type)
        file.create_dataset(CELLS, data=data, **dataset_options)
    return write_xml(folder / "a.xml", hdf5_loader(folder / "a.h5"))


def read(path, **view):
    with bdv.open(path, cache_bytes=2**26) as ds:
        return ds.view(**view).values


def overwrite(path, offset, content):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(content)


def damage_chunk(path, voxel_zyx, name=CELLS):
    with h5py.File(path) as file:
        chunk = file[name].id.get_chunk_info_by_coord(voxel_zyx)
    overwrite(path, chunk.byte_offset + chunk.size // 2, b"\x55\xaa\x55")


def assert_sums(voxels, expected):
    """`expected` has the samples' keys: dimensions, sum and weighted_sum."""
    assert list(voxels.shape[::-1]) == expected["dimensions"]
    flat = voxels.ravel().astype(np.float64 if voxels.dtype.kind == "f" else np.int64)
    sums = [flat.sum(), flat @ (np.arange(flat.size) % 251 + 1)]
    wanted = [expected["sum"], expected["weighted_sum"]]
    assert sums == (pytest.approx(wanted, rel=1e-11) if voxels.dtype.kind == "f" else wanted)

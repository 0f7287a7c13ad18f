"""The times of files, and those of timepoints."""

import os
import time

import numpy as np
import tifffile
import xarray as xr
from stored_datasets import noise

import bigdataviewer as bdv

DATA = noise((4, 8, 8))


def test_a_share_whose_clock_is_ahead(tmp_path):
    path, ahead = bdv.export(DATA, tmp_path / "a.xml", format="n5"), time.time() + 1.9
    for file in tmp_path.rglob("*"):
        os.utime(file, (ahead, ahead))
    with bdv.open(path) as ds:
        assert np.array_equal(ds.view().values, DATA)


def test_uneven_times_outlast_an_xarray(tmp_path):
    movie = xr.DataArray(np.stack([DATA] * 3), {"t": ("t", [0.0, 1.0, 5.0], {"units": "s"})}, list("tzyx"))
    with bdv.open(bdv.export(movie, tmp_path / "a.xml")) as ds:
        assert bdv.open(ds.to_xarray()[1:]).times == {1: 1, 2: 5}


def test_two_measured_times_count_before_the_interval_that_was_set(tmp_path):
    metadata = {"axes": "TYX", "TimeIncrement": 5, "Plane": {"DeltaT": [0, 7.5]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", DATA[:2], metadata=metadata)
    with bdv.open(tmp_path / "a.ome.tif") as ds:
        assert (ds.time_step, ds.times) == (5, {0: 0, 1: 7.5})

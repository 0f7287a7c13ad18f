import gc
import os
import pickle
import re
import shutil
from contextlib import nullcontext

import h5py
import numpy as np
import pytest
from stored_datasets import CELLS, add_setup, noise, write_xml

import bigdataviewer as bdv
from bigdataviewer.spimdata import Partition, hdf5_loader

SHAPE = (16, 16, 16)
CHANGED = r"\.h5.* was (changed|replaced) after it was opened; open the dataset again"


def voxels(timepoint, version=0):
    return noise(SHAPE, "i2", [timepoint, version])


def write(folder, version=0, *, partitioned=False, count=2, **options):
    """In place, as h5py does: the files keep their inodes."""
    folder.mkdir(exist_ok=True)
    names = [f"a-{t}.h5" if partitioned else "a.h5" for t in range(count)]
    for name in {"a.h5", *names}:
        with h5py.File(folder / name, "w") as file:
            add_setup(file)
    for timepoint, name in enumerate(names):
        with h5py.File(folder / name, "a") as file:
            cells = f"t{timepoint:05d}/s00/0/cells"
            file.create_dataset(cells, data=voxels(timepoint, version), chunks=(4, 16, 16), **options)
    for path in folder.glob("*.h5"):
        os.utime(path, (1e9 + version,) * 2)
    parts = [Partition(folder / name, (t,), (0,)) for t, name in enumerate(names) if partitioned]
    return write_xml(folder / "a.xml", hdf5_loader(folder / "a.h5", parts), timepoints=range(count))


def replace_all(folder, **options):
    write(folder / "new", 1, **options)
    for path in (folder / "new").glob("*.h5"):
        os.replace(path, folder / path.name)


@pytest.mark.parametrize("partitioned", [False, True])
@pytest.mark.parametrize("change", [replace_all, lambda folder, **options: write(folder, 1, **options)])
def test_every_way_to_the_new_voxels_is_refused(tmp_path, change, partitioned):
    with bdv.open(write(tmp_path, partitioned=partitioned)) as ds, bdv.open(ds.location) as unread:
        first = ds.view(timepoint=0)
        first[0].load()
        movie, sent = ds.to_xarray(), pickle.dumps(first)
        change(tmp_path, partitioned=partitioned)
        assert np.array_equal(first[1], voxels(0)[1])
        for read in (first[-1].load, movie[1].load, pickle.loads(sent).load, unread.view):
            with pytest.raises(bdv.BigDataViewerError, match=CHANGED):
                read()
    with bdv.open(ds.location) as again:
        assert np.array_equal(pickle.loads(pickle.dumps(again.view())), voxels(0, 1))


def test_a_file_that_is_written_anew_and_larger(tmp_path):
    with bdv.open(write(tmp_path)) as ds:
        ds.view(timepoint=0).load()
        write(tmp_path, 1, count=3)
        with pytest.raises(bdv.BigDataViewerError, match=CHANGED):
            ds.view(timepoint=1)


@pytest.mark.parametrize("version", [0, 1])
def test_a_worker_tells_growth_from_a_larger_rewrite(tmp_path, version):
    with bdv.open(write(tmp_path, count=8)) as ds:
        sent = pickle.dumps(ds.view())
    write(tmp_path, version, count=9)
    if version:
        with pytest.raises(bdv.BigDataViewerError, match=CHANGED):
            pickle.loads(sent).load()
    else:
        assert np.array_equal(pickle.loads(sent), voxels(0))


@pytest.mark.parametrize(
    ("first", "then", "same"),
    [
        (11_123_456_789, 11_123_456_700, True),
        (11_123_456_700, 11_000_000_000, True),
        (11_123_456_700, 12_000_000_000, True),
        (11_000_000_000, 12_000_000_000, False),
        (11_990_000_000, 12_000_000_000, False),
        (11_123_456_700, 11_123_457_700, False),
        (11_123_456_700, 13_000_000_000, False),
    ],
)
def test_a_share_may_round_times(tmp_path, first, then, same):
    path = write(tmp_path)
    os.utime(tmp_path / "a.h5", ns=(10**18 + first,) * 2)
    with bdv.open(path) as ds:
        views = ds.view(), pickle.loads(pickle.dumps(ds.view()))
        os.utime(tmp_path / "a.h5", ns=(10**18 + then,) * 2)
        for view in views:
            with nullcontext() if same else pytest.raises(bdv.BigDataViewerError, match=CHANGED):
                assert np.array_equal(view.values, voxels(0))


@pytest.mark.parametrize("options", [{}, {"compression": 1}])
def test_planes_that_are_edited(tmp_path, options):
    with bdv.open(write(tmp_path, **options)) as ds:
        view = ds.view()
        for z in (0, 4, 12):
            view[z].load()
        with h5py.File(tmp_path / "a.h5", "a") as file:
            file[CELLS][4:12] = np.random.default_rng(0).integers(0, 2**15, (8, 16, 16))
        with pytest.raises(bdv.BigDataViewerError, match=CHANGED):
            view.load()


def test_one_untouched_partition_that_is_replaced_spares_the_others(tmp_path):
    with bdv.open(write(tmp_path, partitioned=True)) as ds:
        write(tmp_path / "new", 1, partitioned=True)
        shutil.copyfile(tmp_path / "new/a-1.h5", tmp_path / "a-1.h5")
        assert np.array_equal(ds.view(timepoint=0), voxels(0))
        with pytest.raises(bdv.BigDataViewerError, match=CHANGED):
            ds.view(timepoint=1)


def test_a_file_may_grow_and_a_partition_may_arrive(tmp_path):
    xml = write(tmp_path, partitioned=True)
    os.rename(tmp_path / "a-1.h5", tmp_path / "late")
    with bdv.open(xml) as ds:
        view = ds.view(timepoint=0)
        view[0].load()
        with h5py.File(tmp_path / "a-0.h5", "a") as file:
            file["t00009/s00/0/cells"] = voxels(9)
        os.rename(tmp_path / "late", tmp_path / "a-1.h5")
        assert np.array_equal(ds.to_xarray()[:, 0], [voxels(0), voxels(1)])


@pytest.mark.parametrize("run", ["1", "2"])
def test_the_master_file_of_a_recording_is_replaced_only_within_its_run(tmp_path, run):
    xml = write(tmp_path, partitioned=True)
    xml.write_text(xml.read_text().replace("<ImageLoader", '<ImageLoader run="1"'))
    with bdv.open(xml) as ds:
        os.replace(shutil.copyfile(tmp_path / "a.h5", tmp_path / "next"), tmp_path / "a.h5")
        xml.write_text(re.sub('run="1"', f'run="{run}"', xml.read_text()))
        if run == "1":
            assert np.array_equal(ds.view(timepoint=1), voxels(1))
        else:
            with pytest.raises(bdv.BigDataViewerError, match=CHANGED):
                ds.view()


def test_refresh_takes_in_new_views_and_refuses_new_voxels(tmp_path):
    xml = write(tmp_path, partitioned=True)
    complete = xml.read_text()
    xml.write_text(complete.replace("<last>1<", "<last>0<"))
    with bdv.open(xml) as ds:
        source, early = ds.source(0), pickle.loads(pickle.dumps(ds.view())).load()
        ds.rename_setup("mine", setup=0)
        assert ds.refresh() == []
        xml.write_text(complete + "\n")
        assert ds.refresh() == [(1, 0)] and ds.refresh() == []
        assert ds.source(0) is source and source.is_present(1) and source.name == "mine"
        assert np.array_equal(early, voxels(0)) and np.array_equal(ds.view(timepoint=1), voxels(1))
        ds.save()
        write(tmp_path, 1, partitioned=True, count=3)
        with pytest.raises(bdv.BigDataViewerError, match=CHANGED):
            ds.refresh()


def test_an_image_file_that_is_rewritten(tmp_path):
    np.save(path := tmp_path / "a.npy", np.stack([voxels(0), voxels(1)]))
    os.utime(path, (1e9, 1e9))
    with bdv.open(path, axes="tzyx") as ds:
        ds.view(timepoint=0).load()
        np.load(path, mmap_mode="r+")[...] = 0
        with pytest.raises(bdv.BigDataViewerError, match="changed"):
            ds.view(timepoint=1).load()


def test_a_worker_notices_that_one_of_a_list_of_files_was_rewritten(tmp_path):
    paths = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for version, path in enumerate(paths):
        np.save(path, voxels(version))
        os.utime(path, (1e9, 1e9))
    with bdv.open(paths) as ds:
        sent = pickle.dumps(ds.view(setup=1))
    assert np.array_equal(pickle.loads(sent), voxels(1))
    gc.collect()
    np.save(paths[1], voxels(2))
    with pytest.raises(bdv.BigDataViewerError, match="A listed file was changed"):
        pickle.loads(sent).load()

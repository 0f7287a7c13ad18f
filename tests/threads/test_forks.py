import multiprocessing
import threading

import numpy as np
import pytest
from memory_volume import MemoryVolume
from stored_datasets import noise, write_hdf5

import bigdataviewer as bdv
from bigdataviewer.cache import CachedVolume, CellCache

pytestmark = [
    pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]

DATA = noise((16, 48, 48))


def succeeds_in_a_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(120)
    child.kill()
    return child.exitcode == 0


@pytest.mark.parametrize("compression", [1, "lzf"])
def test_a_child_reads_and_draws_while_threads_of_its_parent_do(tmp_path, compression):
    ds = bdv.open(write_hdf5(tmp_path, DATA, chunks=(4, 16, 16), compression=compression), cache_bytes=30_000)
    view, stop = ds.view(), threading.Event()
    picture = bdv.render(ds, size=(64, 64), ranges=[(0, 120)])

    def work():
        ds.levels()[0].volume.request(np.arange(4))
        assert np.array_equal(view, DATA)
        assert np.array_equal(bdv.render(ds, size=(64, 64), ranges=[(0, 120)]), picture)
        with bdv.open(ds.location) as again:
            assert np.array_equal(again.view()[3], DATA[3])

    def keep_working():
        while not stop.is_set():
            work()

    work()
    thread = threading.Thread(target=keep_working)
    thread.start()
    try:
        assert all(succeeds_in_a_child(lambda: (work(), ds.close())) for _ in range(8))
    finally:
        stop.set()
        thread.join()


def test_a_child_keeps_an_idle_cache_and_does_not_wait_for_its_parents_loads():
    backend = MemoryVolume(DATA, (8, 48, 48))
    volume = CachedVolume(backend, CellCache(2**20))
    volume.read((0, 0, 0), (1, 1, 1))
    assert succeeds_in_a_child(lambda: np.testing.assert_equal(volume.peek((1, 2, 3)), DATA[1, 2, 3]))
    begun, go_on = threading.Event(), threading.Event()
    backend.before_load = lambda *_: (begun.set(), go_on.wait(200))
    volume.request(np.array([1]))
    begun.wait()
    backend.before_load = None
    try:
        assert succeeds_in_a_child(lambda: np.testing.assert_equal(volume.read((0, 0, 0), DATA.shape), DATA))
    finally:
        go_on.set()

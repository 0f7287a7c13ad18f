import ctypes
import gc
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from memory_volume import MemoryVolume
from waiting import eventually

from bigdataviewer import BigDataViewerError
from bigdataviewer.cache import CachedVolume, CellCache, passing_through, pinned_together
from bigdataviewer.cache.slots import RECORD_BYTES

COST = 64 + RECORD_BYTES


def noise(shape, dtype=np.uint16, seed=0):
    return np.random.default_rng(seed).integers(1, 250, shape).astype(dtype)


def row_of_cells(count, cache, width=64, **options):
    backend = MemoryVolume(noise((1, 1, count * width), np.uint8), (1, 1, width), **options)
    return backend, CachedVolume(backend, cache)


def touch(volume, index):
    with volume.pinned(np.array([index])):
        pass


def held(volume):
    with volume.pinned_if_ready(np.arange(np.prod(volume.grid_shape))) as addresses:
        return np.flatnonzero(addresses).tolist()


@given(seed=st.integers(0, 2**32), limit=st.integers(1, 40_000))
def test_concurrent_readers_get_right_voxels_from_a_tiny_cache(seed, limit):
    random = np.random.default_rng(seed)
    cache = CellCache(limit)
    arrays = [noise(random.integers(1, 24, 3), dtype, seed) for dtype in ("u1", "u2", "f8")]
    volumes = [CachedVolume(MemoryVolume(array, random.integers(2, 9, 3)), cache) for array in arrays]

    def read(reader):
        own = np.random.default_rng([seed, reader])
        for which in own.integers(0, 3, 6):
            start = own.integers(0, arrays[which].shape)
            stop = own.integers(start, arrays[which].shape, endpoint=True)
            volumes[which].request(np.array([0]))
            expected = arrays[which][tuple(map(slice, start, stop))]
            np.testing.assert_array_equal(volumes[which].read(start, stop), expected)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(read, range(4)))
    cache.fetchers.stop()
    assert cache.used_bytes <= cache.reserved_bytes <= limit
    cache.close()
    assert cache.reserved_bytes == 0


def test_least_recently_used_goes_first():
    _, volume = row_of_cells(8, CellCache(4 * COST))
    for index in (0, 1, 2, 3, 0, 4, 2, 5):
        touch(volume, index)
    assert held(volume) == [0, 2, 4, 5]


def test_recent_cells_survive_when_another_cell_size_takes_the_memory():
    cache = CellCache(512 * COST)
    backend, small = row_of_cells(512, cache)
    _, large = row_of_cells(100, cache, width=4 * COST - RECORD_BYTES)
    small.read((0, 0, 0), small.shape)
    recent = list(range(0, 512, 8))  # some in every slab
    for index in recent:
        touch(small, index)
    large.read((0, 0, 0), large.shape)
    assert set(recent) <= set(held(small))
    assert len(held(large)) == 100
    assert cache.reserved_bytes <= cache.limit_bytes
    assert [small.peek((0, 0, 64 * i)) for i in recent] == backend.array[0, 0, ::512].tolist()


def test_pinned_cells_are_not_evicted():
    backend, volume = row_of_cells(8, CellCache(2 * COST))
    with volume.pinned(np.array([0])):
        volume.read((0, 0, 64), volume.shape)
        assert volume.peek((0, 0, 5)) == backend.array[0, 0, 5]
    assert backend.loaded.count((0, 0, 0)) == 1


def test_one_load_per_cell_however_many_ask():
    backend, volume = row_of_cells(20, CellCache(2**20), before_load=lambda *_: time.sleep(0.002))
    volume.request(np.arange(20))
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: volume.read((0, 0, 0), volume.shape), range(8)))
    assert all((result == backend.array).all() for result in results)
    assert len(backend.loaded) == volume.loads == 20


def test_a_failed_load_is_an_error_and_is_tried_again():
    def fail(_, position):
        if position == (0, 0, 2):
            raise OSError("bad sector")

    backend, volume = row_of_cells(4, CellCache(2**20), name="disk.h5", before_load=fail)
    for _ in range(2):
        with pytest.raises(BigDataViewerError, match=r"disk\.h5.*bad sector"):
            volume.read((0, 0, 0), volume.shape)
    backend.before_load = None
    np.testing.assert_array_equal(volume.read((0, 0, 0), volume.shape), backend.array)


def test_a_background_failure_spares_the_rest_of_its_batch():
    def fail(_, position):
        if position == (0, 0, 5):
            raise BigDataViewerError("chunk 5 is damaged")

    _, volume = row_of_cells(8, CellCache(2**20), before_load=fail, threads=1)
    volume.request(np.arange(8))
    eventually(lambda: len(held(volume)) == 7 and volume.failures(np.arange(8)))
    assert {i: f.message for i, f in volume.failures(np.arange(8)).items()} == {5: "chunk 5 is damaged"}
    assert volume.peek((0, 0, 5 * 64)) is None


def test_coarse_before_fine_and_this_frame_before_earlier_ones():
    started, gate = threading.Event(), threading.Event()
    cache = CellCache(2**20)
    backend, volume = row_of_cells(
        6, cache, threads=1, batch=1, before_load=lambda *_: (started.set(), gate.wait())
    )
    volume.request(np.array([0]))
    started.wait()
    volume.request(np.array([1]), priority=0)
    cache.fetchers.new_frame()
    volume.request(np.array([2, 3]), priority=2)
    volume.request(np.array([4, 5]), priority=1)
    gate.set()
    eventually(lambda: len(backend.loaded) == 6)
    assert [x for _, _, x in backend.loaded] == [0, 4, 5, 2, 3, 1]


def test_released_and_collected_volumes_give_their_memory_back():
    cache = CellCache(2**20)
    first, second, third = (row_of_cells(4, cache)[1] for _ in range(3))
    touch(first, 0)
    touch(second, 0)
    first.release()
    assert cache.used_bytes == 64
    del second
    gc.collect()
    touch(third, 0)
    assert cache.used_bytes == 64


def test_volumes_of_several_caches_are_pinned_together():
    (one, first), (two, second) = (row_of_cells(4, CellCache(COST)) for _ in range(2))
    touch(first, 1)
    touch(second, 2)
    with pinned_together([first, second, first, first], np.array([0, 1, 2, 1]), [2, 1, 0, 1]) as addresses:
        first.read((0, 0, 128), first.shape)
        assert addresses[0] == 0 and addresses[1] == addresses[3]
        assert ctypes.string_at(int(addresses[1]), 64) == one.array[0, 0, 64:128].tobytes()
        assert ctypes.string_at(int(addresses[2]), 64) == two.array[0, 0, 128:192].tobytes()


def test_a_passing_read_keeps_only_what_was_there():
    backend, volume = row_of_cells(8, CellCache(2**20))
    touch(volume, 3)
    with passing_through():
        np.testing.assert_array_equal(volume.read((0, 0, 0), volume.shape), backend.array)
    assert held(volume) == [3] and volume.cache.used_bytes == 64


def test_a_large_read_is_kept_once_it_is_repeated(monkeypatch):
    monkeypatch.setattr("bigdataviewer.cache.volume._BULK_BYTES", 1000)
    backend, volume = row_of_cells(20, CellCache(2**20))
    for kept in (0, 20, 20):
        np.testing.assert_array_equal(volume.read((0, 0, 0), volume.shape), backend.array)
        assert len(held(volume)) == kept
    assert volume.loads == 40


def test_bookkeeping_for_tiny_cells_follows_the_work_and_the_limit(monkeypatch):
    monkeypatch.setattr("bigdataviewer.cache.volume._CHUNKS_AT_ONCE", 1000)
    backend = MemoryVolume(noise((20, 30, 40), np.uint8), (1, 1, 1))
    backend.load = lambda positions, cells: [
        c.fill(backend.array[at]) for at, c in zip(positions, cells, strict=True)
    ]
    roomy, tight = (CachedVolume(backend, CellCache(limit)) for limit in (2**34, 2**19))
    tight.read((0, 0, 0), (1, 1, 1))
    for volume, stop in ((roomy, (2, 3, 4)), (tight, tight.shape)):
        tracemalloc.start()
        result = volume.read((1, 2, 3), stop)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_array_equal(result, backend.array[tuple(map(slice, (1, 2, 3), stop))])
        assert peak < 2**21


def test_huge_chunks_are_loaded_one_at_a_time_when_memory_is_short():
    running, most = [], []

    def load(positions, cells):
        running.append(1)
        time.sleep(0.01)
        most.append(len(running))
        running.pop()

    backend = SimpleNamespace(
        name="", shape=(4096, 1, 1), chunk_shape=(512,) * 3, dtype="u1", threads=8, load=load
    )
    CachedVolume(backend, CellCache(2**20)).read((0, 0, 0), backend.shape)
    assert most == [1] * 8


def test_the_default_limit_follows_the_usable_memory(monkeypatch):
    monkeypatch.setattr("bigdataviewer.cache.cells.usable_memory", lambda: 2**34)
    _, volume = row_of_cells(200, CellCache(), width=2**18)
    monkeypatch.setattr("bigdataviewer.cache.cells.usable_memory", lambda: 2**24)
    volume.read((0, 0, 0), volume.shape)
    assert volume.cache.reserved_bytes <= volume.cache.limit_bytes == 2**22


def test_a_box_outside_the_volume_is_refused():
    _, volume = row_of_cells(2, CellCache(1000))
    with pytest.raises(BigDataViewerError, match="not within"):
        volume.read((0, 0, 0), (1, 1, 129))


@pytest.mark.parametrize("limit", [0, -1, "1GB", float("nan")])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(BigDataViewerError, match="positive number of bytes"):
        CellCache(limit)

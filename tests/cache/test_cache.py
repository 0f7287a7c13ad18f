import gc
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from memory_volume import MemoryVolume
from waiting import eventually

from bigdataviewer import BigDataViewerError
from bigdataviewer.cache import CachedVolume, CellCache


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


@given(seed=st.integers(0, 2**32), limit=st.integers(1, 20_000))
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
    _, volume = row_of_cells(8, CellCache(4 * 64))
    for index in (0, 1, 2, 3, 0, 4, 2, 5):
        touch(volume, index)
    assert held(volume) == [0, 2, 4, 5]


def test_recent_cells_survive_when_another_cell_size_takes_the_memory():
    cache = CellCache(512 * 64)
    backend, small = row_of_cells(512, cache)
    _, large = row_of_cells(100, cache, width=256)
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
    backend, volume = row_of_cells(8, CellCache(2 * 64))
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


def test_a_box_outside_the_volume_is_refused():
    _, volume = row_of_cells(2, CellCache(1000))
    with pytest.raises(BigDataViewerError, match="not within"):
        volume.read((0, 0, 0), (1, 1, 129))


@pytest.mark.parametrize("limit", [0, -1, "1GB", float("nan")])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(BigDataViewerError, match="positive number of bytes"):
        CellCache(limit)

import pytest
from chunked_stores import loopback_only  # noqa: F401

from bigdataviewer.backends.chunked.array import ArrayVolume
from bigdataviewer.backends.chunked.nodes import node_at
from bigdataviewer.backends.chunked.stores import Place, place_at
from bigdataviewer.cache import CachedVolume, CellCache


@pytest.fixture
def volume_at():
    """Open the 3D array at a path, a URL or a place."""
    cache = CellCache(2**24)

    def open_volume(where, axes=(0, 1, 2), index=None):
        array = node_at(where if isinstance(where, Place) else place_at(where)).array()
        return CachedVolume(ArrayVolume(array, str(array.place), axes, index), cache)

    yield open_volume
    cache.close()


@pytest.fixture
def read_array(volume_at):
    def read(*arguments):
        volume = volume_at(*arguments)
        return volume.read((0, 0, 0), volume.shape)

    return read

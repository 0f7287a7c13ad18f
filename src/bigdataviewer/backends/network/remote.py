"""`bdv.remote`: the client of BigDataServer and of `bdv serve`."""

import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import takewhile
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.network.hosts import host_of
from bigdataviewer.backends.network.http_client import THREADS, HttpClient, Reply, StatusError
from bigdataviewer.backends.network.http_json import MAX_JSON_BYTES
from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.backends.network.remote_protocol import BATCH_HEADER, Grid, Metadata
from bigdataviewer.cache import ChunkedVolume, Voxels
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Int3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, values
from bigdataviewer.spimdata.document import MAX_XML_BYTES

_BATCH_BYTES = 4 * 2**20
_BATCH_THREADS = 4


def fetch_xml(url: str) -> bytes:
    url = without_login(url)
    reply = _fetch(url)
    if reply.body[:100].lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise BigDataViewerError(
            f"{url} is a web page, not a dataset. A server has each dataset at http://HOST:PORT/NAME/"
        )
    return bytes(reply.body)


def fetch_settings(url: str) -> bytes | None:
    """The viewer settings that go with the dataset at `url`, if the server has any."""
    url, mark, query = url.partition("?")
    is_file = url.lower().endswith(".xml")
    address = f"{url[: -len('.xml')]}.settings.xml" if is_file else f"{url.rstrip('/')}/settings"
    try:
        return bytes(_fetch(address + mark + query).body) or None
    except StatusError as error:
        # A bucket that may not be listed answers 403 for what it lacks.
        in_bucket = "x-amz-request-id" in error.headers or not url.lower().startswith("http")
        if error.absent or (error.status == 403 and in_bucket):
            return None
        raise


def _fetch(url: str) -> Reply:
    if url.lower().startswith("http"):
        with closing(HttpClient()) as client:
            return client.get(url, MAX_XML_BYTES)
    host, key = host_of(url)
    with closing(host):
        return host.get(key, MAX_XML_BYTES, {})


class RemoteLoader:
    def __init__(self, data: SpimData) -> None:
        self._url = without_login(values.text(data.loader, "baseUrl"))
        self._client = HttpClient()
        self._described: tuple[Metadata, int] | None = None

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[ChunkedVolume]]:
        metadata, max_cells = self._described = self._described or self._describe()
        if (timepoint, setup, 0) not in metadata.grids:
            raise MissingViewError(f"{self._url} has no pixels for timepoint {timepoint}, setup {setup}")
        pyramid = metadata.pyramids[setup]
        keys = ((timepoint, setup, level) for level in range(len(pyramid.levels)))
        return [
            Level(
                _RemoteVolume(self._client, self._url, key, metadata.grids[key], pyramid.dtype, max_cells),
                mipmap.factors_xyz,
                mipmap.offset_xyz,
            )
            for key, mipmap in zip(takewhile(metadata.grids.__contains__, keys), pyramid.levels, strict=False)
        ]

    def close(self) -> None:
        self._client.close()

    def _describe(self) -> tuple[Metadata, int]:
        """Not done on construction, so that `close` can interrupt it."""
        url = f"{self._url}?p=init"
        reply = self._client.get(url, MAX_JSON_BYTES)
        offered = reply.headers.get(BATCH_HEADER, "")
        return Metadata.parse(reply.body, url), int(offered[:4]) if offered.isdecimal() else 1


class _RemoteVolume:
    def __init__(
        self, client: HttpClient, url: str, key: Int3, grid: Grid, dtype: np.dtype[Any], max_cells: int
    ) -> None:
        self.name = "{}, timepoint {}, setup {}, level {}".format(url, *key)
        self.shape, self.chunk_shape, self.dtype = grid.shape, grid.chunk_shape, dtype
        self._batched = max_cells > 1
        self.threads = _BATCH_THREADS if self._batched else THREADS
        self.batch = max(1, min(max_cells, _BATCH_BYTES // (dtype.itemsize * math.prod(grid.chunk_shape))))
        self._client, self._url, self._key, self._grid = client, url, key, grid

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        table = np.array(positions, np.int64)
        indices, extents = self._grid.indices(table), self._grid.extents(table)
        if self._batched:
            level = _joined([*self._key, *self._grid.grid_numbers()], "/")
            try:
                self._fill(f"cells/{level}/{_joined(indices, ',')}", "<", extents, cells)
                return
            except StatusError as error:
                if not error.absent:
                    raise
        for i, index in enumerate(indices):
            numbers = _joined([index, *self._key, *self._grid.cell_numbers(table[i])], "/")
            self._fill(f"cell/{numbers}", ">", extents[i : i + 1], cells[i : i + 1])
        self._batched = False  # Java's server may have taken the place of ours

    def _fill(
        self, query: str, byte_order: Literal["<", ">"], extents: NDArray[np.int64], cells: Sequence[Voxels]
    ) -> None:
        size = self.dtype.itemsize * int(extents.prod(axis=1).sum())
        body = self._client.get(f"{self._url}?p={query}", size, exact=True).body
        dtype, offset = self.dtype.newbyteorder(byte_order), 0
        for (depth, height, width), cell in zip(extents.tolist(), cells, strict=True):
            voxels: Voxels = np.ndarray((depth, height, width), dtype, body, offset)
            cell[:depth, :height, :width] = voxels
            offset += voxels.nbytes


def _joined(numbers: Iterable[int], separator: str) -> str:
    return separator.join(map(str, numbers))

"""Requests for cells, and their replies, which stream straight from the cache."""

import ctypes
import logging
import math
import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse, Response
from starlette.types import Receive, Scope, Send

from bigdataviewer.backends.network.remote_protocol import Grid
from bigdataviewer.cache import CachedVolume, Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.server.pinning import Pinner
from bigdataviewer.server.published import Published
from bigdataviewer.server.volumes import served_type

MAX_CELLS = 512
UNREADABLE = PlainTextResponse("The data cannot be read; see the server's log", 500)

_MAX_BATCH_BYTES = 16 * 2**20
_NUMBER = "[0-9]{1,18}"
_ONE = re.compile(rf"cell((?:/{_NUMBER}){{4}}(?:(?:/{_NUMBER}){{6}})?)")
_SEVERAL = re.compile(rf"cells((?:/{_NUMBER}){{9}})/({_NUMBER}(?:,{_NUMBER}){{0,{MAX_CELLS - 1}}})")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Order:
    volume: CachedVolume
    grid: Grid
    indices: list[int]
    byte_order: Literal["<", ">"]


def cell_reply(dataset: Published, query: str) -> Response:
    """Answer `cell/…` or `cells/…`. Sizes come from the dataset; those in the request are only compared."""
    if match := _ONE.fullmatch(query):
        index, *numbers = map(int, match[1][1:].split("/"))
        order = _order(dataset, numbers, [index], ">")
        fits = not numbers[3:] or numbers[3:] == order.grid.cell_numbers(order.grid.positions([index])[0])
    elif match := _SEVERAL.fullmatch(query):
        numbers = list(map(int, match[1][1:].split("/")))
        order = _order(dataset, numbers, list(map(int, match[2].split(","))), "<")
        fits = numbers[3:] == order.grid.grid_numbers()
    else:
        raise HTTPException(400, "The parameter p must be init, cell/… or cells/…, with whole numbers")
    if not fits:
        raise HTTPException(400, "The sizes in the request are not those of the dataset; open it again")
    return _CellResponse(order, dataset.pinner)


def _order(
    dataset: Published, numbers: list[int], indices: list[int], byte_order: Literal["<", ">"]
) -> _Order:
    key = numbers[0], numbers[1], numbers[2]
    if key not in dataset.volumes:
        raise HTTPException(404, "There is no data for this timepoint, setup and level")
    grid = dataset.metadata.grids[key]
    if max(indices) >= math.prod(grid.counts):
        raise HTTPException(404, "The level has no such cell")
    if len(set(indices)) < len(indices):
        raise HTTPException(400, "A cell is listed twice")
    if len(indices) > 1 and len(indices) * 2 * math.prod(grid.chunk_shape) > _MAX_BATCH_BYTES:
        raise HTTPException(400, "Ask for fewer cells at once")
    return _Order(dataset.volumes[key], grid, indices, byte_order)


class _CellResponse(Response):
    """Has cells loaded into the cache, and copies them out one by one as the client reads."""

    def __init__(self, order: _Order, pinner: Pinner) -> None:
        self._order, self._pinner = order, pinner
        extents = order.grid.extents(order.grid.positions(order.indices))
        self._extents = extents.tolist()
        length = 2 * extents.prod(axis=1).sum()
        super().__init__(headers={"Content-Length": str(length)}, media_type="application/octet-stream")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        volume, indices = self._order.volume, self._order.indices
        dtype = served_type(volume).newbyteorder(self._order.byte_order)
        sent = 0
        try:
            while sent < len(indices):
                async with self._pinner.leading(volume, indices[sent:]) as addresses:
                    if not sent:
                        await send(
                            {"type": "http.response.start", "status": 200, "headers": self.raw_headers}
                        )
                    for address in addresses:
                        body = _copy(volume, address, self._extents[sent], dtype)
                        sent += 1
                        await send(
                            {"type": "http.response.body", "body": body, "more_body": sent < len(indices)}
                        )
        except BigDataViewerError as error:
            _log.error("%s", error)  # names files, so the client does not get it
            if not sent:  # otherwise the reply stays short, which the client notices
                await UNREADABLE(scope, receive, send)


def _copy(volume: CachedVolume, address: int, extent: list[int], dtype: np.dtype[Any]) -> bytes:
    depth, height, width = extent
    if dtype == volume.dtype and (depth, height, width) == volume.chunk_shape:
        return ctypes.string_at(address, volume.cell_bytes)
    memory = memoryview((ctypes.c_char * volume.cell_bytes).from_address(address))
    cell: Voxels = np.ndarray(volume.chunk_shape, volume.dtype, memory)
    return cell[:depth, :height, :width].astype(dtype, copy=False).tobytes()

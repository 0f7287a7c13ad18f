"""`openconnectome`: zlib-compressed cutouts of an 8-bit volume."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigdataviewer.backends.network.http_client import THREADS, HttpClient, StatusError
from bigdataviewer.backends.network.http_json import (
    MAX_JSON_BYTES,
    numbers,
    reading_json,
    shape_zyx,
    whole_numbers,
)
from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.cache import ChunkedVolume, Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, values

_INFO_PAUSES = (0.1,) * 19  # seconds; the service was known to fail this request at random
_LISTED_TOKENS = 20


@dataclass(frozen=True)
class _Resolution:
    number: int
    size_xyz: list[int]
    scale_xyz: list[float]
    z_origin: int


class OpenConnectomeLoader:
    def __init__(self, data: SpimData) -> None:
        self._base_url = without_login(values.text(data.loader, "baseUrl")).rstrip("/")
        self._token = values.text(data.loader, "token")
        self._mode = values.optional_text(data.loader, "mode")
        self._client = HttpClient()
        self._levels: list[Level[ChunkedVolume]] = []

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[ChunkedVolume]]:
        self._levels = self._levels or self._describe()
        return self._levels

    def close(self) -> None:
        self._client.close()

    def _describe(self) -> list[Level[ChunkedVolume]]:
        url = f"{self._base_url}/{self._token}/info/"
        try:
            content = self._client.get(url, MAX_JSON_BYTES, pauses=_INFO_PAUSES).body
        except StatusError as error:
            if error.absent and (tokens := self._public_tokens()):
                raise BigDataViewerError(f"{error}. Its public tokens are {tokens}") from error
            raise
        with reading_json(content, url) as document:
            info = document["dataset"]
            layout = _resolutions if "voxelres" in info else _resolutions_of_2014
            levels = [self._level(info, resolution) for resolution in layout(info, self._mode == "neariso")]
            if not levels:
                raise ValueError("it lists no resolution")
            return levels

    def _level(self, info: Any, resolution: _Resolution) -> Level[ChunkedVolume]:
        x, y, z = resolution.scale_xyz
        if min(x, y, z) <= 0:
            raise ValueError(f"the voxel size {resolution.scale_xyz} is not positive")
        volume = _CutoutVolume(
            name=f"{self._base_url}/{self._token}, resolution {resolution.number}",
            shape=shape_zyx(resolution.size_xyz),
            chunk_shape=shape_zyx(info["cube_dimension"][str(resolution.number)]),
            client=self._client,
            prefix=f"{self._base_url}/{self._token}/zip/{resolution.number}/",
            suffix=f"/{self._mode}/" if self._mode else "/",
            z_origin=resolution.z_origin,
        )
        return Level(volume, (x, y, z), ((1 - x) / 2, (1 - y) / 2, (z - 1) / 2))  # the signs are Java's

    def _public_tokens(self) -> str:
        """For a message; empty if the server does not tell."""
        url = f"{self._base_url}/public_tokens/"
        try:
            with reading_json(self._client.get(url, MAX_JSON_BYTES, pauses=()).body, url) as tokens:
                listed = ", ".join(map(values.quoted, tokens[:_LISTED_TOKENS]))
                return listed + ", …" * (len(tokens) > _LISTED_TOKENS)
        except BigDataViewerError:
            return ""


def _resolutions(info: Any, neariso: bool) -> Iterator[_Resolution]:
    sizes, offsets, scales = (info["neariso_" * neariso + key] for key in ("imagesize", "offset", "voxelres"))
    listed = whole_numbers(info["resolutions"], len(info["resolutions"]))
    first_z = [round(numbers(offsets[str(number)], 3)[2]) for number in listed]
    for number, start in zip(listed, first_z, strict=True):
        x, y, z = whole_numbers(sizes[str(number)], 3)
        yield _Resolution(number, [x, y, z - start], numbers(scales[str(number)], 3), first_z[0])


def _resolutions_of_2014(info: Any, neariso: bool) -> Iterator[_Resolution]:
    sections = whole_numbers(info["slicerange"], 2)
    for number in range(len(info["cube_dimension"])):
        key = str(number)
        start, stop = whole_numbers(info["isotropic_slicerange"][key], 2) if neariso else sections
        z_factors = [info["zscale"]["0"], info["neariso_scaledown"][key]] if neariso else [1, 1]
        size = [*whole_numbers(info["imagesize"][key], 2), stop - start]
        yield _Resolution(
            number, size, [2.0**number, 2.0**number, math.prod(numbers(z_factors, 2))], sections[0]
        )


@dataclass(frozen=True)
class _CutoutVolume:
    name: str
    shape: Int3
    chunk_shape: Int3
    client: HttpClient
    prefix: str
    suffix: str
    z_origin: int

    dtype = np.dtype(np.uint8)
    threads = THREADS
    batch = 1

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        for position, cell in zip(positions, cells, strict=True):
            (z, y, x), filled = chunk_slices(self, position)
            box = f"{x.start},{x.stop}/{y.start},{y.stop}/{z.start + self.z_origin},{z.stop + self.z_origin}"
            target = cell[filled]
            voxels = self._cutout(self.prefix + box + self.suffix, target.size)
            target[...] = np.frombuffer(voxels, np.uint8).reshape(target.shape)

    def _cutout(self, url: str, size: int) -> bytes:
        stream = zlib.decompressobj()
        try:
            voxels = stream.decompress(self.client.get(url, size + size // 4 + 1024).body, size + 1)
        except zlib.error as error:
            raise BigDataViewerError(f"The reply of {url} is not a valid zlib stream: {error}") from error
        if len(voxels) > size or stream.unused_data:
            raise BigDataViewerError(f"The reply of {url} holds more than the {size} voxels asked for")
        if len(voxels) < size or not stream.eof:
            raise BigDataViewerError(f"The reply of {url} is cut short, at {len(voxels)} of {size} voxels")
        return voxels

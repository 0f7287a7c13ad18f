"""`catmaid`: a stack of image tiles, with a pyramid in x and y only."""

import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal, localcontext
from functools import partial
from itertools import count, product
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from bigdataviewer.backends.network.http_client import THREADS, HttpClient, StatusError
from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.cache import RGBA, ChunkedVolume, Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, values
from bigdataviewer.spimdata.document import Element

_MAX_SCALES = 32
_TILE_FORMATS = ("JPEG", "PNG", "TIFF", "GIF", "BMP", "WEBP")
_SPECIFIER = re.compile(r"%(?:([1-9])\$)?(0?)([1-9][0-9]?)?(?:\.([0-9]{1,2}))?(.?)", re.DOTALL)


@dataclass(frozen=True)
class _Stack:
    url_format: str
    tile_width: int
    tile_height: int
    sections: int
    fetch: Callable[[str, int], bytes | None]
    """Takes an address and a byte limit; gives None for an absent tile."""


class CatmaidLoader:
    def __init__(self, data: SpimData) -> None:
        loader = data.loader
        width, height, depth, tile_width, tile_height = (
            _positive(loader, tag) for tag in ("width", "height", "depth", "tileWidth", "tileHeight")
        )
        anisotropy = _resolution(loader, "resZ") / _resolution(loader, "resXY")
        scales = 1 + sum(width >> k > tile_width and height >> k > tile_height for k in range(1, _MAX_SCALES))
        scales = _positive(loader, "numScales", scales)
        if scales > _MAX_SCALES:
            raise values.problem(loader, f"has {scales} scales; the limit is {_MAX_SCALES}")
        if not 1e-9 < anisotropy < 1e9:
            raise values.problem(loader, f"has sections that are {anisotropy:g} pixels thick")
        # A chunk is whole tiles, so that none is fetched twice.
        chunk_shape = (
            _positive(loader, "blockDepth", 1),
            -(-_positive(loader, "blockHeight", 1) // tile_height) * tile_height,
            -(-_positive(loader, "blockWidth", 1) // tile_width) * tile_width,
        )
        self._client = HttpClient()
        url_format = _url_format(loader)
        on_disk = url_format.lower().startswith("file:")
        if on_disk and not isinstance(data.location, Path):
            raise BigDataViewerError(f"{data.location} came from a server, so it cannot point at local files")
        fetch = _read_file if on_disk else partial(_download, self._client)
        stack = _Stack(url_format, tile_width, tile_height, depth, fetch)
        self._levels: list[Level[ChunkedVolume]] = []
        for level in range(scales):
            merged = max(1, math.floor(2**level / anisotropy + 0.5))
            shape = max(1, depth // merged), max(1, height >> level), max(1, width >> level)
            volume = _TileVolume(f"{data.location}, level {level}", shape, chunk_shape, stack, level, merged)
            self._levels.append(Level(volume, (2.0**level, 2.0**level, anisotropy * merged)))

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[ChunkedVolume]]:
        return self._levels

    def close(self) -> None:
        self._client.close()


@dataclass(frozen=True)
class _TileVolume:
    name: str
    shape: Int3
    chunk_shape: Int3
    stack: _Stack
    level: int
    merged: int
    """How many sections are averaged into one slice."""

    dtype = RGBA
    threads = THREADS
    batch = 1

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        width, height = self.stack.tile_width, self.stack.tile_height
        for position, cell in zip(positions, cells, strict=True):
            (zs, ys, xs), _ = chunk_slices(self, position)
            channels = cell.view(np.uint8).reshape(*self.chunk_shape, 4)
            channels[..., 3] = 255
            for z, y, x in product(
                range(zs.start, zs.stop), range(ys.start, ys.stop, height), range(xs.start, xs.stop, width)
            ):
                target = channels[z - zs.start, y - ys.start :, x - xs.start :]
                target[:height, :width, :3] = self._slice(z, y, x)

    def _slice(self, z: int, y: int, x: int) -> NDArray[np.integer]:
        sections = range(z * self.merged, min((z + 1) * self.merged, self.stack.sections))
        if len(sections) == 1:
            return self._tile(sections[0], y, x)
        total = np.zeros((self.stack.tile_height, self.stack.tile_width, 3), np.int64)
        for section in sections:
            total += self._tile(section, y, x)
        return total // len(sections)

    def _tile(self, section: int, y: int, x: int) -> NDArray[np.uint8]:
        """Red, green and blue at the full tile size, black where there is nothing."""
        width, height = self.stack.tile_width, self.stack.tile_height
        arguments = (self.level, 0.5**self.level, x, y, section, width, height, y // height, x // width)
        url = without_login(_java_format(self.stack.url_format, arguments))
        content = self.stack.fetch(url, 2**20 + 8 * width * height)
        tile = np.zeros((height, width, 3), np.uint8)
        if content is not None:
            # Only the last row and column of tiles may be cut.
            least = (width if x + width < self.shape[2] else 1, height if y + height < self.shape[1] else 1)
            pixels = _decode(content, url, least, (width, height))
            tile[: pixels.shape[0], : pixels.shape[1]] = pixels
        return tile


def _decode(content: bytes, url: str, least: tuple[int, int], full: tuple[int, int]) -> NDArray[np.uint8]:
    try:
        with Image.open(io.BytesIO(content), formats=_TILE_FORMATS) as image:
            if not all(low <= size <= high for low, size, high in zip(least, image.size, full, strict=True)):
                raise BigDataViewerError(
                    f"The tile {url} has {image.width}×{image.height} pixels; the XML says {full[0]}×{full[1]}"
                )
            if image.mode.startswith("I;16"):  # Pillow would clip these instead of scaling them
                return np.asarray(np.asarray(image)[..., None] >> 8, np.uint8)
            if image.mode in ("I", "F"):
                raise BigDataViewerError(f"The tile {url} has 32-bit pixels, which are not colours")
            if image.has_transparency_data:
                black = Image.new("RGBA", image.size, "black")
                return np.asarray(Image.alpha_composite(black, image.convert("RGBA")))[..., :3]
            return np.asarray(image.convert("RGB"))
    except UnidentifiedImageError:
        raise BigDataViewerError(f"The tile {url} is not an image") from None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise BigDataViewerError(f"The tile {url} is damaged: {error}") from error


def _download(client: HttpClient, url: str, limit: int) -> bytes | None:
    try:
        return bytes(client.get(url, limit).body)
    except StatusError as error:
        if error.absent:
            return None
        raise


def _read_file(url: str, limit: int) -> bytes | None:
    try:
        with open(url2pathname(urlsplit(url).path), "rb") as file:
            return file.read(limit)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise BigDataViewerError(f"Cannot read {url}: {error.strerror or error}") from error


def _java_format(template: str, arguments: Sequence[float]) -> str:
    """The part of Java's format strings that tile addresses use."""
    unnumbered = count(1)

    def spell(match: re.Match[str]) -> str:
        number, zero, width, precision, kind = match.groups("")
        if match[0] == "%%":
            return "%"
        index = int(number or next(unnumbered)) - 1
        value = arguments[index] if index < len(arguments) else None
        if isinstance(value, float) and kind == "f":
            with localcontext(rounding=ROUND_HALF_UP):  # a float would round 0.0078125 to even
                return format(Decimal(value), f"{zero}{width}.{precision or 6}f")
        if isinstance(value, int) and kind in ("d", "s", "x", "X") and not precision:
            return format(value, f"{zero}{width}{kind.replace('s', 'd')}")
        raise ValueError(match[0])

    return _SPECIFIER.sub(spell, template)


def _url_format(loader: Element) -> str:
    element = values.child(loader, "urlFormat")
    try:
        _java_format(values.text(element), (0, 1.0, 0, 0, 0, 1, 1, 0, 0))
    except ValueError as error:
        raise values.problem(
            element, f"has {values.quoted(str(error))}; use %2$f for the scale, %1$d to %9$d, and %% for %"
        ) from None
    return values.text(element)


def _positive(loader: Element, tag: str, default: int | None = None) -> int:
    if default is not None and values.find(loader, tag) is None:
        return default
    if (number := values.integer(loader, tag)) < 1:
        raise values.problem(values.child(loader, tag), f"is {number}; it must be at least 1")
    return number


def _resolution(loader: Element, tag: str) -> float:
    if not 0 < (number := values.number(loader, tag)) < math.inf:
        raise values.problem(values.child(loader, tag), f"is {number:g}; it must be positive")
    return number

"""Zarr and N5 containers for tests, and servers on loopback that hand them out.

tensorstore is not used here: once it has run in a process, every forked child aborts.
"""

import bz2
import gzip
import json
import lzma
import os
import re
import socket
import struct
import threading
import time
import zlib
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

from bigdataviewer.backends.network import logins

_TYPES = {"t": "time", "c": "channel"}
_N5 = {
    "raw": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": imagecodecs.zstd_encode,
    "blosc": imagecodecs.blosc_encode,
}


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch, tmp_path):
    """No other host can be looked up, and the user's AWS settings and earlier logins do not count."""
    look_up = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        if host != "127.0.0.1":
            pytest.fail(f"the test tried to reach {host}")
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setattr(logins, "_known", {})
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name in ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / name))


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))


def write_group(folder, attributes, version=2):
    if version == 3:
        write_json(
            folder / "zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": {"ome": attributes}}
        )
    else:
        write_json(folder / ".zgroup", {"zarr_format": 2})
        write_json(folder / ".zattrs", attributes)


def write_array(folder, data, chunks, version=2, **options):
    import zarr

    array = zarr.create_array(
        folder,
        shape=data.shape,
        dtype=data.dtype,
        chunks=chunks,
        zarr_format=version,
        overwrite=True,
        **options,
    )
    array[...] = data
    return array


def write_image(
    folder, data, axes=None, *, version=2, paths=("0", "1"), shards=False, origin=None, **attributes
):
    """An OME-Zarr image with voxels of 0.3 × 0.3 × 2 µm. Each level has every other column of the one before."""
    axes, datasets = axes or "tczyx"[-data.ndim :], []
    for level, path in enumerate(paths):
        pick = tuple(slice(None, None, 2**level if axis == "x" else 1) for axis in axes)
        chunks = tuple({"z": 2, "y": 4, "x": 4}.get(axis, 1) for axis in axes)
        layout = {"shards": tuple(n if n == 1 else 2 * n for n in chunks)} if shards else {}
        write_array(folder / path, data[pick], chunks, version, **layout)
        scale = [{"z": 2.0, "y": 0.3, "x": 0.3 * 2**level}.get(axis, 1) for axis in axes]
        steps = [{"type": "scale", "scale": scale}]
        if origin:
            steps.append({"type": "translation", "translation": origin})
        datasets.append({"path": path, "coordinateTransformations": steps})
    described = [
        {"name": axis, "type": _TYPES[axis]}
        if axis in _TYPES
        else {"name": axis, "type": "space", "unit": "micrometer"}
        for axis in axes
    ]
    write_group(folder, {"multiscales": [{"axes": described, "datasets": datasets}], **attributes}, version)
    return folder


def write_n5_array(folder, data, chunks, compression=None, *, padded=True, **attributes):
    compression = compression or {"type": "gzip"}
    encode = zlib.compress if compression.get("useZlib") else _N5[compression["type"]]
    described = {"dimensions": data.shape[::-1], "blockSize": chunks[::-1], "dataType": data.dtype.name}
    write_json(folder / "attributes.json", {**described, "compression": compression, **attributes})
    for position in np.ndindex(*(-(-n // size) for n, size in zip(data.shape, chunks, strict=True))):
        block = data[tuple(slice(at * n, (at + 1) * n) for at, n in zip(position, chunks, strict=True))]
        if padded:
            block = np.pad(block, [(0, n - have) for n, have in zip(chunks, block.shape, strict=True)])
        path = folder.joinpath(*map(str, position[::-1]))
        path.parent.mkdir(parents=True, exist_ok=True)
        header = struct.pack(f">HH{data.ndim}I", 0, data.ndim, *block.shape[::-1])
        path.write_bytes(header + encode(block.astype(block.dtype.newbyteorder(">")).tobytes()))


class _Files(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        site = self.server
        site.requests.append((self.path, dict(self.headers)))
        time.sleep(site.delay)
        path = Path(self.translate_path(self.path))
        status = site.refuse(self) or (200 if path.is_file() else site.absent)
        body, headers = b"", {}
        if status == 200:
            body, headers = path.read_bytes(), {"Last-Modified": self.date_time_string(path.stat().st_mtime)}
            if site.ranges and (span := re.fullmatch(r"bytes=(\d*)-(\d+)", self.headers.get("Range", ""))):
                first = int(span[1]) if span[1] else max(0, len(body) - int(span[2]))
                end = min(len(body), int(span[2]) + 1) if span[1] else len(body)
                headers["Content-Range"] = f"bytes {first}-{end - 1}/{len(body)}"
                status, body = 206, body[first:end]
            elif site.gzip:
                body, headers["Content-Encoding"] = gzip.compress(body), "gzip"
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def date_time_string(self, timestamp=None):
        return super().date_time_string(timestamp or time.time() + self.server.ahead)

    def log_message(self, *_):
        pass


class _Site(ThreadingHTTPServer):
    request_queue_size = 128
    block_on_close = False
    ranges, gzip, absent, delay, ahead = True, False, 404, 0, 0

    def server_bind(self):
        self.socket.bind(self.server_address)  # the base class would look up the host's name

    def refuse(self, request):
        """A status to answer with, or None."""


@contextmanager
def serving_files(folder, **options):
    """A web server whose `requests` lists the path and headers of each. The options are `_Site`'s attributes."""
    with _Site(("127.0.0.1", 0), lambda *arguments: _Files(*arguments, directory=folder)) as site:
        vars(site).update(options, requests=[], url=f"http://127.0.0.1:{site.socket.getsockname()[1]}")
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield site
        finally:
            site.shutdown()

"""Zarr and N5: whole levels beside bare tensorstore, a first picture from a slow server, and plates."""

import json
import multiprocessing
import shutil
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import harness
import numpy as np
import tensorstore
from harness import Result

import bigdataviewer as bdv
from bigdataviewer import geometry

DELAY = 0.05
BLOSC = {"cname": "zstd", "clevel": 3}
AXES = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]


def sharded(side):
    blosc = {"name": "blosc", "configuration": {**BLOSC, "shuffle": "shuffle", "typesize": 2}}
    return {
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [4 * side] * 3}},
        "codecs": [
            {"name": "sharding_indexed", "configuration": {"chunk_shape": [side] * 3, "codecs": [blosc]}}
        ],
    }


ARRAYS = {
    "Zarr 2, blosc-zstd": (
        "zarr",
        {"chunks": [64] * 3, "compressor": {"id": "blosc", **BLOSC, "shuffle": 1}},
    ),
    "Zarr 3, sharded": ("zarr3", sharded(64)),
    "N5, gzip": ("n5", {"blockSize": [64] * 3, "compression": {"type": "gzip", "level": 1}}),
    "N5, blosc-zstd": (
        "n5",
        {"blockSize": [64] * 3, "compression": {"type": "blosc", **BLOSC, "shuffle": 1}},
    ),
}


def spec(driver, path):
    return {
        "driver": driver,
        "kvstore": {"driver": "file", "path": str(path)},
        "context": {"file_io_sync": False},
    }


def write(driver, path, metadata, data):
    data = data.T if driver == "n5" else data
    options = {"create": True, "shape": data.shape, "dtype": data.dtype}
    tensorstore.open(spec(driver, path) | {"metadata": metadata}, **options).result()[...] = data


def built(name, build):
    path = harness.folder() / name
    if not path.exists():
        shutil.rmtree(temporary := path.with_suffix(".tmp"), ignore_errors=True)
        build(temporary)
        temporary.rename(path)
    return path


def write_group(folder, attributes):
    folder.mkdir(parents=True, exist_ok=True)
    group = {"zarr_format": 3, "node_type": "group", "attributes": {"ome": {"version": "0.5", **attributes}}}
    (folder / "zarr.json").write_text(json.dumps(group))


def write_image(folder, data, levels):
    datasets = []
    for level in range(levels):
        step = 2**level
        write("zarr3", folder / str(level), sharded(32), data[::step, ::step, ::step])
        datasets.append(
            {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": [step] * 3}]}
        )
    write_group(folder, {"multiscales": [{"axes": AXES, "datasets": datasets}]})


def whole_level(title, driver, metadata):
    name = "".join(filter(str.isalnum, title))
    path = built(name, lambda folder: write(driver, folder, metadata, harness.volume()))

    def ours():
        with bdv.open(path) as ds:
            return ds.view().values

    def peer():
        array = tensorstore.open(spec(driver, path)).result()
        return (array.T if driver == "n5" else array).read().result()

    assert np.array_equal(ours(), peer())
    mine, theirs = (harness.seconds(work, 3, warm_up=False) for work in (ours, peer))
    detail = f"{mine:.2f} s; tensorstore {theirs:.2f} s"
    return Result(f"Whole level, {title}, speed over tensorstore", theirs / mine, detail, at_least=0.9)


class SlowFiles(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        time.sleep(DELAY)
        try:
            with open(self.translate_path(self.path), "rb") as file:
                body, status, headers = file.read(), 200, {}
        except OSError:
            body, status, headers = b"", 404, {}
        if body and "Range" in self.headers:
            first, last = self.headers["Range"].removeprefix("bytes=").split("-")
            first, end = (
                (int(first), min(len(body), int(last) + 1)) if first else (len(body) - int(last), len(body))
            )
            body, status, headers = (
                body[first:end],
                206,
                {"Content-Range": f"bytes {first}-{end - 1}/{len(body)}"},
            )
        self.send_response(status)
        for key, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def serve(folder, ports):
    ThreadingHTTPServer.request_queue_size = 128
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SlowFiles, directory=folder))
    ports.put(server.server_port)
    server.serve_forever()


def first_picture():
    """From the URL to a frame of the whole image, with its contrast chosen."""
    path = built("pyramid.ome.zarr", lambda folder: write_image(folder, harness.volume(), 4))
    whole = geometry.scaling(1 / 8) @ geometry.translation((0, 0, -128))

    def picture(location):
        with bdv.open(location) as ds:
            return np.asarray(bdv.render(ds, whole, size=(128, 128)))

    context = multiprocessing.get_context("spawn")
    server = context.Process(target=serve, args=(path.parent, ports := context.Queue()), daemon=True)
    server.start()
    try:
        url = f"http://127.0.0.1:{ports.get(timeout=120)}/{path.name}"
        assert picture(path).any() and np.array_equal(picture(url), picture(path))
        seconds = harness.seconds(partial(picture, url), warm_up=False)
    finally:
        server.kill()
    detail = f"{seconds * 1000:.0f} ms in all, at {DELAY * 1000:.0f} ms a request"
    return Result(
        "First coarse picture of a sharded OME-Zarr", seconds / DELAY, detail, at_most=10, unit=" round trips"
    )


def write_plate(rows, columns, folder):
    field = built("field.ome.zarr", lambda folder: write_image(folder, harness.blobs((1, 64, 64)), 2))
    rows, columns = "ABCDEFGHIJKLMNOP"[:rows], [str(number + 1) for number in range(columns)]
    wells = [f"{row}/{column}" for row in rows for column in columns]
    for well in wells:
        write_group(folder / well, {"well": {"images": [{"path": "0"}]}})
        shutil.copytree(field, folder / well / "0")
    names = {"rows": [{"name": name} for name in rows], "columns": [{"name": name} for name in columns]}
    write_group(folder, {"plate": {**names, "wells": [{"path": well} for well in wells]}})


def plates():
    def seconds(rows, columns):
        path = built(f"plate-{rows * columns}.ome.zarr", partial(write_plate, rows, columns))

        def work():
            with bdv.open(path) as ds:
                assert len(ds.sources) == rows * columns

        return harness.seconds(work)

    small, large = seconds(8, 12), seconds(16, 24)
    detail = f"384 wells {large * 1000:.0f} ms; 96 wells {small * 1000:.0f} ms"
    return Result(
        "Opening a plate, time per well at 384 over that at 96", large / small / 4, detail, at_most=1.25
    )


def run():
    for title, (driver, metadata) in ARRAYS.items():
        yield whole_level(title, driver, metadata)
    yield first_picture()
    yield plates()


if __name__ == "__main__":
    harness.main(run)

"""OME-Zarr export and the `Writer`, beside the tools that people use for them. All compress 2048² planes."""

import contextlib
import io
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import harness
import numpy as np
import psutil
from harness import Result

import bigdataviewer as bdv

DEPTH, SIDE = 32, 2048
CHUNK = (16, 128, 128)  # z, y, x; our default for such planes
FACTORS = [(2**level,) * 3 for level in range(4)]
FLAT_FACTORS = [(2**level, 2**level, 1) for level in range(4)]  # npy2bdv cannot reduce z plane by plane
BLOSC = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle", "typesize": 2, "blocksize": 2**16}


def planes(depth):
    """The tiles repeat too far apart for any chunk to gain by it."""
    return np.tile(harness.blobs((depth, 512, 512)), (1, 4, 4))


def zarr_levels(path, names="0123"):
    import zarr

    return [zarr.open_array(path / name, mode="r") for name in names]


# Each way of writing gives a function that opens its levels.


def our_export(volume, folder):
    out = bdv.export(volume, folder / "out.ome.zarr", factors_xyz=FACTORS, chunks_xyz=CHUNK[::-1])
    return lambda: zarr_levels(out)


def with_tensorstore(volume, folder):
    import tensorstore as ts

    source, writes = ts.array(volume), []
    for level in range(len(FACTORS)):
        if level:
            source = ts.array(ts.downsample(source, [2, 2, 2], "mean").read().result())
        inner = {"chunk_shape": CHUNK, "codecs": [{"name": "blosc", "configuration": BLOSC}]}
        shard = [min(n, most) for n, most in zip(source.shape, (64, 512, 512), strict=True)]
        metadata = {
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": np.maximum(shard, CHUNK).tolist()},
            },
            "codecs": [{"name": "sharding_indexed", "configuration": inner}],
        }
        spec = {
            "driver": "zarr3",
            "kvstore": {"driver": "file", "path": str(folder / str(level))},
            "metadata": metadata,
        }
        writes.append(ts.open(spec, create=True, dtype=ts.uint16, shape=source.shape).result().write(source))
    for write in writes:
        write.result()
    return lambda: zarr_levels(folder)


def with_ngff_zarr(volume, folder):
    import ngff_zarr as nz
    from zarr.codecs import BloscCodec

    image = nz.to_ngff_image(volume, dims=list("zyx"))
    steps = [dict.fromkeys("zyx", level[0]) for level in FACTORS[1:]]
    scales = nz.to_multiscales(image, steps, nz.Methods.ITKWASM_BIN_SHRINK, chunks=CHUNK, cache=False)
    out = folder / "out.ome.zarr"
    nz.to_ngff_zarr(str(out), scales, version="0.5", chunks_per_shard=4, compressors=[BloscCodec(**BLOSC)])
    return lambda: zarr_levels(out, [dataset.path for dataset in scales.metadata.datasets])


def our_writer(volume, folder, repeats=1, **options):
    with bdv.Writer(folder / "out.xml", **options) as writer:
        stack = writer.add_view((repeats * len(volume), SIDE, SIDE), volume.dtype)
        for z in range(repeats * len(volume)):
            stack.append(volume[z % len(volume)])

    def levels():
        with bdv.open(folder / "out.xml") as ds:
            return [ds.view(level=level).values for level in range(len(ds.levels()))]

    return levels


def with_acquire_zarr(volume, folder):
    import acquire_zarr as aq

    space = aq.DimensionType.SPACE
    dimensions = [
        aq.Dimension(name=name, kind=space, array_size_px=n, chunk_size_px=side, shard_size_chunks=4)
        for name, n, side in zip("zyx", volume.shape, CHUNK, strict=True)
    ]
    blosc = aq.CompressionSettings(
        compressor=aq.Compressor.BLOSC1, codec=aq.CompressionCodec.BLOSC_ZSTD, level=1, shuffle=1
    )
    array = aq.ArraySettings(
        dimensions=dimensions,
        data_type=aq.DataType.UINT16,
        compression=blosc,
        downsampling_method=aq.DownsamplingMethod.MEAN,
        max_levels=len(FACTORS) - 1,
    )
    aq.set_log_level(aq.LogLevel.ERROR)
    stream = aq.ZarrStream(aq.StreamSettings(store_path=str(folder / "out.zarr"), arrays=[array]))
    for plane in volume:
        stream.append(plane)
    stream.close()
    return lambda: zarr_levels(folder / "out.zarr")


def with_npy2bdv(volume, folder):
    import h5py
    import npy2bdv

    steps = [level[::-1] for level in FLAT_FACTORS]
    writer = npy2bdv.BdvWriter(
        str(folder / "out.xml"), steps, ((1, 256, 256),) * len(steps), compression="gzip"
    )
    writer.append_view(None, virtual_stack_dim=volume.shape)
    for z, plane in enumerate(volume):
        writer.append_plane(plane, z)
    writer.write_xml()
    writer.close()

    def levels():
        with h5py.File(folder / "out.h5", "r") as file:
            return [file[f"t00000/s00/{level}/cells"][()].view(np.uint16) for level in range(len(steps))]

    return levels


def seconds(write, volume, repeats):
    """The median. The first result must have the volume's voxels, and its mean at every level."""
    times = []
    for _ in range(repeats):
        with (
            tempfile.TemporaryDirectory(dir=harness.folder()) as folder,
            contextlib.redirect_stdout(io.StringIO()),
        ):
            start = time.perf_counter()
            open_levels = write(volume, Path(folder))
            times.append(time.perf_counter() - start)
            if len(times) == 1:
                finest, *coarser = (np.squeeze(level[...]) for level in open_levels())
                assert np.array_equal(finest, volume) and len(coarser) == len(FACTORS) - 1
                assert all(abs(level.mean() - volume.mean()) < 4 for level in coarser)  # some round down
    return float(np.median(times))


def peak_memory(repeats):
    volume, peak, done = planes(16), 0, threading.Event()

    def watch():
        nonlocal peak
        while not done.wait(0.02):
            peak = max(peak, psutil.Process().memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    with tempfile.TemporaryDirectory(dir=harness.folder()) as folder:
        our_writer(volume, Path(folder), repeats, format="ome-zarr", zarr_version=3, compression="blosc-lz4")
    done.set()
    return peak


def run():
    volume = planes(DEPTH)
    to_zarr = partial(
        our_writer,
        format="ome-zarr",
        zarr_version=3,
        compression="blosc-zstd",
        factors_xyz=FACTORS,
        chunks_xyz=CHUNK[::-1],
    )
    to_hdf5 = partial(our_writer, factors_xyz=FLAT_FACTORS)
    for work, ours, peers in [
        (
            "OME-Zarr export with pyramid",
            our_export,
            [("bare tensorstore", with_tensorstore, 3, 0.9), ("ngff-zarr", with_ngff_zarr, 1, 5)],
        ),
        ("Writer to OME-Zarr", to_zarr, [("acquire-zarr", with_acquire_zarr, 3, 1.5)]),
        ("Writer to HDF5", to_hdf5, [("npy2bdv", with_npy2bdv, 1, 10)]),
    ]:
        own = seconds(ours, volume, 3)
        for name, peer, repeats, target in peers:
            theirs = seconds(peer, volume, repeats)
            yield Result(
                f"{work}, speed over {name}",
                theirs / own,
                f"{own:.2f} s; {name} {theirs:.2f} s",
                at_least=target,
            )
    peaks = []
    for repeats in (8, 80):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            peaks.append(pool.submit(peak_memory, repeats).result() / 1e9)
    detail = f"{peaks[1]:.2f} GB for 1280 planes; {peaks[0]:.2f} GB for 128"
    yield Result("Writer, memory at ten times the planes", peaks[1] / peaks[0], detail, at_most=1.15)


if __name__ == "__main__":
    harness.main(run)

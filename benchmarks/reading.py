"""Reading HDF5 from an empty cache: a whole level beside h5py, and a first frame beside bare inflating."""

import os
from concurrent.futures import ThreadPoolExecutor

import deflate
import h5py
import harness
import numpy as np
from harness import Result

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.files import replacing
from bigdataviewer.spimdata import Setup, SpimData, hdf5_loader
from bigdataviewer.threads import CORES

CELLS = "t00000/s00/0/cells"


def with_java_filters(side):
    """Level 0 of the standard volume as Java stores it: scale-offset, then deflate at level 6."""
    path = harness.folder() / f"java-filters-{side}.xml"
    if not path.exists():
        with replacing(path.with_suffix(".h5")) as temporary, h5py.File(temporary, "w") as file:
            file["s00/resolutions"], file["s00/subdivisions"] = np.ones((1, 3)), np.full((1, 3), side, "i4")
            file["s00"].attrs["dataType"] = "uint16"
            file.create_dataset(
                CELLS, data=harness.volume(), chunks=(side,) * 3, scaleoffset=0, compression=6
            )
        loader = hdf5_loader(path.with_suffix(".h5"))
        SpimData.new(path, setups=[Setup(0)], timepoints=[0], registrations={}, loader=loader).save(path)
    return path


def whole_level(title, path, at_least=None):
    def ours():
        with bdv.open(path) as ds:
            return ds.view(timepoint=0, setup=0).values

    def peer():
        with h5py.File(path.with_suffix(".h5")) as file:
            return file[CELLS][()]

    assert np.array_equal(ours(), peer().view(np.uint16))
    mine, theirs = harness.seconds(ours, 3, warm_up=False), harness.seconds(peer, 1, warm_up=False)
    detail = f"{mine:.2f} s; h5py {theirs:.2f} s"
    return Result(f"Whole level, {title}, speed over h5py", theirs / mine, detail, at_least=at_least)


def touched_chunks(path, transform, size):
    """The file offset and size of each chunk that a pixel of the frame interpolates from."""
    y, x = np.mgrid[: size[1], : size[0]]
    points = geometry.apply(geometry.invert(transform), np.stack([x, y, 0 * x], -1).reshape(-1, 3))
    low = np.floor(points[:, ::-1]).astype(int)
    with h5py.File(path.with_suffix(".h5")) as file:
        cells, places = file[CELLS], {}
        cells.id.chunk_iter(lambda c: places.update({c.chunk_offset: (c.byte_offset, c.size)}))
        touched = np.zeros(np.divide(cells.shape, cells.chunks).astype(int), bool)
        for corner in np.ndindex(2, 2, 2):
            voxels = low + corner
            touched[tuple((voxels[((voxels >= 0) & (voxels < cells.shape)).all(1)] // cells.chunks).T)] = True
        return [places[tuple(at)] for at in (np.argwhere(touched) * cells.chunks).tolist()], cells.chunks


def first_frame(title, path, size, transform):
    places, chunk = touched_chunks(path, transform, size)
    room = 2 * np.prod(chunk) + 64

    def inflate(part):
        with open(path.with_suffix(".h5"), "rb", buffering=0) as file:
            for offset, size in part:
                file.seek(offset, os.SEEK_SET)
                deflate.zlib_decompress(file.read(size), room)

    def timed(work, *arguments, **options):
        return harness.seconds(lambda: work(*arguments, **options), 1, warm_up=False)

    rounds = []
    with ThreadPoolExecutor(CORES) as pool:
        for _ in range(9):  # in turns, so that both see the same machine
            with bdv.open(path) as ds:
                cold, warm = (
                    timed(bdv.render, ds, transform, size=size, ranges=[(0, 2000)], interpolation="linear")
                    for _ in range(2)
                )
            rounds.append((cold, warm, timed(lambda: list(pool.map(inflate, np.array_split(places, CORES))))))
    cold, warm, bare = np.median(rounds, axis=0) * 1e3
    work = f"First {size[0]}×{size[1]} frame, {title}, time over reading and inflating"
    detail = (
        f"{cold:.0f} ms, of which drawing {warm:.0f} ms; its {len(places)} chunks inflate in {bare:.0f} ms"
    )
    return Result(work, cold / bare, detail, at_most=1.5)


def run():
    yield whole_level("Java's filters, 32³ chunks", with_java_filters(32), at_least=3)
    yield whole_level("Java's filters, 16³ chunks", with_java_filters(16), at_least=2)
    yield whole_level("our own file, 32³ chunks", harness.dataset())
    # The standard slice shows each voxel as about 5 pixels; the small one shows the same plane at 1 to 1.
    shrink = (
        geometry.translation((400, 300, 0))
        @ geometry.scaling(1 / 2.2)
        @ geometry.translation((-960, -540, 0))
    )
    small = shrink @ harness.oblique()
    for size, transform in ((harness.SCREEN, harness.oblique()), ((800, 600), small)):
        yield first_frame("Java's filters", with_java_filters(32), size, transform)
        yield first_frame("our own file", harness.dataset(), size, transform)


if __name__ == "__main__":
    harness.main(run)

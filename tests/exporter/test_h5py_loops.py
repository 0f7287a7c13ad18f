"""h5py holds its lock while a loop over a group runs, and the threads that write need it too."""

import h5py
import numpy as np
import pytest
from export_model import noise

import bigdataviewer as bdv
from bigdataviewer.exporter.inputs import boxes

VOXELS = noise((40, 20, 27))


def export(image, xml):
    bdv.export(image, xml, chunks_xyz=(8, 8, 4))


def export_n5(image, xml):
    bdv.export(image, xml, chunks_xyz=(32, 32, 4), format="n5")  # a thread reads ahead


def acquire(image, xml):
    with bdv.Writer(xml, chunks_xyz=(8, 8, 4), queue_bytes=0) as writer:
        writer.add_view(image.shape, image.dtype).append(image)
        writer.flush()
        writer.add_view(image.shape, image.dtype, timepoint=1).append(image[:5])


@pytest.mark.timeout(300, method="thread")  # a signal would not end the deadlock
@pytest.mark.parametrize("write", [export, export_n5, acquire])
def test_writing_inside_a_loop_over_a_group(write, tmp_path, monkeypatch):
    monkeypatch.setattr(boxes, "_SMALL_BOX_BYTES", 1)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["group/a"], file["group/b"] = VOXELS, VOXELS[::-1]
        for group in file.values():
            for name, image in group.items():
                write(image, tmp_path / f"{name}.xml")
    for name, voxels in ("a", VOXELS), ("b", VOXELS[::-1]):
        with bdv.open(tmp_path / f"{name}.xml") as ds:
            assert np.array_equal(ds.view(), voxels)

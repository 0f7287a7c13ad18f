"""What `overwrite` may delete, where the output is a folder or a single file."""

import os

import numpy as np
import pytest
from export_model import names_in, noise

import bigdataviewer as bdv

OLD, NEW = noise((4, 6, 8), seed=1), noise((4, 6, 8), seed=2)
STORES = [
    ("out.xml", "n5", "out.n5"),
    ("out.xml", "ome-zarr", "out.ome.zarr"),
    ("out.ome.zarr", None, "out.ome.zarr"),
]


def assert_refused(out, message, data=NEW, **options):
    def tree():
        return {path: path.is_file() and path.read_bytes() for path in out.parent.rglob("*")}

    before = tree()
    with pytest.raises(bdv.BigDataViewerError, match=message):
        bdv.export(data, out, **{"overwrite": True, **options})
    assert tree() == before


@pytest.mark.parametrize(("name", "format", "store"), STORES)
def test_a_folder_goes_only_if_it_is_nothing_but_a_store(name, format, store, tmp_path):
    (tmp_path / store / "thesis").mkdir(parents=True)
    assert_refused(tmp_path / name, "in the way", format=format)
    (tmp_path / store / "thesis").rmdir()
    out = bdv.export(OLD, tmp_path / name, format=format, overwrite=True)
    assert_refused(out, "exists", format=format, overwrite=False)
    (notes := tmp_path / store / "notes.txt").write_text("mine")
    assert_refused(out, "holds more than an export writes")
    notes.rename(notes.with_name(".DS_Store"))
    with bdv.open(bdv.export(NEW, out, overwrite=True)) as ds:
        assert np.array_equal(ds.view().values, NEW)
    assert names_in(tmp_path) == (["out.h5", "out.xml"] if format else [store])


def test_the_two_kinds_of_zarr_do_not_replace_each_other(tmp_path):
    bdv.export(OLD, tmp_path / "a.xml", format="ome-zarr")
    assert_refused(tmp_path / "a.ome.zarr", "in the way")
    bdv.export(OLD, tmp_path / "b.ome.zarr")
    assert_refused(tmp_path / "b.xml", "not part of the dataset", format="ome-zarr")


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.tif"])
def test_a_source_or_an_open_image_is_not_replaced(name, tmp_path):
    out = bdv.export(OLD, tmp_path / name)
    assert_refused(out, "own source", out)
    with bdv.open(out):
        assert_refused(out, "is open")


@pytest.mark.parametrize(
    ("name", "protected"), [("a.xml", "a.xml"), ("a.xml", "a.h5"), ("a.tif", "a.tif"), ("a.zarr", "a.zarr")]
)
def test_a_read_only_file_is_not_replaced(name, protected, tmp_path):
    out = bdv.export(OLD, tmp_path / name)
    if out.is_dir() and os.name == "nt":
        pytest.skip("on Windows the mark does not protect a folder")
    (tmp_path / protected).chmod(0o555)
    assert_refused(out, f"{protected} is read-only")
    (tmp_path / protected).chmod(0o755)


def test_labels_go_with_their_image_but_other_files_among_them_do_not(tmp_path):
    out = bdv.export(OLD, tmp_path / "out.ome.zarr")
    (out / "labels").mkdir()
    labels = bdv.export(OLD, out / "labels/cells.zarr", labels=True)
    (labels / "counts.csv").write_text("mine")
    assert_refused(out, "holds more")
    (labels / "counts.csv").unlink()
    assert "labels" not in names_in(bdv.export(NEW, out, overwrite=True))

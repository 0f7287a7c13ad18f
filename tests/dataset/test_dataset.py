import gc
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import psutil
import pytest
from memory_volume import MemoryVolume
from xml_builder import hdf5_xml, noise, write_dataset, write_hdf5, write_xml

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.cache import shared_cache
from bigdataviewer.dataset import user_of


@pytest.fixture
def xml(tmp_path):
    volumes = {(t, s): noise(seed=10 * t + s) for t in (3, 5) for s in (0, 2)}
    return write_dataset(tmp_path / "a.xml", volumes, factors=[(1, 1, 1), (2, 2, 1)])


def sums(volume):
    flat = volume.ravel().astype(np.float64 if volume.dtype.kind == "f" else np.int64)
    return flat.sum(), (flat * (np.arange(flat.size) % 251 + 1)).sum()


@pytest.mark.parametrize("name", "abcd")
def test_javas_datasets_read_as_in_java(samples, name):
    dump = json.loads((samples / f"java/{name}/dump.json").read_text())
    with bdv.open(samples / f"java/{name}/{name}.xml") as ds:
        assert list(ds.timepoints) == dump["timepoints"]
        for setup, right in zip(ds.setups.values(), dump["setups"], strict=True):
            assert (setup.id, setup.unit) == (right["id"], right["unit"])
            assert [list(setup.size_xyz), list(setup.voxel_size_xyz)] == [right["size"], right["voxel_size"]]
            assert {key: vars(value) for key, value in setup.attributes.items()} == right["attributes"]
        for view in dump["views"]:
            ids = {"timepoint": view["timepoint"], "setup": view["setup"]}
            assert np.allclose(ds.registration(**ids)[:3].ravel(), view["model"], rtol=0, atol=1e-12)
            assert (tuple(ids.values()) not in ds.missing_views) == view["present"]
            for index, level in enumerate(view.get("levels", [])):
                right = level["sum"], level["weighted_sum"]
                assert sums(ds.view(**ids, level=index).values) == pytest.approx(right, rel=1e-12)


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ({"timepoint": 4}, "no timepoint 4; it has 3, 5"),
        ({"timepoint": "3"}, "no timepoint '3'"),
        ({"setup": 1}, "no setup 1; it has 0, 2"),
        ({"setup": [0]}, r"no setup \[0\]"),
        ({"timepoint": [3]}, r"no timepoint \[3\]"),
        ({"level": 2}, "no level 2 in setup 0; it has levels 0 to 1"),
        ({"level": -1}, "no level -1"),
    ],
)
def test_unknown_ids_list_the_known_ones(xml, ids, message):
    with bdv.open(xml) as ds, pytest.raises(bdv.BigDataViewerError, match=rf"a\.xml has {message}"):
        ds.view(**ids)


def test_numpy_integers_are_ids(xml):
    with bdv.open(xml) as ds:
        view = ds.view(timepoint=np.int64(5), setup=np.uint8(2), level=np.int32(0))
        assert np.array_equal(view, noise(seed=52))


def test_a_setup_whose_first_timepoints_are_missing(tmp_path):
    xml = write_dataset(tmp_path / "a.xml", {(2, 0): noise()}, timepoints=[0, 1, 2], missing=[(0, 0)])
    with bdv.open(xml) as ds:
        assert ds.view().attrs["timepoint"] == 2
        assert ds.to_xarray().dtype == ds.levels()[0].volume.dtype == np.uint16
        assert [ds.source(0).is_present(t) for t in (0, 1, 2, 9)] == [False, True, True, False]
        for timepoint in (0, 1, 9):
            with pytest.raises(bdv.MissingViewError):
                ds.source(0).levels(timepoint)


def test_metadata_needs_no_pixels(tmp_path):
    cases = {
        hdf5_xml("gone.h5"): r"gone\.h5",
        '<ImageLoader format="my.lif"/>': r"format 'my\.lif'; the formats are .*bdv\.hdf5.*catmaid",
        '<ImageLoader class="my.Loader"/>': r"format 'my\.Loader'",
        "<ImageLoader/>": "lacks the attribute format",
        "": "has no <ImageLoader>",
    }
    for loader, message in cases.items():
        with bdv.open(write_xml(tmp_path / "a.xml", loader=loader)) as ds:
            assert np.array_equal(ds.registration(timepoint=0, setup=0), np.eye(4))
            ds.save()
            with pytest.raises(bdv.BigDataViewerError, match=message):
                ds.view()


def test_edits_are_saved_and_a_copy_finds_the_pixels(xml, tmp_path):
    before = xml.read_bytes()
    (tmp_path / "sub").mkdir()
    with bdv.open(xml) as ds:
        source = ds.source(2)
        ds.set_registration(geometry.scaling(2)[:3], timepoint=3, setup=2, name="calibration")
        ds.add_transform(geometry.translation((1, 2, 3)), setup=2, name="drift")
        ds.rename_setup("<nuclei> & µ", setup=2)
        ds.registration(timepoint=3, setup=2)[:] = 0  # a copy
        assert (source.name, source.registration(3)[0].tolist()) == ("<nuclei> & µ", [2, 0, 0, 1])
        ds.save(tmp_path / "sub/b.xml")
        assert xml.read_bytes() == before
        ds.save()
    for path in (xml, tmp_path / "sub/b.xml"):
        with bdv.open(path) as ds:
            assert ds.setups[2].name == "<nuclei> & µ"
            rows = [ds.registration(timepoint=t, setup=s)[1].tolist() for t, s in [(3, 2), (5, 2), (3, 0)]]
            assert rows == [[0, 2, 0, 2], [0, 1, 0, 2], [0, 1, 0, 0]]
            assert np.array_equal(ds.view(timepoint=5, setup=2), noise(seed=52))


def test_a_refused_edit_changes_nothing(xml):
    with bdv.open(xml) as ds:
        ds.rename_setup("kept", setup=0)
        ds.set_registration(geometry.scaling(2), timepoint=3, setup=0)
        ds.save()
        before = xml.read_bytes()
        for message, edit in {
            "singular": lambda: ds.add_transform(geometry.scaling((1, 1, 0))),
            "3×4": lambda: ds.set_registration(np.eye(3), timepoint=3, setup=0),
            "no setup 9": lambda: ds.add_transform(np.eye(4), setup=9),
            "cannot hold": lambda: ds.rename_setup("a\0", setup=0),
            "XML cannot": lambda: ds.set_registration(np.eye(4), timepoint=3, setup=0, name="\0"),
        }.items():
            with pytest.raises(bdv.BigDataViewerError, match=message):
                edit()
        ds.save()
    assert xml.read_bytes() == before


def test_saving_overwrites_nothing_unasked(xml, tmp_path):
    other = write_xml(tmp_path / "other.xml")
    with bdv.open(xml) as ds:
        with pytest.raises(bdv.BigDataViewerError, match="overwrite=True"):
            ds.save(other)
        with pytest.raises(bdv.BigDataViewerError, match=r"ends in \.xml"):
            ds.save(xml.with_suffix(".h5"), overwrite=True)
        with pytest.raises(bdv.BigDataViewerError, match="Cannot write"):
            ds.save(tmp_path / "no/folder.xml")
        ds.save(other, overwrite=True)
        ds.save(other)
    assert bdv.open(other).timepoints == (3, 5)


def test_saving_does_not_undo_what_another_program_saved(xml):
    with bdv.open(xml) as ds, bdv.open(xml) as other:
        other.rename_setup("theirs", setup=0)
        other.save()
        with pytest.raises(bdv.BigDataViewerError, match="changed by something else"):
            ds.save()
    assert bdv.open(xml).setups[0].name == "theirs"


def test_a_moved_dataset_reads_with_a_warning(tmp_path):
    write_hdf5(tmp_path / "a.h5", {(0, 0): noise()})
    xml = write_xml(tmp_path / "a.xml", loader=hdf5_xml(r"Q:\old\a.h5", "absolute"))
    with bdv.open(xml) as ds, pytest.warns(bdv.BigDataViewerWarning, match=r"old.a\.h5 does not exist"):
        assert np.array_equal(ds.view(), noise())


def test_picking_the_pixel_file_opens_its_xml(xml, samples):
    assert bdv.open(xml.with_suffix(".h5")).location == xml
    assert bdv.open(samples / "java/b/b-01-00.h5").location.name == "b.xml"
    assert bdv.open(samples / "java/e/e.n5").location.name == "e.xml"
    renamed = xml.rename(xml.with_name("other.xml"))
    assert bdv.open(xml.with_suffix(".h5")).location == renamed
    assert bdv.open(renamed.as_uri()).location == renamed


def test_a_pick_that_is_no_dataset_is_explained(xml, tmp_path):
    def refusal(path):
        with pytest.raises(bdv.BigDataViewerError) as caught:
            bdv.open(path)
        return str(caught.value)

    h5 = xml.with_suffix(".h5")
    assert "is a folder with no TIFF files; open a dataset's XML file, such as a.xml" in refusal(tmp_path)
    assert "Cannot read" in refusal(tmp_path / "gone.xml")
    assert "Cannot read a dict" in refusal({})
    copies = [shutil.copy(xml, tmp_path / name) for name in ("b.xml", "c.xml")]
    write_xml(xml, loader=hdf5_xml("another.h5"))
    assert "open one of b.xml, c.xml" in refusal(h5)
    for copy in copies:
        copy.unlink()
    assert "their XML is not beside it" in refusal(h5)
    xml.unlink()
    assert "their XML is not beside it" in refusal(h5)
    with h5py.File(h5, "w") as file:
        file["stack"] = noise()
    assert np.array_equal(bdv.open(h5).view(), noise())
    h5.write_bytes(h5.read_bytes()[:100])
    assert "a.h5 as HDF5" in refusal(h5)


def test_caches(xml):
    with bdv.open(xml) as shared, bdv.open(xml, cache_bytes=2**20) as own:
        assert shared.levels()[0].volume.cache is shared_cache()
        cache = own.levels()[0].volume.cache
        own.view().load()
        assert cache.limit_bytes == 2**20 and cache.used_bytes > 0
    assert cache.used_bytes == 0
    with pytest.raises(bdv.BigDataViewerError, match="cache size"):
        bdv.open(xml, cache_bytes=0)


def test_after_close_pixels_are_an_error_and_metadata_stays(xml):
    with bdv.open(xml) as ds:
        view, volume = ds.view(), ds.levels()[0].volume
        kept = view.compute()
    ds.close()
    for use in (
        ds.view,
        view.load,
        lambda: volume.read((0, 0, 0), (1, 1, 1)),
        lambda: ds.source(0).levels(3),
    ):
        with pytest.raises(bdv.BigDataViewerError, match=r"a\.xml is closed"):
            use()
    assert np.array_equal(kept, noise(seed=30)) and ds.timepoints == (3, 5)
    assert [file for file in psutil.Process().open_files() if str(xml.parent) in file.path] == []


def test_a_loader_opens_once_and_closes_after_its_last_read(plugin_dataset):
    reading, go_on = threading.Event(), threading.Event()

    def hold(*_):
        reading.set()
        assert go_on.wait(60)
        log.append("read")

    xml, log = plugin_dataset([bdv.Level(MemoryVolume(noise(), (16, 16, 16), before_load=hold))])
    ds = bdv.open(xml)
    assert log == []
    with ThreadPoolExecutor(4) as pool:
        assert len({id(levels) for levels in pool.map(lambda _: ds.levels(), range(8))}) == 1
        read = pool.submit(ds.view().load)
        assert reading.wait(60)
        closed = pool.submit(ds.close)
        with pytest.raises(TimeoutError):
            closed.result(0.05)
        go_on.set()
        closed.result()
        assert np.array_equal(read.result(), noise())
    assert log == ["open", "read", "close"]


def test_files_count_as_used_while_a_dataset_or_its_views_live(xml, tmp_path):
    h5 = xml.with_suffix(".h5")
    (alias := tmp_path / "alias.h5").hardlink_to(h5)
    with bdv.open(xml):
        assert user_of([h5]) == user_of([xml]) == user_of([alias]) == xml
        assert user_of([tmp_path / "b.h5", tmp_path]) is None
    assert user_of([h5]) is None
    view = bdv.open(xml).view()
    gc.collect()
    assert np.array_equal(view, noise(seed=30)) and user_of([h5]) == xml
    del view
    gc.collect()
    assert user_of([h5]) is None


def test_summaries_are_short_and_keep_names_as_text(tmp_path):
    setups = "".join(f"<ViewSetup><id>{i}</id><name>&lt;b>\n{i}</name></ViewSetup>" for i in range(50))
    ds = bdv.open(write_xml(tmp_path / "a.xml", setups=setups))
    assert "<b> 19" in repr(ds) and "<b> 20" not in repr(ds) and "+30" in repr(ds)
    assert "&lt;b&gt;" in ds._repr_html_() and "<b>" not in ds._repr_html_()

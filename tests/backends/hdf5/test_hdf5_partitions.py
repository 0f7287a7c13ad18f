import shutil
import tracemalloc

import h5py
import numpy as np
import psutil
import pytest
from stored_datasets import CELLS, add_setup, noise, read, write_hdf5, write_xml

import bigdataviewer as bdv
from bigdataviewer.backends.hdf5 import Hdf5Loader
from bigdataviewer.spimdata import Partition, SpimData, hdf5_loader


def cells(timepoint, setup):
    return f"t{timepoint:05d}/s{setup:02d}/0/cells"


def write_part(path, views, value=None):
    with h5py.File(path, "w") as file:
        for view in views:
            file.create_dataset(cells(*view), data=np.full((2, 2, 2), value or view[1], "i2"), chunks=True)


def write_master(path, setups, links):
    with h5py.File(path, "w") as file:
        for setup in setups:
            add_setup(file, setup)
        for view, link in links.items():
            file[cells(*view)] = link


def test_most_partitions_absent_and_decoys_in_the_working_directory(tmp_path, monkeypatch):
    folder = tmp_path / "data µ #1"
    folder.mkdir()
    parts = [Partition(folder / f"a-{n}.h5", (0,), tuple(range(25 * n, 25 * n + 25))) for n in range(12)]
    links = {(0, s): h5py.ExternalLink(part.path.name, cells(0, s)) for part in parts for s in part.setups}
    write_master(folder / "a.h5", range(300), links)
    write_part(parts[11].path, [(0, 299)])
    write_xml(folder / "a.xml", hdf5_loader(folder / "a.h5", parts), setups=range(300))
    for number in (0, 11):
        write_part(tmp_path / f"a-{number}.h5", [(0, 0), (0, 299)], value=7)
    monkeypatch.chdir(tmp_path)
    opened, real_file = [], h5py.File
    monkeypatch.setattr(
        h5py, "File", lambda path, *a, **k: opened.append(path.name) or real_file(path, *a, **k)
    )
    with bdv.open(f"{folder.name}/a.xml") as ds:
        assert opened == []
        assert (ds.view(setup=299) == 299).all()
        assert opened == ["a.h5", "a-11.h5"]
        with pytest.raises(
            bdv.MissingViewError, match=r"setup 0 is in the partition .*a-0\.h5, which does not exist"
        ):
            ds.view(timepoint=0, setup=0)


@pytest.mark.parametrize("linked", [True, False])
def test_mapped_ids(tmp_path, linked):
    write_part(tmp_path / "p.h5", [(0, 3), (0, 4)])
    links = {(7, 1): h5py.ExternalLink("p.h5", cells(0, 4))} if linked else {}
    write_master(tmp_path / "a.h5", [1], links)
    loader = hdf5_loader(tmp_path / "a.h5", [Partition(tmp_path / "p.h5", (7,), (0, 1), (0,), (3, 4))])
    assert (read(write_xml(tmp_path / "a.xml", loader, timepoints=[7], setups=[1])) == 4).all()


def test_legacy_partitions(tmp_path):
    write_part(tmp_path / "p.h5", [(1, 5)])
    write_master(tmp_path / "a.h5", [7], {})
    (tmp_path / "a.xml").write_text(
        """<SequenceDescription><ImageLoader class="viewer.hdf5.Hdf5ImageLoader"><hdf5 type="relative">a.h5</hdf5>
        <partition><path type="relative">p.h5</path>
        <timepointOffset>2</timepointOffset><timepointStart>0</timepointStart><timepointLength>2</timepointLength>
        <setupOffset>2</setupOffset><setupStart>5</setupStart><setupLength>1</setupLength></partition></ImageLoader>
        <ViewSetup><id>7</id><angle>0</angle><illumination>0</illumination><channel>0</channel>
        <width>2</width><height>2</height><depth>2</depth>
        <pixelWidth>1</pixelWidth><pixelHeight>1</pixelHeight><pixelDepth>1</pixelDepth></ViewSetup>
        <Timepoints type="range"><first>0</first><last>3</last></Timepoints></SequenceDescription>"""
    )
    assert (read(tmp_path / "a.xml", timepoint=3, setup=7) == 5).all()


@pytest.mark.parametrize("written", ["sub/p.h5", "./sub/p.h5", "sub\\p.h5", "/gone/q.h5", "D:\\gone\\q.h5"])
def test_links_as_other_machines_write_them(tmp_path, written):
    (tmp_path / "sub").mkdir()
    write_part(tmp_path / "sub/p.h5", [(0, 3)])
    write_part(tmp_path / "q.h5", [(0, 3)])
    write_master(tmp_path / "a.h5", [0], {(0, 0): h5py.SoftLink("/other/s03/0/cells")})
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["other"] = h5py.ExternalLink(written, "/t00000")
    assert (read(write_xml(tmp_path / "a.xml", hdf5_loader(tmp_path / "a.h5"))) == 3).all()


def test_a_loop_of_links(tmp_path):
    write_master(tmp_path / "a.h5", [0], {(0, 0): h5py.ExternalLink("a.h5", CELLS)})
    with pytest.raises(bdv.BigDataViewerError, match="form a loop"):
        read(write_xml(tmp_path / "a.xml", hdf5_loader(tmp_path / "a.h5")))


def test_a_damaged_partition_is_not_taken_for_an_absent_one(tmp_path):
    write_master(tmp_path / "a.h5", [0], {(0, 0): h5py.ExternalLink("p.h5", CELLS)})
    (tmp_path / "p.h5").write_bytes(b"rubbish")
    with pytest.raises(bdv.BigDataViewerError, match=r"p\.h5 is not an HDF5 file") as caught:
        read(write_xml(tmp_path / "a.xml", hdf5_loader(tmp_path / "a.h5")))
    assert not isinstance(caught.value, bdv.MissingViewError)


def test_many_views_hold_no_handles_and_little_memory(tmp_path):
    count = 150
    write_part(tmp_path / "0.h5", [(0, 0)], value=5)
    for timepoint in range(1, count):
        shutil.copy(tmp_path / "0.h5", tmp_path / f"{timepoint}.h5")
    write_master(tmp_path / "a.h5", [0], {(t, 0): h5py.ExternalLink(f"{t}.h5", CELLS) for t in range(count)})
    loader = Hdf5Loader(SpimData.load(write_xml(tmp_path / "a.xml", hdf5_loader(tmp_path / "a.h5"))))
    cell = np.zeros((2, 2, 2), "u2")
    loader.levels(0, 0)[0].volume.load([(0, 0, 0)], [cell])
    volumes, traced = [], []
    tracemalloc.start()
    try:
        for timepoint in range(count):
            volumes.append(loader.levels(timepoint, 0)[0].volume)
            volumes[-1].load([(0, 0, 0)], [cell])
            traced.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert (cell == 5).all()
    assert (
        np.median(np.diff(traced)) < 10_000
    )  # the median, as Python now and then regrows a table of its own
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


def test_the_first_timepoint_is_a_missing_view(tmp_path):
    write_hdf5(tmp_path, noise((2, 3, 4), "f4"), data_type="float32")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.move("t00000", "t00001")
    xml = write_xml(
        tmp_path / "a.xml", hdf5_loader(tmp_path / "a.h5"), timepoints=[0, 1], missing_views=[(0, 0)]
    )
    np.testing.assert_array_equal(read(xml), noise((2, 3, 4), "f4"), strict=True)


def test_a_moved_dataset_finds_its_file_beside_the_xml(tmp_path):
    xml = write_hdf5(tmp_path, noise((2, 3, 4)))
    xml.write_text(xml.read_text().replace('"relative">a.h5', '"absolute">/gone/a.h5'))
    with pytest.warns(bdv.BigDataViewerWarning, match="does not exist; using"):
        assert np.array_equal(read(xml), noise((2, 3, 4)))


def test_a_base_path_that_names_the_xml_and_a_backslash(tmp_path):
    xml = write_hdf5(tmp_path, noise((2, 3, 4)))
    xml.write_text(xml.read_text().replace(">.<", ">a.xml<").replace(">a.h5", ">..\\a.h5"))
    assert np.array_equal(read(xml), noise((2, 3, 4)))


def test_picking_the_hdf5_file(tmp_path):
    xml = write_hdf5(tmp_path, noise((2, 3, 4)))
    assert np.array_equal(read(tmp_path / "a.h5"), noise((2, 3, 4)))
    xml.unlink()
    with pytest.raises(bdv.BigDataViewerError, match="XML is not beside it"):
        read(tmp_path / "a.h5")

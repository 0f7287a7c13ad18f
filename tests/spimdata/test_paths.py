import ntpath
import os
import shutil
import unicodedata
from types import SimpleNamespace

import numpy as np
import pytest
from lxml import etree
from xml_builder import hdf5_xml, write_xml

import bigdataviewer as bdv
from bigdataviewer import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.spimdata import SpimData, hdf5_loader, paths

pytestmark = pytest.mark.filterwarnings("error::bigdataviewer.BigDataViewerWarning")


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def base(text, kind="relative"):
    return f'<BasePath type="{kind}">{text}</BasePath>'


def pixels_of(xml):
    data = SpimData.load(xml)
    return data.resolve_path(data.loader[0])


def saved(xml, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    SpimData.load(xml).save(target)
    return target


def written(xml, tag):
    element = etree.parse(xml).find(f".//{tag}")
    return element.get("type"), element.text


@pytest.mark.parametrize(
    ("base_path", "text", "where"),
    [
        ("", "a.h5", "p/a.h5"),
        (base(""), "a.h5", "p/a.h5"),
        (base("data"), "a.h5", "p/data/a.h5"),
        (base("."), r"..\raw\a.h5", "raw/a.h5"),
        (base("a.xml"), r"..\a.h5", "p/a.h5"),
        (base("renamed.xml"), "../a.h5", "p/a.h5"),
        (base("a.xml"), "a.h5", "p/a.h5"),
        (base("my%20data/"), "50%25 #1 µ.h5", "p/my data/50%25 #1 µ.h5"),
        (base("100%20"), "a.h5", "p/100%20/a.h5"),
        (base("my data"), "a.h5", "p/my data/a.h5"),
    ],
)
def test_paths_resolve_and_survive_saving(tmp_path, monkeypatch, base_path, text, where):
    xml = write_xml(tmp_path / "p/a.xml", base=base_path, loader=hdf5_xml(text))
    pixels = touch(tmp_path / where)
    monkeypatch.chdir(tmp_path)
    data = SpimData.load("p/a.xml")
    monkeypatch.chdir(pixels.parent)
    assert data.resolve_path(data.loader[0]) == pixels
    for target in (tmp_path / "far #1/50% µ/b.xml", xml):
        assert pixels_of(saved(xml, target)) == pixels
        for tag in ("BasePath", "hdf5"):
            kind, spelled = written(target, tag)
            assert kind == "relative" and "\\" not in spelled and not spelled.startswith("/")


def test_a_base_that_names_the_xml_is_mended(tmp_path):
    xml = write_xml(tmp_path / "a.xml", base=base("a.xml"), loader=hdf5_xml(r"..\a.h5"))
    saved(xml, xml)
    assert (written(xml, "BasePath")[1], written(xml, "hdf5")[1]) == (".", "a.h5")


def test_a_written_base_is_a_uri_of_a_folder(tmp_path):
    xml = write_xml(tmp_path / "µ #1: 5%/a.xml")
    assert written(saved(xml, tmp_path / "b.xml"), "BasePath") == ("relative", "µ%20%231%3A%205%25/")


def test_unknown_loaders_and_sections_keep_their_files(tmp_path):
    loader = (
        '<ImageLoader format="x"><stack type="relative">raw/a.lif</stack><plain>b.lif</plain></ImageLoader>'
    )
    xml = write_xml(tmp_path / "p/a.xml", loader=loader, sections="<Points>beads.txt</Points>")
    copy = saved(xml, tmp_path / "q/r/b.xml")
    assert pixels_of(copy) == tmp_path / "p/raw/a.lif"
    assert [written(copy, tag)[1] for tag in ("BasePath", "plain", "Points")] == [
        "../../p/",
        "b.lif",
        "beads.txt",
    ]


def test_new_pixels_move_the_base_and_keep_other_files_reachable(tmp_path):
    sections = '<Psf><file type="relative">psf.tif</file><offset type="relative">0.5</offset></Psf>'
    data = SpimData.load(write_xml(tmp_path / "p/a.xml", sections=sections))
    touch(tmp_path / "p/psf.tif")
    target = touch(tmp_path / "q/b.xml")
    data.with_loader(hdf5_loader(tmp_path / "q/b.h5"), target).save(target)
    texts = [written(target, tag)[1] for tag in ("BasePath", "hdf5", "file", "offset")]
    assert texts == [".", "b.h5", "../p/psf.tif", "0.5"]


@pytest.mark.parametrize(
    ("parts", "where"),
    [
        ({"loader": hdf5_xml("/gone/project/a.h5", "absolute")}, "a.h5"),
        ({"loader": hdf5_xml("/gone/project/raw/a.h5", "absolute")}, "raw/a.h5"),
        ({"loader": hdf5_xml(r"Q:\Users\x\a.h5", "absolute")}, "a.h5"),
        ({"loader": hdf5_xml("file:/Q:/my%20data/a%20b.h5", "absolute")}, "a b.h5"),
        ({"base": base("/gone/project", "absolute")}, "a.h5"),
        ({"base": base("/gone/project/raw", "absolute")}, "raw/a.h5"),
        ({"base": base(r"Q:\gone\a.xml", "absolute"), "loader": hdf5_xml(r"..\a.h5")}, "a.h5"),
    ],
)
def test_a_moved_dataset_is_found_beside_its_xml(tmp_path, parts, where):
    xml = write_xml(tmp_path / "p/a.xml", **parts)
    pixels = touch(tmp_path / "p" / where)
    with pytest.warns(BigDataViewerWarning, match="does not exist; using"):
        assert pixels_of(xml) == pixels
    assert pixels_of(saved(xml, tmp_path / "q/b.xml")) == pixels
    assert pixels_of(saved(xml, xml)) == pixels


def test_a_live_absolute_path_wins_and_stays(tmp_path):
    pixels = touch(tmp_path / "raw/a.h5")
    touch(tmp_path / "p/a.h5")
    xml = write_xml(tmp_path / "p/a.xml", loader=hdf5_xml(pixels, "absolute"))
    assert pixels_of(xml) == pixels
    assert written(saved(xml, tmp_path / "q/b.xml"), "hdf5") == ("absolute", str(pixels))


@pytest.mark.skipif(os.name == "nt", reason="would look for the share")
@pytest.mark.parametrize("text", [r"\\server\share\d", r"Q:\a b\#1", "/gone/100%", "s3://bucket/key"])
def test_paths_of_other_machines_survive(tmp_path, text):
    xml = write_xml(tmp_path / "a.xml", loader=hdf5_xml(text, "absolute"))
    assert written(saved(xml, tmp_path / "q/b.xml"), "hdf5") == ("absolute", text)
    xml = write_xml(tmp_path / "a.xml", base=base(text, "absolute"))
    copy = saved(xml, tmp_path / "q/b.xml")
    assert [written(copy, "BasePath"), written(copy, "hdf5")] == [("absolute", text), ("relative", "a.h5")]


@pytest.mark.parametrize(
    ("path", "start", "expected"),
    [
        (r"D:\raw\a.h5", r"C:\p", ("absolute", "D:/raw/a.h5")),
        (r"C:\raw\a.h5", r"C:\p", ("relative", "../raw/a.h5")),
        (r"\\server\share\raw\a.h5", r"\\server\share\p", ("relative", "../raw/a.h5")),
        (r"\\server\share\a.h5", r"C:\p", ("absolute", "//server/share/a.h5")),
    ],
)
def test_spelling_under_the_rules_of_windows(monkeypatch, path, start, expected):
    monkeypatch.setattr(ntpath, "realpath", ntpath.normpath)
    monkeypatch.setattr(paths, "os", SimpleNamespace(path=ntpath, sep="\\"))
    paths._write_path(element := etree.Element("hdf5"), path, start)
    assert (element.get("type"), element.text) == expected


def test_a_remote_path_is_not_taken_for_a_local_one(tmp_path):
    for parts in (
        {"loader": hdf5_xml("s3://me:dummy@b/a.h5", "absolute")},
        {"base": base("s3://b/", "absolute")},
    ):
        xml = write_xml(tmp_path / "a.xml", **parts)
        assert SpimData.load(xml).pixel_paths() == []
        with pytest.raises(BigDataViewerError, match="is at s3://b/"):
            pixels_of(xml)


def test_accents_in_either_unicode_form(tmp_path):
    pixels = touch(tmp_path / unicodedata.normalize("NFD", "é.h5"))
    assert pixels_of(write_xml(tmp_path / "a.xml", loader=hdf5_xml("é.h5"))).samefile(pixels)


@pytest.mark.skipif(os.name == "nt", reason="Windows lets only administrators make them")
def test_symbolic_links(tmp_path):
    xml = write_xml(tmp_path / "deep/p/a.xml", loader=hdf5_xml("../a.h5"))
    pixels = touch(tmp_path / "deep/a.h5")
    (tmp_path / "link").symlink_to(xml.parent)
    (tmp_path / "alias.xml").symlink_to(xml)
    for opened in (tmp_path / "link/a.xml", tmp_path / "alias.xml"):
        assert pixels_of(opened) == pixels
        assert pixels_of(saved(opened, tmp_path / "q/b.xml")) == pixels
    assert pixels_of(saved(xml, tmp_path / "link/c.xml")) == pixels
    saved(tmp_path / "alias.xml", tmp_path / "alias.xml")
    assert pixels_of(xml) == pixels_of(tmp_path / "alias.xml") == pixels


def test_a_copy_moves_with_its_project(tmp_path):
    saved(write_xml(tmp_path / "old/p/a.xml"), tmp_path / "old/q/b.xml")
    shutil.move(tmp_path / "old", tmp_path / "new")
    assert pixels_of(tmp_path / "new/q/b.xml") == tmp_path / "new/p/a.h5"


@pytest.mark.skipif(os.sep != "/", reason="Windows has no such names")
@pytest.mark.parametrize("name", ["back\\new/a.xml", "back\\new.xml"])
def test_a_backslash_that_is_part_of_a_name(tmp_path, name):
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    for value in (1, 2):
        bdv.export(np.full((2, 2, 2), value, np.uint16), path, overwrite=True)
        with bdv.open(path) as ds:
            assert ds.view().values.sum() == 8 * value
            ds.save(tmp_path / f"copy{value}.xml")
        with bdv.open(tmp_path / f"copy{value}.xml") as copy:
            assert copy.view().values.sum() == 8 * value
        (tmp_path / f"copy{value}.xml").unlink()

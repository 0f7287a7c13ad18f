import h5py
import numpy as np
import pytest
import tifffile
from export_model import assert_levels_equal, names_in, noise, stored_levels

import bigdataviewer as bdv
from bigdataviewer import ExportView

STACK = noise((3, 2, 4, 6, 8))


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in").mkdir()
    return bdv.export(STACK, tmp_path / "in/source.xml", timepoints_per_partition=1)


def assert_kept(ours, theirs, views):
    with bdv.open(ours) as actual, bdv.open(theirs) as expected:
        present = [
            (t, s) for t in actual.timepoints for s in actual.setups if (t, s) not in actual.missing_views
        ]
        assert present == views
        for timepoint, setup in views:
            view = {"timepoint": timepoint, "setup": setup}
            assert actual.setups[setup] == expected.setups[setup]
            assert np.array_equal(actual.registration(**view), expected.registration(**view))
            np.testing.assert_array_equal(
                actual.view(**view).values, expected.view(**view).values, strict=True
            )


def test_a_whole_dataset(samples, tmp_path):
    out = bdv.resave(samples / "java/c/c.xml", tmp_path / "out.xml", setups_per_partition=2)
    assert_kept(out, samples / "java/c/c.xml", [(0, 0), (0, 1), (0, 2), (1, 0), (1, 2)])
    assert out.read_text().count("<Name>calibration</Name>") == 6


def test_a_subset_by_name_from_the_command_line(samples, tmp_path, bdv_command):
    out = tmp_path / "out.xml"
    assert (
        bdv_command("export", samples / "java/c/c.xml", out, "--angle", "45,90", "--timepoints", "1")[0] == 0
    )
    assert_kept(out, samples / "java/c/c.xml", [(1, 2)])
    with bdv.open(out) as ds, h5py.File(tmp_path / "out.h5", "r") as file:
        assert ds.missing_views == {(1, 1)}
        assert "s01/resolutions" in file


def test_n5_gives_javas_hdf5_pyramid(samples, tmp_path):
    out = bdv.resave(next((samples / "java/e").glob("*.xml")), tmp_path / "out.xml")
    assert_levels_equal(stored_levels(out), stored_levels(samples / "java/a/a.xml"))


def test_a_tiff_project(tmp_path):
    for t, c in np.ndindex(3, 2):
        tifffile.imwrite(tmp_path / f"t{t}_c{c}.tif", STACK[t, c], photometric="minisblack")
    setups = "".join(
        f"<ViewSetup><id>{c + 5}</id><attributes><channel>{c}</channel></attributes></ViewSetup>"
        for c in (0, 1)
    )
    channels = "".join(f"<Channel><id>{c}</id><name>{c}</name></Channel>" for c in (0, 1))
    (project := tmp_path / "project.xml").write_text(
        f"""<SpimData version="0.2"><BasePath type="relative">.</BasePath><SequenceDescription>
        <ImageLoader format="spimreconstruction.stack.ij"><imagedirectory type="relative">.</imagedirectory>
        <filePattern>t{{t}}_c{{c}}.tif</filePattern><layoutTimepoints>1</layoutTimepoints>
        <layoutChannels>1</layoutChannels><layoutIlluminations>0</layoutIlluminations>
        <layoutAngles>0</layoutAngles></ImageLoader>
        <ViewSetups>{setups}<Attributes name="channel">{channels}</Attributes></ViewSetups>
        <Timepoints type="pattern"><integerpattern>0-2</integerpattern></Timepoints></SequenceDescription>
        <ViewRegistrations/><BoundingBoxes><Box name="mine"/></BoundingBoxes></SpimData>"""
    )
    before = project.read_bytes()
    with bdv.open(out := bdv.resave(project, tmp_path / "out.xml")) as ds:
        assert np.array_equal(ds.to_xarray().values, STACK)
        assert {id_: setup.size_xyz for id_, setup in ds.setups.items()} == {5: (8, 6, 4), 6: (8, 6, 4)}
    assert '<BoundingBoxes><Box name="mine"/></BoundingBoxes>' in out.read_text()
    assert project.read_bytes() == before


def test_a_missing_first_timepoint_stays_missing_and_each_setup_gets_its_own_levels(tmp_path):
    views = [ExportView(STACK[:, :1]), ExportView(noise((1, 600), np.uint8), timepoint=1, setup=1)]
    source = bdv.export(views, tmp_path / "source.xml", factors_xyz=(1, 1, 1))
    out = bdv.resave(source, tmp_path / "out.xml")
    assert_kept(out, source, [(0, 0), (1, 0), (1, 1), (2, 0)])
    assert [len(stored_levels(out, 1, setup)) for setup in (0, 1)] == [1, 3]


def test_unsaved_edits_are_kept_and_the_dataset_stays_open(source, tmp_path):
    with bdv.open(source) as ds:
        ds.rename_setup("edited", setup=1)
        out = bdv.resave(
            ds, tmp_path / "out.xml", setups=[1], timepoints=range(1, 3), attributes={"channel": 2}
        )
        assert np.array_equal(ds.view(), STACK[0, 0])
    with bdv.open(out) as ds:
        assert (ds.timepoints, ds.setups[1].name) == ((1, 2), "edited")


@pytest.mark.filterwarnings("ignore:The first level")
def test_a_finest_level_that_is_itself_reduced_stays_in_place(tmp_path):
    source = bdv.export(STACK[0, 0], tmp_path / "source.xml", factors_xyz=(2, 2, 1))
    out = bdv.resave(source, tmp_path / "out.xml", factors_xyz=[(1, 1, 1), (2, 2, 2)])
    assert_kept(out, source, [(0, 0)])
    with bdv.open(out) as ds:
        assert [level.factors_xyz for level in ds.levels()] == [(2, 2, 1), (4, 4, 2)]


def test_views_that_the_files_lack_are_declared_missing(source, tmp_path):
    source.with_name("source-01-00.h5").unlink()
    with pytest.warns(bdv.BigDataViewerWarning, match=r"lack 2 of the views.*source-01-00\.h5"):
        out = bdv.resave(source, tmp_path / "out.xml")
    assert_kept(out, source, [(0, 0), (0, 1), (2, 0), (2, 1)])
    with pytest.raises(bdv.BigDataViewerError, match="nothing to resave"):
        bdv.resave(source, tmp_path / "none.xml", timepoints=[1])


def add_interest_points(source):
    files = "".join(
        f'<ViewInterestPointsFile timepoint="{t}" setup="0">tp{t}</ViewInterestPointsFile>' for t in (0, 1)
    )
    source.write_text(
        source.read_text().replace(
            "</SpimData>", f"<ViewInterestPoints>{files}</ViewInterestPoints></SpimData>"
        )
    )
    (source.parent / "interestpoints.n5").mkdir()
    (source.parent / "interestpoints.n5/points").write_text("1 2 3")


def test_interest_points_come_along(source, tmp_path):
    add_interest_points(source)
    bdv.resave(source, source.with_name("beside.xml"))
    out = bdv.resave(source, tmp_path / "out.xml", timepoints=[1])
    assert (tmp_path / "interestpoints.n5/points").read_text() == "1 2 3"
    assert ("tp0" in out.read_text(), "tp1" in out.read_text()) == (False, True)


def test_other_interest_points_are_not_replaced(source, tmp_path):
    add_interest_points(source)
    (tmp_path / "interestpoints.n5").mkdir()
    with pytest.warns(bdv.BigDataViewerWarning, match="not copied"):
        bdv.resave(source, tmp_path / "out.xml")
    assert names_in(tmp_path / "interestpoints.n5") == []


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("source.xml", {}, "own source"),
        ("source-00-00.xml", {}, "own source"),
        ("out.xml", {"timepoints": [7]}, "no timepoint 7"),
        ("out.xml", {"setups": []}, "no view"),
        ("out.xml", {"attributes": {"channel": ["red"]}}, "no channel named red; it has 1, 2"),
        ("out.xml", {"attributes": {"angle": 0}}, "no angle named 0; it has none"),
    ],
)
def test_refusals(name, options, message, source):
    before = names_in(source.parent)
    with pytest.raises(bdv.BigDataViewerError, match=message):
        bdv.resave(source, source.with_name(name), overwrite=True, **options)
    assert names_in(source.parent) == before
    assert np.array_equal(stored_levels(source)[0], STACK[0, 0])


def test_a_setup_is_as_large_as_all_of_its_views(tmp_path):
    shapes = [(1, 6, 8), (4, 5, 8), (2, 5, 9)]
    views = [bdv.ExportView(np.ones(shape, "u2"), timepoint=t) for t, shape in enumerate(shapes)]
    out = bdv.export(views, tmp_path / "all.xml")
    with bdv.open(out) as ds, bdv.open(bdv.resave(out, tmp_path / "two.xml", timepoints=[0, 1])) as two:
        assert (ds.setups[0].size_xyz, two.setups[0].size_xyz) == ((9, 6, 4), (8, 6, 4))


def test_a_repeated_selection_adds_up(tmp_path, bdv_command):
    source = bdv.export(np.ones((3, 1, 2, 2, 2), "u2"), tmp_path / "all.xml")
    assert (
        bdv_command("export", source, tmp_path / "two.xml", "--timepoints", "0", "--timepoints", "2")[0] == 0
    )
    with bdv.open(tmp_path / "two.xml") as ds:
        assert ds.timepoints == (0, 2)


def test_an_array_that_leaves_its_registration_behind_says_so(tmp_path, recwarn):
    voxels, moved = np.ones((2, 3, 4), np.uint8), np.eye(4) + 5 * np.eye(4, k=3)
    views = [bdv.ExportView(voxels), bdv.ExportView(voxels, setup=1, registration=moved)]
    with bdv.open(bdv.export(views, tmp_path / "in.xml")) as ds:
        bdv.export(ds.view(setup=0), tmp_path / "a.xml")
        bdv.export(bdv.ExportView(ds.view(setup=1), registration=moved), tmp_path / "b.xml")
        assert not [each for each in recwarn if each.category is bdv.BigDataViewerWarning]
        with pytest.warns(bdv.BigDataViewerWarning, match="does not carry the registrations.*resave"):
            bdv.export(ds.to_xarray(), tmp_path / "c.xml")

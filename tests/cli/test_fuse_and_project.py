from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from fusion_model import open_views
from numpy.testing import assert_allclose, assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.cli import main
from bigdataviewer.images import Channel, Options, read_images

CHANNELS = [Channel("GFP", (0, 255, 0), (100.0, 900.0)), Channel("RFP", (255, 0, 255), (5.0, 50.0))]
WHOLE = np.random.default_rng(0).integers(1, 5000, (2, 2, 6, 20, 50), np.uint16)


def tiles(data, channels):
    """Two overlapping tiles of t, c, z, y, x, registered in pixels as BigStitcher does."""
    return [
        replace(
            read_images(data[..., x : x + 30], Options())[0],
            voxel_size_xyz=(0.5, 0.5, 2.0),
            unit="um",
            channels=channels,
            time_step=90.0,
            registrations=[geometry.translation((100 + x, 40, 8)) @ geometry.scaling((1, 1, 4))],
            attributes={"tile": tile},
        )
        for tile, x in enumerate((0, 20))
    ]


@pytest.fixture(scope="module")
def mosaic(tmp_path_factory):
    return str(bdv.export(tiles(WHOLE, CHANNELS), tmp_path_factory.mktemp("fuse") / "tiles.xml"))


def run(*arguments):
    return main(list(map(str, arguments)))


def test_a_repeated_selection_adds_up(mosaic, tmp_path, capsys):
    chosen = "--timepoints", 0, "--timepoints", 1, "--channel", "GFP", "--channel", "RFP"
    assert run("project", mosaic, tmp_path / "out.tif", *chosen) == 0
    assert_array_equal(tifffile.imread(tmp_path / "out.tif"), WHOLE.max(2))


@pytest.mark.parametrize("name", ["out.xml", "out.ome.zarr"])
def test_a_fused_mosaic_keeps_all_that_is_known_of_it(mosaic, tmp_path, capsys, name):
    assert run("fuse", mosaic, tmp_path / name, "--step", "Native") == 0
    assert "50×20×6 voxels of 0.5×0.5×2 um, 2 channels, 2 timepoints" in capsys.readouterr().out
    with bdv.open(tmp_path / name) as ds:
        assert_array_equal(ds.to_xarray(), WHOLE)
        assert ds.time_step == 90
        for setup, channel in zip(ds.setups.values(), CHANNELS, strict=True):
            assert setup.voxel_size_xyz == (0.5, 0.5, 2) and setup.unit in ("um", "µm")
            assert Channel(setup.channel_name or setup.name, setup.color, setup.display_range) == channel
        assert_allclose(
            ds.registration(timepoint=1, setup=1)[:3], [[0.5, 0, 0, 50], [0, 0.5, 0, 20], [0, 0, 2, 4]]
        )


def test_a_tiff_tells_imagej_the_same(mosaic, tmp_path):
    assert run("fuse", mosaic, tmp_path / "out.TIF", "--step", "native") == 0
    with tifffile.TiffFile(tmp_path / "out.TIF") as file:
        assert_array_equal(file.asarray(), WHOLE.swapaxes(1, 2))
        said = file.imagej_metadata
    assert [said[key] for key in ("spacing", "finterval", "xorigin", "zorigin")] == [2, 90, -100, -2]
    assert (said["Labels"][:2], list(said["Ranges"])) == (["GFP", "RFP"], [100, 900, 5, 50])
    assert [tuple(table[:, -1]) for table in said["LUTs"]] == [channel.color for channel in CHANNELS]


def test_it_blends_onto_an_isotropic_grid_by_default(tmp_path):
    views = [
        (np.full((3, 4, 30), value, np.uint16), geometry.translation((x, 0, 0)) @ geometry.scaling((1, 1, 2)))
        for value, x in ((100, 0), (900, 20))
    ]
    listed = [
        bdv.ExportView(d, setup=i, registration=m, attributes={"tile": i}) for i, (d, m) in enumerate(views)
    ]
    path = bdv.export(listed, tmp_path / "a.xml")
    assert run("fuse", path, tmp_path / "out.xml") == 0
    with bdv.open(path) as ds, bdv.open(tmp_path / "out.xml") as fused:
        assert fused.view().shape == (5, 4, 50) and len(np.unique(fused.view())) > 5
        assert_array_equal(fused.view(), bdv.reslice(ds, fusion="blend"))


def test_a_part_is_chosen_as_people_type_it(mosaic, tmp_path):
    options = ["--channel", "RFP", "--timepoints", "1", "--step", "2 x 1 x 4", "--fusion", "MAX"]
    assert run("fuse", mosaic, tmp_path / "a.xml", *options, "--bounds", "(110, 42, 12) (130, 45, 16)") == 0
    with bdv.open(tmp_path / "a.xml") as ds:
        assert (ds.timepoints, len(ds.setups)) == ((1,), 1)
        assert_array_equal(ds.view(), WHOLE[1, 1, 1:3, 2:6, 10:31:2])


def test_setups_that_are_called_channels_can_be_fused_too(tmp_path):
    halves = [(WHOLE[0, 0, ..., x : x + 25], geometry.translation((x, 0, 0))) for x in (0, 25)]
    open_views(tmp_path, *halves).close()
    assert run("fuse", tmp_path / "views.xml", tmp_path / "a.xml", "--one-channel") == 0
    with bdv.open(tmp_path / "a.xml") as ds:
        assert_array_equal(ds.to_xarray(), WHOLE[:1, :1])


def test_labels_stay_labels_in_their_own_type(tmp_path):
    ids = np.random.default_rng(0).choice(np.array([7, 2**64 - 1], np.uint64), (2, 1, 6, 20, 50))
    nuclei = Channel("nuclei", labels=True, attribute=bdv.Attribute(9, "nuclei"))
    path = bdv.export([*tiles(WHOLE, CHANNELS), *tiles(ids, [nuclei])], tmp_path / "a.xml")
    assert run("fuse", path, tmp_path / "out.xml") == 0
    with bdv.open(path) as ds, bdv.open(tmp_path / "out.xml") as fused:
        assert [setup.labels for setup in fused.setups.values()] == [False, False, True]
        assert fused.view(setup=0).dtype == np.uint16
        assert_array_equal(fused.view(setup=2)[::4], ids[0, 0], strict=True)
        assert np.unique(fused.view(setup=2)).tolist() == [7, 2**64 - 1]
        assert bdv.reslice(ds).dtype == np.uint16
        with pytest.raises(bdv.BigDataViewerError, match="labels"):
            bdv.reslice(ds, setups=[0, 4])


@pytest.mark.parametrize(
    ("axis", "how", "size"),
    [("z", "max", (0.5, 0.5, 2)), ("Y", "Sum", (0.5, 2, 0.5)), ("x", "mean", (0.5, 2, 0.5))],
)
def test_a_projection_is_a_plane_for_each_channel_and_timepoint(mosaic, tmp_path, axis, how, size):
    assert run("project", mosaic, tmp_path / "a.xml", "--axis", axis, "--projection", how) == 0
    with bdv.open(tmp_path / "a.xml") as ds:
        assert_allclose(
            ds.to_xarray()[:, :, 0], getattr(WHOLE, how.lower())("tczyx".index(axis.lower())), rtol=1e-6
        )
        assert (ds.setups[1].voxel_size_xyz, ds.setups[1].color) == (size, CHANNELS[1].color)


def test_a_channel_without_views_is_missing_or_else_zeros(tmp_path, capsys):
    views = [bdv.ExportView(WHOLE[t, c], timepoint=t, setup=c) for t, c in ((0, 0), (0, 1), (1, 0))]
    path = bdv.export(views, tmp_path / "a.xml")
    assert run("fuse", path, tmp_path / "out.xml", "--format", "N5") == 0
    assert run("fuse", path, tmp_path / "out.tif") == 0
    assert "zeros" in capsys.readouterr().err
    with bdv.open(tmp_path / "out.xml") as sparse, bdv.open(tmp_path / "out.tif") as full:
        assert sparse.missing_views == {(1, 1)}
        assert_array_equal(full.to_xarray(), sparse.to_xarray(fill_value=0))
        assert_array_equal(full.view(timepoint=1, setup=0), WHOLE[1, 0])


@pytest.mark.parametrize("name", ["out.xml", "out.ome.zarr"])
def test_a_reslice_of_views_in_pixels_is_exported_with_its_physical_size(mosaic, tmp_path, name):
    with (
        bdv.open(mosaic) as ds,
        bdv.open(bdv.export(bdv.reslice(ds, setups=[0, 2]), tmp_path / name)) as fused,
    ):
        assert fused.setups[0].voxel_size_xyz == (0.5, 0.5, 0.5) and fused.setups[0].unit in ("um", "µm")
        assert fused.setups[0].color == CHANNELS[0].color
        corner = fused.registration(timepoint=0, setup=0)[:3, 3]
        assert_allclose(corner, (100, 40, 8) if name == "out.xml" else (50, 20, 4))


def test_a_stored_volume_is_projected_as_it_is(tmp_path):
    open_views(tmp_path, (WHOLE[0, 0], geometry.scaling((0.3, 0.3, 1.7))), chunks_xyz=[(8, 8, 4)]).close()
    assert run("project", tmp_path / "views.xml", tmp_path / "a.xml") == 0
    with bdv.open(tmp_path / "a.xml") as ds:
        assert_array_equal(ds.view()[0], WHOLE[0, 0].max(0))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--step", "1,2"], "--step"),
        (["--step", "0"], "--step"),
        (["--step", "fine"], "native"),
        (["--bounds", "1,2,3"], "--bounds"),
        (["--bounds", "5,5,5,9,1,9"], "--bounds"),
        (["--channel", "DAPI"], "GFP"),
        (["--timepoints", "5"], "no timepoint 5"),
        (["--setups", "17"], "no setup 17"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(mosaic, tmp_path, capsys, options, said):
    assert run("fuse", mosaic, tmp_path / "a.xml", *options) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line and not list(tmp_path.iterdir())


def test_a_cluster_shares_a_single_volume_and_also_takes_whole_ones(mosaic, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("bigdataviewer.processing.spreading._LEAST_SIDES", (2, 4, 4))
    settings = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **settings) as cluster:
        options = ["--step", "native", "--scheduler", cluster.scheduler_address]
        assert (
            run("fuse", mosaic, tmp_path / "one.xml", *options, "--timepoints", "0", "--channel", "GFP") == 0
        )
        assert all(worker.state.executed_count for worker in cluster.workers.values())
        assert run("fuse", mosaic, tmp_path / "all.xml", *options) == 0
        assert run("project", mosaic, tmp_path / "flat.xml", *options) == 0
    for name, expected in (("one", WHOLE[:1, :1]), ("all", WHOLE), ("flat", WHOLE.max(2, keepdims=True))):
        with bdv.open(tmp_path / f"{name}.xml") as ds:
            assert_array_equal(ds.to_xarray(), expected)


def test_a_later_view_that_is_deeper_than_the_xml_says_is_fused_whole(tmp_path, bdv_command):
    views = [bdv.ExportView(np.ones((depth, 5, 6), "u2"), timepoint=t) for t, depth in enumerate((4, 9))]
    xml = bdv.export(views, tmp_path / "a.xml")
    xml.write_text(xml.read_text().replace("<size>6 5 9<", "<size>6 5 4<"))
    assert bdv.open(xml).setups[0].size_xyz == (6, 5, 4)
    assert bdv_command("fuse", xml, tmp_path / "b.xml")[0] == 0
    assert bdv.open(tmp_path / "b.xml").view(timepoint=1).values.sum() == 9 * 5 * 6


def mosaic_of(folder, tile, places, edges=(1, 1, 1)):
    views = [
        bdv.ExportView(
            tile,
            setup=i,
            registration=geometry.translation(place) @ geometry.scaling(edges),
            attributes={"tile": i},
        )
        for i, place in enumerate(places)
    ]
    return bdv.export(views, folder / "tiles.xml", factors_xyz=[(1, 1, 1)])


@pytest.mark.parametrize("options", [[], ["--bounds", "0,0,0,110.5,58.5,0"]])
def test_2d_tiles_that_follow_the_focus_give_one_plane_of_their_own_pixels(tmp_path, options):
    path = mosaic_of(tmp_path, np.full((10, 10), 700, "u2"), [(0, 0, 912), (52, 0, 931.5)], (6.5, 6.5, 1))
    assert run("fuse", path, tmp_path / "a.xml", *options) == 0
    with bdv.open(tmp_path / "a.xml") as ds:
        assert_array_equal(ds.view(), np.full((1, 10, 18), 700, "u2"), strict=True)
        assert ds.registration(timepoint=0, setup=0)[:3, 3].tolist() == [0, 0, 912]


def test_2d_sections_above_each_other_stay_a_volume(tmp_path):
    path = mosaic_of(tmp_path, np.ones((10, 10), "u2"), [(0, 0, 0), (8, 0, 0), (1, 0, 1), (9, 1, 2)])
    assert run("fuse", path, tmp_path / "a.tif") == 0
    assert tifffile.imread(tmp_path / "a.tif").sum((1, 2)).tolist() == [180, 100, 100]


def test_tiles_without_positions_get_a_warning(tmp_path, capsys):
    assert run("fuse", mosaic_of(tmp_path, WHOLE[0, 0], [(0, 0, 0)] * 3), tmp_path / "a.tif") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "tiles 0 and 1 lie at the same place" in line and "--grid" in line


def test_series_at_one_origin_get_the_warning_whatever_their_voxel_size(tmp_path, capsys):
    views = [
        bdv.ExportView(WHOLE[0, 0], setup=i, voxel_size_xyz=(1 + i, 1 + i, 1), attributes={"tile": i})
        for i in range(2)
    ]
    assert run("fuse", bdv.export(views, tmp_path / "a.xml"), tmp_path / "a.tif") == 0
    assert "tiles 0 and 1 lie at the same place" in capsys.readouterr().err


@pytest.mark.parametrize(("how", "value"), [("mean", 700), ("min", 700), ("max", -700)])
def test_a_projection_leaves_out_what_no_view_covers(tmp_path, how, value):
    tile = np.full((4, 5, 6), value, "i2")
    tile[:, 0, 0], tile[1:3, 0, 1] = 0, 0
    path = mosaic_of(tmp_path, tile, [(0, 0, 0), (8, 0, 2.5)])
    assert run("project", path, tmp_path / "a.tif", "--projection", how) == 0
    plane = tifffile.imread(tmp_path / "a.tif")
    assert_array_equal(plane[:, :6], getattr(tile, how)(0))
    assert_array_equal(plane[1:, 6:], [[0, 0, *[value] * 6]] * 4)


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_a_sum_or_mean_is_a_tiff_of_imagejs_type(mosaic, tmp_path, how):
    assert run("project", mosaic, tmp_path / "a.tif", "--projection", how) == 0
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.is_imagej
        assert_array_equal(file.asarray(), getattr(WHOLE, how)(2).astype("f4"), strict=True)


def test_a_mean_leaves_the_labels_out(tmp_path, capsys):
    nuclei = Channel("nuclei", labels=True, attribute=bdv.Attribute(9, "nuclei"))
    path = bdv.export([*tiles(WHOLE, CHANNELS), *tiles(WHOLE[:, :1], [nuclei])], tmp_path / "a.xml")
    assert run("project", path, tmp_path / "a.tif", "--projection", "mean") == 0
    assert "lacks the labels" in capsys.readouterr().err
    assert_allclose(tifffile.imread(tmp_path / "a.tif"), WHOLE.mean(2), rtol=1e-6)
    assert run("project", path, tmp_path / "b.tif", "--projection", "mean", "--channel", "nuclei") == 1


def test_a_projection_shows_progress_within_a_plane(mosaic, tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr("bigdataviewer.cli.fuse.progress_bar", lambda title: nullcontext(shown.append))
    monkeypatch.setattr("bigdataviewer.processing.projection._box_shape", lambda *_: [1, 20, 50])
    monkeypatch.setattr("bigdataviewer.processing.fused_volume._DEEPEST_BLOCK", 1)
    assert run("project", mosaic, tmp_path / "a.tif", "--timepoints", 0, "--channel", "GFP") == 0
    assert_allclose(np.unique(np.round([0, *shown], 9)), np.arange(7) / 6)

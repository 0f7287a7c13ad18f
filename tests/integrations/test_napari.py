import warnings

import npe2
import numpy as np
import pytest
from placed_datasets import WORLD, angles, mosaic, movie, unplaced

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.cache import CachedVolume
from bigdataviewer.integrations.napari_reader import get_reader


def dropped(path):
    """As napari finds the reader: by the installed manifest."""
    plugins = npe2.PluginManager.instance()
    if "bigdataviewer" not in plugins:
        plugins.register("bigdataviewer")
    with warnings.catch_warnings(action="error", category=bdv.BigDataViewerWarning):
        return npe2.read([str(path)], stack=False, plugin_name="bigdataviewer")


def test_layers_have_time_units_names_colours_and_labels(tmp_path):
    (dapi, first, _), (gfp, second, _), (nuclei, _, kind) = dropped(movie(tmp_path))
    assert [level.shape for level in dapi] == [(2, 12, 40, 70), (2, 12, 20, 35)]
    assert (first["name"], first["contrast_limits"], second["name"], kind) == (
        "DAPI",
        (100, 3000),
        "GFP",
        "labels",
    )
    assert (first["scale"], first["translate"]) == ((1, 2, 0.5, 0.5), (0, 30, 20, 10))
    assert (first["axis_labels"], first["units"][1:]) == (tuple("tzyx"), ("micrometer",) * 3)
    assert second["colormap"]["colors"].tolist() == [[0, 0, 0, 1], [0, 1, 0, 1]]
    np.testing.assert_array_equal(dapi[0][1], WORLD + 1)
    np.testing.assert_array_equal(gfp[0], [WORLD[::-1], 0 * WORLD])
    np.testing.assert_array_equal(nuclei[0][0], WORLD // 1000)


def test_indexing_reads_only_what_is_then_asked_for(tmp_path, monkeypatch):
    levels, boxes, read = dropped(movie(tmp_path))[0][0], [], CachedVolume.read
    monkeypatch.setattr(CachedVolume, "read", lambda *given: boxes.append(given[1:3]) or read(*given))
    np.testing.assert_array_equal(levels[0][:, :, 8:16, :16][1, 3], WORLD[3, 8:16, :16] + 1)
    assert np.array(boxes).tolist() == [[[3, 8, 0], [4, 16, 16]]]


def test_tiles_make_one_layer_and_angles_one_each(tmp_path):
    ((data, arguments, _),) = dropped(mosaic(tmp_path))
    np.testing.assert_array_equal(data, WORLD)
    assert (arguments["name"], arguments["scale"]) == ("GFP", (2, 0.5, 0.5))
    (_, front, _), (turned, side, _) = dropped(angles(tmp_path))
    np.testing.assert_array_equal(turned, WORLD)
    np.testing.assert_allclose(side["translate"], front["translate"], atol=1e-9)
    assert front["name"] != side["name"]


def test_series_that_lie_on_each_other_get_a_layer_each(tmp_path):
    (first, shown, _), (second, hidden, _) = dropped(unplaced(tmp_path))
    np.testing.assert_array_equal([first[0], second[0]], [WORLD, WORLD[::-1]])
    assert (shown["visible"], hidden["visible"], shown["name"] != hidden["name"]) == (True, False, True)


def test_a_channel_that_begins_late_has_a_range_and_one_that_grows_is_whole(tmp_path):
    views = [
        bdv.ExportView(
            WORLD[:, :, :width], timepoint=t, setup=s, name=str(s), attributes={"channel": 488 + s}
        )
        for t, s, width in [(0, 0, 50), (1, 0, 70), (1, 1, 70)]
    ]
    path = bdv.export(views, tmp_path / "late.xml", factors_xyz=[(1, 1, 1)])
    (growing, _, _), (_, late, _) = dropped(path)
    np.testing.assert_array_equal(growing[1], WORLD)
    assert late["name"] == "channel 489" and 3500 < late["contrast_limits"][1] <= 4000


def test_2d_tiles_at_different_focus_make_one_plane(tmp_path):
    views = [
        bdv.ExportView(
            WORLD[:1, :, x : x + 35],
            setup=tile,
            registration=geometry.translation((x, 0, z)),
            attributes={"tile": tile, "channel": "GFP"},
        )
        for tile, (x, z) in enumerate([(0, 3), (35, 7.4)])
    ]
    ((data, _, _),) = dropped(bdv.export(views, tmp_path / "slide.xml"))
    np.testing.assert_array_equal(data, WORLD[:1])


def test_other_xml_is_left_to_other_readers(tmp_path):
    (tmp_path / "other.xml").write_text("<Settings/>")
    assert get_reader(str(tmp_path / "other.xml")) is None


def test_to_napari_reslices_only_what_is_turned_out_of_the_plane(tmp_path):
    with bdv.open(angles(tmp_path)) as ds:
        arguments = ds.to_napari(setup=1)
        np.testing.assert_array_equal(arguments["data"], WORLD)
        np.testing.assert_allclose(arguments["affine"], np.diag([2, 0.5, 0.5, 1]), atol=1e-9)
        ds.add_transform(geometry.rotation(2, 30), setup=0)
        np.testing.assert_array_equal(ds.to_napari(setup=0)["data"][0], WORLD)


def test_napari_itself_slices_every_layer(tmp_path):
    viewer = pytest.importorskip(
        "napari.components", reason="napari is large, and not in the dev extra"
    ).ViewerModel()
    npe2.PluginManager.instance().discover()
    with bdv.open(path := angles(tmp_path)) as ds:
        viewer.open(path, plugin="bigdataviewer")
        for setup in ds.setups:
            viewer.add_image(**ds.to_napari(setup=setup), units=["um"] * 3)
        viewer.dims.set_point(0, 2 * 7)
        for layer in viewer.layers:
            layer.data_level = 0
        assert [layer.get_value((14, 10, 15), world=True) for layer in list(viewer.layers)[1::2]] == [
            WORLD[7, 20, 30]
        ] * 2


def test_painted_labels_stay_in_napari_and_out_of_the_file(tmp_path):
    layers = pytest.importorskip("napari.layers", reason="napari is large, and not in the dev extra")
    path = bdv.export(WORLD // 1000, tmp_path / "ids.xml", labels=True, factors_xyz=[(1, 1, 1)])
    ((data, arguments, _),) = dropped(path)
    (layer := layers.Labels(data, **arguments)).paint((5, 20, 30), 9)
    assert layer.data[5, 20, 30] == 9
    np.testing.assert_array_equal(dropped(path)[0][0], WORLD // 1000)

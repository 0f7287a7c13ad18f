import json
import warnings

import h5py
import numpy as np
import ome_zarr_models
import pytest
import yaozarrs
import zarr
from network_servers import get, serving
from PIL import Image
from placed_datasets import LEVELS, SCALING, VOXEL, WORLD, angles, mosaic, movie, unplaced
from xml_builder import write_xml

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.server import published


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    return {make.__name__: make(folder) for make in (movie, mosaic, angles)}


@pytest.fixture(scope="module")
def url(paths):
    with serving(paths) as address:
        yield address


@pytest.fixture
def no_thumbnails(monkeypatch):
    monkeypatch.setattr(published, "_thumbnail", lambda dataset: b"")  # would compile kernels for each type


def opened(url, image="image"):
    return zarr.open_group(f"{url}/{image}.ome.zarr", mode="r")


def placement(group, level=0):
    scale, shift = group.attrs["multiscales"][0]["datasets"][level]["coordinateTransformations"]
    return scale["scale"][2:], shift["translation"][2:]


@pytest.mark.parametrize("image", ["movie/image", "movie/setup2", "mosaic/image", "angles/setup1"])
def test_the_validators_accept_it(url, image):
    yaozarrs.validate_zarr_store(f"{url}/{image}.ome.zarr")
    ome_zarr_models.open_ome_zarr(opened(url, image))


def test_channels_that_share_a_place_are_served_as_stored(paths, url):
    group = opened(f"{url}/movie")
    with bdv.open(paths["movie"]) as ds:
        for level in range(2):
            stored = ds.to_xarray(level=level, fill_value=0).values
            np.testing.assert_array_equal(group[f"{level}"][:], stored[:, :2], strict=True)
            np.testing.assert_array_equal(group[f"labels/nuclei/{level}"][:], stored[:, 2:], strict=True)
    assert placement(group) == ([2, 0.5, 0.5], [30, 20, 10])
    assert placement(group, 1) == ([2, 1, 1], [30, 20.25, 10.25])
    looks = [(c["label"], c["color"], c["window"]["end"]) for c in group.attrs["omero"]["channels"]]
    assert looks == [("DAPI", "0000FF", 3000), ("GFP", "00FF00", 2000)]


def test_we_read_it_back(url):
    with bdv.open(f"{url}/movie/image.ome.zarr") as ds:
        assert [setup.labels for setup in ds.setups.values()] == [False, False, True]
        assert (ds.setups[0].color, ds.setups[0].unit) == ((0, 0, 255), "µm")
        np.testing.assert_allclose(ds.registration(timepoint=1, setup=0)[:3, 3], (10, 20, 30))
        np.testing.assert_array_equal(ds.view(timepoint=1, setup=0), WORLD + 1)


def test_tiles_are_fused_in_physical_units_and_also_served_singly(url):
    whole, tile = opened(f"{url}/mosaic"), opened(f"{url}/mosaic", "setup1")
    np.testing.assert_array_equal(whole["0"][0, 0], WORLD)
    np.testing.assert_array_equal(tile["0"][0, 0], WORLD[:, :, 30:])
    assert (placement(whole), placement(tile)) == (([2, 0.5, 0.5], [0, 0, 0]), ([2, 0.5, 0.5], [0, 0, 15]))


@pytest.mark.parametrize(("shift", "whole_voxels"), [(80.3, 80), (80.5, 81), (80.92, 81)])
def test_tiles_between_voxels_keep_their_values_and_size(tmp_path, shift, whole_voxels):
    places = [geometry.scaling(0.65) @ geometry.translation((n * shift, n * shift, 0)) for n in range(2)]
    views = [
        bdv.ExportView(WORLD, setup=n, registration=place, attributes={"tile": n, "channel": "GFP"})
        for n, place in enumerate(places)
    ]
    with serving({"d": bdv.export(views, tmp_path / "stage.xml")}) as url:
        whole = opened(f"{url}/d")["0"][0, 0]
    before, after = ([(0, 0), pad, pad] for pad in ((whole_voxels, 0), (0, whole_voxels)))
    np.testing.assert_array_equal(whole, np.pad(WORLD, after) + np.pad(WORLD, before))


def test_no_coarse_plane_of_a_thin_mosaic_is_black(tmp_path):
    tile = np.full((5, 16, 600), 100, np.uint16)
    views = [
        bdv.ExportView(
            tile,
            setup=n,
            registration=geometry.translation((600 * n, 0, 0)),
            attributes={"tile": n, "channel": "GFP"},
        )
        for n in range(2)
    ]
    path = bdv.export(views, tmp_path / "thin.xml", factors_xyz=[(1, 1, 1)])
    with serving({"d": path}) as url, bdv.open(f"{url}/d/image.ome.zarr") as ds:
        assert [level.factors_xyz[2] for level in ds.levels()] == [1, 2, 2.5, 2.5]
        for level in range(4):
            assert (ds.view(level=level) == 100).all()


def test_a_drift_of_less_than_a_voxel_is_still_corrected(tmp_path):
    ramp = np.broadcast_to(np.arange(0, 80, 10, dtype=np.uint16), (2, 3, 8))
    views = [
        bdv.ExportView(ramp, timepoint=t, registration=geometry.translation((0.3 * t, 0, 0)))
        for t in range(2)
    ]
    with serving({"d": bdv.export(views, tmp_path / "drift.xml")}) as url:
        assert opened(f"{url}/d")["0"][:, 0, 0, 0, 1:4].tolist() == [[10, 20, 30], [7, 17, 27]]


def test_a_turned_view_is_registered_in_the_whole_and_as_stored_by_itself(url):
    np.testing.assert_array_equal(opened(f"{url}/angles")["0"][0, 0], WORLD)
    np.testing.assert_array_equal(
        opened(f"{url}/angles", "setup1")["0"][0, 0], WORLD.transpose(2, 1, 0)[::-1]
    )


def test_each_timepoint_has_its_own_registration_and_size(tmp_path):
    views = [
        bdv.ExportView(WORLD[:4], registration=SCALING, **VOXEL),
        bdv.ExportView(WORLD[:4], timepoint=1, registration=SCALING @ geometry.translation((5, 0, 0))),
    ]
    path = bdv.export(views, tmp_path / "drift.xml", **LEVELS)
    with h5py.File(tmp_path / "drift.h5", "r+") as file:
        del file["t00001/s00/0/cells"]
        file.create_dataset("t00001/s00/0/cells", data=WORLD.view(np.int16), chunks=(3, 5, 7))
    with serving({"d": path}) as url:
        whole, single = opened(f"{url}/d")["0"][:, 0], opened(f"{url}/d", "setup0")["0"][:, 0]
    np.testing.assert_array_equal(whole[0], np.pad(WORLD[:4], ((0, 8), (0, 0), (0, 5))))
    np.testing.assert_array_equal(whole[1], np.pad(WORLD, ((0, 0), (0, 0), (5, 0))))
    np.testing.assert_array_equal(single, [np.pad(WORLD[:4], ((0, 8), (0, 0), (0, 0))), WORLD])


@pytest.mark.parametrize("dtype", ["int8", "uint64", "float64"])
def test_any_type_is_served_exactly_in_many_chunks(tmp_path, no_thumbnails, dtype):
    voxels = np.random.default_rng(0).integers(0, 2**63, (5, 300, 700)).astype(dtype)
    np.save(tmp_path / "data.npy", voxels)
    with warnings.catch_warnings(action="ignore"), serving({"d": tmp_path / "data.npy"}) as url:
        array = opened(f"{url}/d")["0"]
        assert array.nchunks > 1
        np.testing.assert_array_equal(array[0, 0], voxels, strict=True)
        source = json.loads(get(url, "/d/v/neuroglancer/image.json").body)["layers"][0]["source"]["url"]
        drawn = zarr.open_group(source.removeprefix("zarr2://"), mode="r")["0"][0, 0]
    np.testing.assert_array_equal(
        drawn, voxels.astype("float32" if dtype == "float64" else dtype), strict=True
    )


def test_rgb_becomes_three_channels(tmp_path, no_thumbnails):
    Image.fromarray(colors := WORLD[:3].astype(np.uint8).transpose(1, 2, 0)).save(tmp_path / "0.png")
    fields = {"width": 70, "height": 40, "depth": 1, "resXY": 1, "resZ": 1, "tileWidth": 70, "tileHeight": 40}
    fields["urlFormat"] = f"{tmp_path.as_uri()}/%5$d.png"
    children = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    path = write_xml(tmp_path / "tiles.xml", loader=f'<ImageLoader format="catmaid">{children}</ImageLoader>')
    with pytest.warns(bdv.BigDataViewerWarning, match="RGB voxels"), serving({"d": path}) as url:
        group = opened(f"{url}/d")
        np.testing.assert_array_equal(group["0"][0, :, 0], colors.transpose(2, 0, 1), strict=True)
    assert [channel["color"] for channel in group.attrs["omero"]["channels"]] == [
        "FF0000",
        "00FF00",
        "0000FF",
    ]


def test_folders_list_their_groups_and_arrays(url):
    group = zarr.open_group(f"{url}/movie/image.ome.zarr", mode="r", use_consolidated=False)
    assert sorted(group.array_keys()) == ["0", "1"]
    assert list(group["labels"].group_keys()) == ["nuclei"]
    assert get(url, "/movie/image.ome.zarr").headers["location"] == "image.ome.zarr/"


def test_series_that_lie_on_each_other_are_not_blended(tmp_path, no_thumbnails):
    with (
        pytest.warns(bdv.BigDataViewerWarning, match=r"earlier one \(1\)"),
        serving({"d": unplaced(tmp_path)}) as url,
    ):
        np.testing.assert_array_equal(opened(f"{url}/d")["0"][0, 0], WORLD)
        layers = json.loads(get(url, "/d/v/neuroglancer/setups.json").body)["layers"]
    assert [layer["visible"] for layer in layers] == [True, False]


def test_what_is_not_there_is_404(url):
    keys = ["zarr.json", "2/0/0/0/0/0", "0/2/0/0/0/0", "0/0/2/0/0/0", f"0/0/0/0/0/{'9' * 18}", "0/0/0/0/0"]
    keys += ["0/1/1/0/0/0", "labels/other/0/0/0/0/0/0", "../movie.xml", "0/0/", "lab"]
    targets = [f"/movie/image.ome.zarr/{key}" for key in keys]
    targets += [
        "/movie/setup3.ome.zarr/.zattrs",
        "/other/image.ome.zarr/.zattrs",
        "/movie/v/neuroglancer/setups.json",
    ]
    targets += ["/movie/v/neuroglancer/../../__init__.py", "/other/v/neuroglancer/"]
    assert {target: get(url, target).status for target in targets} == dict.fromkeys(targets, 404)
    assert get(url, "/movie/image.ome.zarr/0/0/0/0/0/0", "PUT").status == 405


def test_a_damaged_chunk_is_an_error_and_not_zeros(tmp_path, caplog):
    path = bdv.export(WORLD, tmp_path / "data.xml", **LEVELS)
    with h5py.File(tmp_path / "data.h5", "r+") as file:
        file["t00000/s00/0/cells"].id.write_direct_chunk((0, 0, 32), b"damaged")
    with warnings.catch_warnings(action="ignore"), serving({"d": path}) as url:
        reply = get(url, "/d/image.ome.zarr/0/0/0/0/0/0")
        assert (reply.status, b"data.h5" in reply.body, "data.h5" in caplog.text) == (500, False, True)
        assert get(url, "/d/image.ome.zarr/1/0/0/0/0/0").status == 200


def test_only_the_named_origins_may_read(paths, url):
    def allowed(address, origin):
        return get(address, target, Origin=origin).headers.get("access-control-allow-origin")

    target = "/movie/image.ome.zarr/.zattrs"
    assert allowed(url, "https://lab.invalid") is None
    for each in (target, "/movie/v/neuroglancer/", "/movie/v/neuroglancer/image.json"):
        assert get(url, each, Host="other.invalid").status == 403
    with serving({"movie": paths["movie"]}, origins=["https://Lab.invalid:443/"]) as shared:
        assert allowed(shared, "https://lab.invalid") == "https://lab.invalid"
        assert allowed(shared, "https://other.invalid") is None
    with pytest.raises(bdv.BigDataViewerError, match="origin must look like"), serving(paths, origins=["*"]):
        pass

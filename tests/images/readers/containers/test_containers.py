import json
import pickle
import re
import shutil
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import zarr
from chunked_stores import serving_files, write_array, write_group, write_image, write_json, write_n5_array
from network_servers import network_xml, serving
from stored_datasets import noise

import bigdataviewer as bdv
from bigdataviewer.backends.network import logins
from bigdataviewer.images import read_images

DATA = noise((2, 2, 3, 5, 8))
PLANE, STACK = DATA[0, 0, 0], DATA[0, 0]


def edit(folder, change):
    attributes = json.loads((folder / ".zattrs").read_text())
    change(attributes["multiscales"][0])
    write_json(folder / ".zattrs", attributes)


def positions(ds):
    return {
        s.attributes["tile"].name: ds.registration(timepoint=0, setup=s.id)[:2, 3].round(3).tolist()
        for s in ds.setups.values()
    }


@pytest.mark.parametrize("axes", ["tyx", "cyx", "ctzyx", "xyz", "zyxc"])
def test_axes_go_by_their_types_and_names(tmp_path, axes):
    kept = [axis for axis in "tczyx" if axis in axes]
    data = DATA[tuple(slice(None) if axis in axes else slice(1) for axis in "tczyx")]
    write_image(tmp_path, data.squeeze().transpose([kept.index(axis) for axis in axes]), axes)
    with bdv.open(tmp_path) as ds:
        assert (len(ds.timepoints), len(ds.setups)) == data.shape[:2]
        assert ds.setups[0].voxel_size_xyz == (0.3, 0.3, 2 if "z" in axes else 1)
        for t, c in np.ndindex(data.shape[:2]):
            assert np.array_equal(ds.view(timepoint=t, setup=c, level=1), data[t, c, ..., ::2])


def test_the_type_of_an_axis_counts_before_its_name(tmp_path):
    write_image(tmp_path, DATA[0], paths=["0"])
    edit(tmp_path, lambda m: m["axes"][0].update(name="z", type="time") or m["axes"][1].update(name="depth"))
    assert read_images(tmp_path)[0].shape == (2, 1, 3, 5, 8)
    edit(tmp_path, lambda m: m["axes"][0].update(name="lifetime", type="other"))
    assert read_images(tmp_path)[0].shape == (1, 2, 3, 5, 8)


def test_transformations_compose_in_mixed_units(tmp_path):
    def change(multiscale):
        multiscale["axes"][0]["unit"] = "millimeter"
        multiscale["datasets"][1]["coordinateTransformations"][1]["translation"] = [1, 2, 3.3]
        multiscale["datasets"].reverse()
        multiscale["coordinateTransformations"] = [
            {"type": "scale", "scale": [1, 10, 10]},
            {"type": "translation", "translation": [1, 0, 100]},
        ]

    edit(write_image(tmp_path, STACK, origin=[1, 2, 3]), change)
    with bdv.open(tmp_path) as ds:
        np.testing.assert_allclose(
            ds.registration(timepoint=0, setup=0)[:3], [[3, 0, 0, 130], [0, 3, 0, 20], [0, 0, 2000, 2000]]
        )
        assert [(level.factors_xyz, level.offset_xyz) for level in ds.levels()][1] == ((2, 1, 1), (1, 0, 0))


def test_odd_levels_get_a_warning(tmp_path):
    write_image(tmp_path, STACK, paths=["0", "1", "2"])
    edit(tmp_path, lambda m: m["datasets"][1]["coordinateTransformations"][0].update(scale=[2, 0.3, 0.3]))
    shutil.rmtree(tmp_path / "2")
    with pytest.warns(bdv.BigDataViewerWarning) as caught, bdv.open(tmp_path) as ds:
        assert [level.factors_xyz for level in ds.levels()] == [(1, 1, 1), (2, 1, 1)]
    messages = " ".join(str(warning.message) for warning in caught)
    assert "last level stored, of 3" in messages
    assert "does not fit its size" in messages


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.pop("datasets"), "lacks 'datasets'"),
        (lambda m: m.update(datasets=[{"path": "0"}] * 65), "1 to 64 datasets"),
        (lambda m: m.update(datasets=[{"path": "../0"}]), "does not lead into the group"),
        (lambda m: m.update(datasets=[{"path": "gone"}]), "lacks the array 'gone'"),
        (lambda m: m.update(axes=["y", "x"]), "declares 2 axes, but its array has 3"),
        (lambda m: m.update(axes=[1, 2, 3]), "not understood"),
        (
            lambda m: m["datasets"][0]["coordinateTransformations"][0].update(scale=[1, 1]),
            "scale or translation for 2",
        ),
        (lambda m: m["datasets"][0]["coordinateTransformations"][0].update(scale=[1, 1, "NaN"]), "finite"),
        (lambda m: m["datasets"][0]["coordinateTransformations"][0].update(type="affine"), "type 'affine'"),
    ],
)
def test_damaged_metadata(tmp_path, change, cause):
    edit(write_image(tmp_path, PLANE[None], paths=["0"]), change)
    with pytest.raises(bdv.BigDataViewerError, match=cause) as caught:
        bdv.open(tmp_path)
    assert str(tmp_path) in str(caught.value)


def test_an_absurd_number_of_volumes_is_refused(tmp_path):
    write_image(tmp_path, DATA[:1, :1], paths=["0"])
    array = tmp_path / "0/.zarray"
    write_json(array, json.loads(array.read_text()) | {"shape": [10**9, 10**6, 3, 5, 8]})
    with pytest.raises(bdv.BigDataViewerError, match="claims 1000000000 timepoints"):
        bdv.open(tmp_path)


def test_labels_hold_for_all_frames_and_a_broken_one_is_left_out(tmp_path):
    write_image(tmp_path, DATA[:, 0], "tzyx", paths=["0"])
    write_group(tmp_path / "labels", {"labels": ["gone", "cells"]})
    write_image(tmp_path / "labels/cells", STACK % 3, paths=["0"])
    with pytest.warns(bdv.BigDataViewerWarning, match="'gone'"), bdv.open(tmp_path) as ds:
        assert [setup.labels for setup in ds.setups.values()] == [False, True]
        assert np.array_equal(ds.view(timepoint=1, setup=1), STACK % 3)


@pytest.mark.parametrize("staged", [False, True])
@pytest.mark.filterwarnings("ignore:.*lacks 1 of")
def test_a_plate_with_fields_and_an_absent_well(tmp_path, staged):
    wells = [{"path": path} for path in ("A/2", "B/1", "B/2")]
    names = {"rows": [{"name": "A"}, {"name": "B"}], "columns": [{"name": "1"}, {"name": "2"}]}
    write_group(tmp_path, {"plate": {"wells": wells, **names}}, 3)
    for i, well in enumerate(("A/2", "B/1")):
        write_group(tmp_path / well, {"well": {"images": [{"path": "0"}, {"path": "1"}]}}, 3)
        for field in range(2):
            origin = [500 + 1.5 * field, 900 * i] if staged else None
            write_image(
                tmp_path / f"{well}/{field}", DATA[i, field, 0], version=3, paths=["0"], origin=origin
            )
    with (
        pytest.warns(bdv.BigDataViewerWarning, match="lacks 1 of its 3 wells, such as B/2"),
        bdv.open(tmp_path) as ds,
    ):
        assert np.array_equal(ds.view(setup=3)[0], DATA[1, 1, 0])
        assert positions(ds) == (
            {"A/2/0": [2.64, 0], "A/2/1": [2.64, 1.5], "B/1/0": [0, 3.3], "B/1/1": [0, 4.8]}
            if staged
            else {"A/2/0": [5.333, 0], "A/2/1": [7.781, 0], "B/1/0": [0, 1.65], "B/1/1": [2.448, 1.65]}
        )
    assert "lacks 1 of its 3 wells" in str(bdv.check(tmp_path))
    with bdv.open(tmp_path / "B/1") as ds:
        assert list(positions(ds)) == ["0", "1"]


def test_old_series_take_the_rest_from_their_ome_xml(tmp_path):
    write_group(tmp_path / "data.zarr", {"bioformats2raw.layout": 1})
    described = ""
    for series in range(2):
        write_group(tmp_path / f"data.zarr/{series}", {"multiscales": [{"datasets": [{"path": "0"}]}]})
        write_array(tmp_path / f"data.zarr/{series}/0", DATA[series, None].swapaxes(1, 2), (1, 3, 1, 5, 8))
        described += f"""<Image><Pixels SizeC="2" SizeT="1" DimensionOrder="XYCZT"
            PhysicalSizeX="0.5" PhysicalSizeY="500"
            PhysicalSizeYUnit="nm"><Channel Name="DAPI" Color="65535"/><Channel Name="RFP" Color="-16776961"/>
            <Plane TheZ="0" PositionX="{series}" PositionXUnit="mm" PositionY="7" PositionYUnit="um"/>
            </Pixels></Image>"""
    (tmp_path / "METADATA.ome.xml").write_text(f'<OME xmlns="urn:ome">{described}</OME>')
    with bdv.open(tmp_path) as ds:
        assert positions(ds) == {"0": [0, 7], "1": [1000, 7]}
        last = ds.setups[3]
        assert (last.name, last.color, last.voxel_size_xyz) == ("series 1, RFP", (255, 0, 0), (0.5, 0.5, 1))
        assert np.array_equal(ds.view(setup=3), DATA[1, 1])


def test_the_channels_of_n5_viewer_also_without_a_listing(tmp_path):
    root = tmp_path / "a.n5"
    write_json(
        root / "attributes.json", {"n5": "2.0.0", "pixelResolution": {"dimensions": [1, 2, 3], "unit": "um"}}
    )
    for channel in range(2):
        write_n5_array(root / f"c{channel}/s0", DATA[0, channel], (2, 4, 4))
        write_n5_array(
            root / f"c{channel}/s1", DATA[0, channel, :, :, ::2], (2, 4, 4), downsamplingFactors=[2, 1, 1]
        )
    with serving_files(tmp_path) as site:
        for location in (root, f"{site.url}/a.n5"):
            with bdv.open(location) as ds:
                assert [(s.voxel_size_xyz, s.unit) for s in ds.setups.values()] == [((1, 2, 3), "µm")] * 2
                assert ds.levels(setup=1)[1].factors_xyz == (2, 1, 1)
                assert np.array_equal(ds.view(setup=1, level=1), DATA[0, 1, :, :, ::2])


def test_cosem_levels_that_the_group_lists(tmp_path):
    def transform(step):
        return {
            "axes": ["z", "y", "x"],
            "scale": [5, 4, 4 * step],
            "translate": [0, 0, 2 * step],
            "units": ["nm"] * 3,
        }

    datasets = [{"path": path, "transform": transform(step)} for path, step in (("fine", 1), ("coarse", 2))]
    write_json(tmp_path / "attributes.json", {"multiscales": [{"datasets": datasets}]})
    write_n5_array(tmp_path / "fine", STACK, (2, 4, 4))
    write_n5_array(tmp_path / "coarse", STACK[..., ::2], (2, 4, 4))
    with bdv.open(tmp_path) as ds:
        assert (ds.registration(timepoint=0, setup=0) @ ds.levels()[1].transform)[0].tolist() == [8, 0, 0, 4]
        assert np.array_equal(ds.view(), STACK)


def test_arrays_that_name_their_own_axes(tmp_path):
    imagej = {
        "pixelWidth": 0.1,
        "pixelHeight": 0.2,
        "pixelDepth": 3,
        "unit": "um",
        "numChannels": 2,
        "numSlices": 3,
    }
    write_n5_array(tmp_path / "imagej", DATA[0].swapaxes(0, 1), (1, 1, 5, 8), **imagej)
    write_array(tmp_path / "named", DATA[0, :, 0], (1, 5, 8), 3, dimension_names=["c", "y", "x"])
    with bdv.open(tmp_path / "imagej") as ds:
        assert (ds.setups[1].voxel_size_xyz, ds.setups[1].unit) == ((0.1, 0.2, 3), "µm")
        assert np.array_equal(ds.view(setup=1), DATA[0, 1])
    assert read_images(tmp_path / "named")[0].shape == (1, 2, 1, 5, 8)


def test_a_user_can_name_the_axes_of_a_bare_array(tmp_path):
    write_array(tmp_path, STACK, (2, 4, 4))
    with bdv.open(tmp_path, axes="yxc") as ds:
        assert np.array_equal(ds.view(setup=7)[0], STACK[..., 7])


def test_a_group_opens_its_only_image_or_says_what_it_holds(tmp_path):
    root = tmp_path / "a.zarr"
    write_image(root / "images/b10", PLANE)
    with pytest.raises(bdv.BigDataViewerError, match="has no metadata of its own, but holds: images/b10"):
        bdv.open(root)
    write_group(root, {})
    assert np.array_equal(bdv.open(root).view()[0], PLANE)
    write_image(root / "images/b9", PLANE + 1)
    packed = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "a.zarr")
    for location in (root, packed):
        with pytest.raises(bdv.BigDataViewerError, match="several images: images/b9, images/b10") as caught:
            bdv.open(location)
        assert np.array_equal(bdv.open(str(caught.value).partition("such as ")[2]).view()[0], PLANE + 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("containers")
    write_image(folder / "a.ome.zarr", DATA, version=3, shards=True, origin=[0, 0, 1, 2, 3])
    shutil.make_archive(folder / "a", "zip", folder / "a.ome.zarr")
    shutil.copytree(folder / "a.ome.zarr", folder / "plain")
    return folder


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.zip", "URL/a.ome.zarr/", "URL/a.zip", "URL/plain"])
def test_a_container_goes_wherever_a_dataset_does(folder, tmp_path, bdv_command, name):
    with serving_files(folder, refuse=lambda request: "Authorization" not in request.headers and 401) as site:
        location = (
            name.replace("URL", site.url.replace("//", "//me:secret@")) if "URL" in name else folder / name
        )
        with bdv.open(location) as ds:
            assert np.array_equal(ds.to_xarray().values, DATA)
            ds.save(tmp_path / "saved.xml")
            sent, shown = (
                pickle.dumps(ds.view(timepoint=1, setup=1)),
                [repr(ds), str(ds.location), repr(ds.view())],
            )
            registration = ds.registration(timepoint=0, setup=0)
        logins._known.clear()
        assert np.array_equal(pickle.loads(sent), DATA[1, 1])
        for xml in (tmp_path / "saved.xml", bdv.export(location, tmp_path / "out.xml")):
            with bdv.open(xml) as ds:
                assert np.array_equal(ds.view(timepoint=1, setup=0), DATA[1, 0])
                np.testing.assert_allclose(ds.registration(timepoint=0, setup=0), registration)
            shown.append(xml.read_text("utf-8"))
        for command in ("info", "check"):
            code, *printed = bdv_command(command, location)
            assert code == 0, printed
            shown += printed
        if "URL" in name:
            shown += bdv_command("info", f"{location}/absent.xml")[1:]
    assert "secret" not in "".join(shown)


def test_it_is_served_under_a_name_that_looks_like_a_container(folder):
    with serving({"a.zarr": folder / "a.ome.zarr"}) as url, bdv.open(f"{url.rstrip('/')}/a.zarr/") as ds:
        assert np.array_equal(ds.view(timepoint=1, setup=1, level=1), DATA[1, 1, ..., ::2])


def test_an_xml_on_a_web_server_beside_its_container(folder):
    group = '<zgroup setup="0" tp="0" path="." indicies="1 0"/>'
    (folder / "a.xml").write_bytes(network_xml("bdv.multimg.zarr", zarr="plain", zgroups=group))
    (folder / "local.xml").write_bytes(network_xml("bdv.multimg.zarr", zarr=folder / "plain", zgroups=group))
    with serving_files(folder) as site:
        assert np.array_equal(bdv.open(f"{site.url}/a.xml").view(), DATA[0, 1])
        with pytest.raises(bdv.BigDataViewerError, match="cannot point at local files"):
            bdv.open(f"{site.url}/local.xml").view()


def test_rewriting_under_an_open_dataset(tmp_path):
    write_image(tmp_path, DATA[0])
    with bdv.open(tmp_path) as ds:
        assert np.array_equal(ds.view(setup=0), STACK)
        sent = pickle.dumps(ds.view(setup=0))
        time.sleep(0.03)  # the clock of files is coarse
        zarr.open_array(tmp_path / "0")[...] = 1
        for view in (ds.view(setup=1), pickle.loads(sent)):
            with pytest.raises(bdv.BigDataViewerError, match="after it was"):
                np.asarray(view)


def test_a_common_translation_leaves_the_levels_centred(tmp_path):
    common = [{"type": "translation", "translation": [4, 5, 6]}]
    edit(write_image(tmp_path, STACK), lambda m: m.update(coordinateTransformations=common))
    with bdv.open(tmp_path) as ds:
        np.testing.assert_allclose(ds.registration(timepoint=0, setup=0)[:3, 3], [6, 5, 4])
        assert [level.transform[0, 3] for level in ds.levels()] == [0, 0.5]


def test_only_a_datasets_xml_beside_a_container_counts(tmp_path):
    path = write_image(tmp_path / "a.ome.zarr", STACK)
    (tmp_path / "a.ome.xml").write_text(f'<?xml version="1.0"?><!-- {"Do not edit. " * 50} --><OME/>')
    assert np.array_equal(bdv.open(path).view().values, STACK)
    (tmp_path / "a.xml").write_text('<?xml version="1.0"?><SpimData version="0.2"><Base')
    with pytest.raises(bdv.BigDataViewerError, match=r"a\.xml is not well-formed"):
        bdv.open(path)


def test_urls_as_they_are_pasted(tmp_path):
    write_image(tmp_path / "a.zarr", STACK)
    with serving_files(tmp_path) as site:
        url = f"{site.url}/a.zarr"
        for given in (f" {url}\n", Path(url), f"zarr://{url}", f"{url}|zarr2:"):
            with bdv.open(given) as ds:
                assert str(ds).startswith(f"{url}\n")


def test_a_field_that_was_never_written_is_left_out(tmp_path):
    write_group(tmp_path, {"well": {"images": [{"path": "0"}, {"path": "1"}]}})
    for field in "01":
        write_image(tmp_path / field, PLANE, paths=["0"])
    shutil.rmtree(tmp_path / "0/0")
    with pytest.warns(bdv.BigDataViewerWarning, match="left out for this: 1"), bdv.open(tmp_path) as ds:
        assert np.array_equal(ds.view().values[0], PLANE)
    shutil.rmtree(tmp_path / "1/0")
    with pytest.raises(bdv.BigDataViewerError, match="lacks the array '0'"):
        bdv.open(tmp_path)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_consolidated_metadata_stands_in_for_a_listing(tmp_path, version):
    for group in ("a.zarr", "a.zarr/images"):
        write_group(tmp_path / group, {}, version)
    write_image(tmp_path / "a.zarr/images/one", PLANE, version=version)
    write_array(tmp_path / "a.zarr/two", PLANE, (4, 4), version)
    with serving_files(tmp_path) as site:
        with pytest.raises(bdv.BigDataViewerError, match="lists no folders"):
            bdv.open(f"{site.url}/a.zarr")
        zarr.consolidate_metadata(tmp_path / "a.zarr")
        with pytest.raises(bdv.BigDataViewerError, match=r"several images: images/one, two\. Open"):
            bdv.open(f"{site.url}/a.zarr")


def test_a_server_is_asked_for_several_channels_at_once(tmp_path):
    for channel in range(8):
        write_n5_array(tmp_path / f"a.n5/c{channel}/s0", STACK + channel, STACK.shape)
    meeting = threading.Barrier(3, timeout=15)
    with serving_files(
        tmp_path, refuse=lambda request: re.search("c[123]/attributes", request.path) and meeting.wait() < 0
    ) as site:
        ds = bdv.open(f"{site.url}/a.n5")
        assert len(ds.sources) == 8
        assert np.array_equal(ds.view(setup=7).values, STACK + 7)


@pytest.mark.parametrize("name", ["a.XML", "other.Xml"])
def test_the_xml_beside_a_container_in_any_letter_case(tmp_path, name):
    write_image(tmp_path / "a.zarr", STACK)
    group = '<zgroup setup="0" tp="0" path="."/>'
    (tmp_path / name).write_bytes(network_xml("bdv.multimg.zarr", zarr=tmp_path / "a.zarr", zgroups=group))
    (tmp_path / "z.xml").write_bytes(b"<notes>\xb5</notes>")
    with bdv.open(tmp_path / "a.zarr") as ds:
        assert Path(ds.location).name == name


def test_containers_in_a_pattern_refuse_new_chunks_until_they_are_opened_again(tmp_path):
    for t in range(2):
        write_image(tmp_path / f"t{t}.zarr", STACK)
    with bdv.open(tmp_path / "t{t}.zarr") as ds:
        time.sleep(0.03)  # the clock of files is coarse
        for t in range(2):
            zarr.open_array(tmp_path / f"t{t}.zarr/0")[...] = 1
        with pytest.raises(bdv.BigDataViewerError, match="after it was"):
            ds.view(timepoint=1).load()
    assert (bdv.open(ds.location).to_xarray().values == 1).all()


def test_the_summary_of_a_saved_xml_asks_no_server(tmp_path):
    write_image(tmp_path / "a.zarr", STACK)
    with serving_files(tmp_path) as server:
        bdv.open(f"{server.url}/a.zarr").save(tmp_path / "saved.xml")
        assert "<img" not in bdv.open(tmp_path / "saved.xml")._repr_html_()

"""Real files, against what their formats' own readers report."""

import json
import shutil

import numpy as np
import pytest

import bigdataviewer as bdv
from bigdataviewer import units

MICRO_MANAGER = "micro-manager+micro-manager/VersionCompatTest/1.4compatTest_3_MMStack_1-Pos_000_000.ome.tif"
NDTIFF = "micro-manager+NDStorage/ndtiffv3.0_test/ndtiffv3.0_test_NDTiffStack.tif"
FILES = [
    "BMCV+galaxy-image-analysis/multiseries.ome.tiff",
    "bioio-devs+bioio-conversion/s_1_t_1_c_1_z_1.czi",
    "hms-dbmi+viv/multi-channel.ome.tif",
    "hms-dbmi+viv/multifile/multifile.companion.ome",
    "imaris+ImarisWriter/Minimal_IMS_File.ims",
    "imaris+ImarisWriter/written-shuffle-lz4.ims",
    NDTIFF,
    MICRO_MANAGER,
    "micro-manager+micro-manager/alpha_2.0_singleplane_manual/Pos0/img_channel000_position000_time000000000_z000.tif",
    "soft-matter+pims_nd2/cluster.nd2",
    "tlambert03+ome-types/ome.tiff",
]


def total(ds, setups):
    return sum(int(ds.view(timepoint=t, setup=s.id).values.sum()) for t in ds.timepoints for s in setups)


@pytest.mark.filterwarnings("ignore:.*taken as µm")
@pytest.mark.parametrize("name", FILES)
def test_a_sample_and_its_saved_xml(samples, name, tmp_path):
    expected = json.loads((samples / "images/expected.json").read_text("utf-8"))[name]
    bdv.open(samples / "images" / name).save(tmp_path / "a.xml")
    for path in (samples / "images" / name, tmp_path / "a.xml"):
        with bdv.open(path) as ds:
            setups = list(ds.setups.values())
            for image in expected.values():
                sizes = dict(zip(image["axes"], image["shapes"][0], strict=True))
                channels, positions = sizes.get("c", 1), sizes.get("r", 1)
                own, setups = setups[: channels * positions], setups[channels * positions :]
                assert len(ds.timepoints) == sizes.get("t", 1)
                assert total(ds, own) == image["sum_level0"]
                assert len(ds.levels(setup=own[0].id)) == len(image["shapes"])
                for index, setup in enumerate(own):
                    assert setup.size_xyz == tuple(sizes.get(axis, 1) for axis in "xyz")
                    if wanted := (image["channel_names"] or [None] * channels)[index % channels]:
                        assert setup.channel_name == wanted
                    assert_placed(ds, setup, image, index // channels)
            assert setups == []


def assert_placed(ds, setup, image, position):
    scale = [(image["scale"] or {}).get(axis) or 1 for axis in "xyz"]
    assert (setup.voxel_size_xyz or (1, 1, 1)) == pytest.approx(scale)
    if image["unit"] and (image["scale"] or {}).get("x"):
        assert units.symbol(setup.unit) == units.symbol(image["unit"])
    stated = (
        image["translation"][position] if isinstance(image["translation"], list) else image["translation"]
    )
    origin = np.array([(stated or {}).get(axis) or 0 for axis in "xyz"], float)
    if "corner" in image.get("note", ""):
        origin += np.divide(scale, 2)
    if image["reader"].startswith("tifffile") and "mmstack" in image["reader"]:
        # The reader lists them in the order of the file names' grid, and we in the order of acquisition.
        assert ds.registration(timepoint=0, setup=setup.id)[:2, 3].tolist() in [
            [p["x"], p["y"]] for p in image["translation"]
        ]
    else:
        assert ds.registration(timepoint=0, setup=setup.id)[:3, 3] == pytest.approx(origin)


@pytest.mark.parametrize("picked", ["multifile-Z3.ome.tiff", "."])
def test_any_file_of_a_set_with_a_companion(samples, picked):
    with bdv.open(samples / "images/hms-dbmi+viv/multifile" / picked) as ds:
        assert (ds.view().shape, total(ds, ds.setups.values())) == ((5, 24, 18), 314466)


def test_a_set_without_its_companion_says_so(samples, tmp_path):
    path = shutil.copy(samples / "images/hms-dbmi+viv/multifile/multifile-Z3.ome.tiff", tmp_path)
    with pytest.warns(bdv.BigDataViewerWarning, match=r"multifile\.companion\.ome, is absent"):
        assert bdv.open(path).view().shape == (1, 24, 18)


def test_micro_managers_positions_colours_and_planes(samples):
    import tifffile

    planes = tifffile.imread(samples / "images" / MICRO_MANAGER)  # position, t, z, c, y, x
    with bdv.open((samples / "images" / MICRO_MANAGER).parent) as ds:
        assert (ds.time_step, ds.setups[0].color, ds.setups[1].display_range) == (
            5,
            (255, 0, 0),
            (3533, 29233),
        )
        for setup in ds.setups.values():
            position, channel = divmod(setup.id, 2)
            column, row = map(int, setup.attributes["tile"].name.split("_")[1:])
            assert ds.registration(timepoint=0, setup=setup.id)[:2, 3].tolist() == [
                64 * column - 32,
                64 * row - 32,
            ]
            assert np.array_equal(ds.view(timepoint=1, setup=setup.id), planes[position, 1, :, channel])


def test_one_file_of_a_micro_manager_run_keeps_its_place(samples, tmp_path):
    path = shutil.copy(samples / "images" / MICRO_MANAGER.replace("000_000", "001_001"), tmp_path)
    with pytest.warns(bdv.BigDataViewerWarning, match="run of 4 positions"), bdv.open(path) as ds:
        assert (len(ds.setups), ds.registration(timepoint=0, setup=0)[:2, 3].tolist()) == (2, [32, 32])


def test_nd2s_planes_and_its_stage_axes(samples):
    import nd2

    from bigdataviewer.images.readers.nd2 import _origin

    path = samples / "images/soft-matter+pims_nd2/cluster.nd2"
    with bdv.open(path) as ds, nd2.ND2File(path) as file:
        assert np.array_equal(ds.to_xarray(), file.asarray().swapaxes(1, 2))
        frame = file.frame_metadata(0).channels[0]
    to_stage = np.reshape(frame.volume.pixelToStageTransformationMatrix, (2, 3))[:, :2]
    pixels = np.divide(_origin(frame)[:2], frame.volume.axesCalibration[:2])
    assert to_stage @ pixels == pytest.approx(frame.position.stagePositionUm[:2])


@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("soft-matter+pims_nd2/cluster.nd2", (26057, 4155)),
        ("bioio-devs+bioio-conversion/s_1_t_1_c_1_z_1.czi", (43171, 42544)),
    ],
)
def test_a_vendor_file_for_each_tile_lies_where_the_stage_was(samples, tmp_path, name, stage):
    shutil.copy(samples / "images" / name, tmp_path / f"pos1{name[-4:]}")
    with bdv.open(tmp_path / f"pos{{tile}}{name[-4:]}") as ds:
        assert np.hypot(*ds.registration(timepoint=0, setup=0)[:2, 3]) == pytest.approx(
            np.hypot(*stage), abs=2
        )


def test_nd2s_positions_are_tiles(samples, monkeypatch, tmp_path):
    """The sample's loop over time stands in for one over positions."""
    import nd2

    path = shutil.copy(samples / "images/soft-matter+pims_nd2/cluster.nd2", tmp_path)
    planes = nd2.imread(path)
    monkeypatch.setattr(nd2.ND2File, "sizes", dict(zip("PZCYX", planes.shape, strict=True)))
    with bdv.open(path) as ds:
        assert np.array_equal(ds.view(setup=5), planes[2, :, 1])
        assert ds.setups[5].attributes["tile"].id == 2
        assert ds.registration(timepoint=0, setup=5)[0, 3] == pytest.approx(26033, abs=1)

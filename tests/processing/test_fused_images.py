import pickle

import numpy as np
import pytest
from fusion_model import open_views
from numpy.testing import assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.processing.fused_images import fused_images


def view(value, timepoint, setup, x, channel, shape=(2, 3, 4)):
    return bdv.ExportView(
        np.full(shape, value, np.uint16),
        timepoint=timepoint,
        setup=setup,
        registration=[[1, 0, 0, x], [0, 1, 0, 0], [0, 0, 1, 0]],
        attributes={"channel": channel, "tile": setup // 2},
    )


@pytest.fixture
def drifting(tmp_path):
    """Two tiles of GFP that drift, and one of RFP that the second timepoint lacks."""
    views = [view(10, 3, 0, 5, "GFP"), view(20, 3, 1, 5, "RFP"), view(30, 3, 2, 9, "GFP")]
    views += [view(40, 7, 0, 6, "GFP"), view(50, 7, 2, 10, "GFP")]
    with bdv.open(bdv.export(views, tmp_path / "a.xml")) as ds:
        yield ds


def row(image, frame, channel):
    volume = pickle.loads(pickle.dumps(image.levels(frame, channel)[0].volume))
    return volume.read((0, 0, 0), volume.shape)[1, 1].tolist()


def test_channels_and_timepoints_share_one_grid(drifting):
    (image,) = fused_images(drifting)
    assert (image.shape, image.origin_xyz, image.ids) == ((2, 2, 2, 3, 9), (5, 0, 0), [3, 7])
    assert [channel.name for channel in image.channels] == ["GFP", "RFP"] and image.missing == {(1, 1)}
    assert row(image, 0, 0) == [10] * 4 + [30] * 4 + [0]
    assert row(image, 0, 1) == [20] * 4 + [0] * 5
    assert row(image, 1, 0) == [0] + [40] * 4 + [50] * 4
    with bdv.open(image) as fused:
        assert_array_equal(fused.view(timepoint=7, setup=0)[1, 1], row(image, 1, 0))


def test_a_choice_of_views_sets_the_bounds(drifting):
    (image,) = fused_images(drifting, timepoints=[7], setups=[1, 2])
    assert (image.shape, image.origin_xyz) == ((1, 1, 2, 3, 4), (10, 0, 0))
    for options in (
        {"timepoints": [4]},
        {"timepoints": []},
        {"setups": [9]},
        {"timepoints": [7], "setups": [1]},
    ):
        with pytest.raises(bdv.BigDataViewerError):
            fused_images(drifting, **options)


@pytest.mark.parametrize("interpolation", ["linear", "nearest"])
def test_the_voxels_said_to_be_covered_are_those_that_get_a_value(tmp_path, interpolation):
    places = [
        geometry.translation((2.5, 1, 0)),
        geometry.rotation(1, 90),
        geometry.rotation(2, 20) @ geometry.rotation(0, 50),
    ]
    with open_views(tmp_path, *((np.full((5, 7, 9), 9, "u2"), place) for place in places)) as ds:
        for setups in [0, 1, 2], [2]:
            options = {"interpolation": interpolation, "fusion": "mean", "downsampling": 0.5}
            (image,) = fused_images(ds, setups=setups, one_channel=True, **options)
            volume = image.levels.stack.volume(0, 0)
            box = (1, 2, 3), volume.shape
            assert image.voxel_size_xyz == (0.5, 0.5, 0.5)
            assert_array_equal(volume.read(*box), 9 * volume.covered(*box))

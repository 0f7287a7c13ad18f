"""Real OME-Zarr and N5, against what their own readers say."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import bigdataviewer as bdv
from bigdataviewer import units
from bigdataviewer.cache import CachedVolume, CellCache
from bigdataviewer.images import read_images

FOLDER = Path(__file__).resolve().parents[5] / "shared/samples/images"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8")) if FOLDER.is_dir() else {}
CASES = [
    (name, part)
    for name, parts in EXPECTED.items()
    for part, facts in parts.items()
    if facts["reader"].startswith(("zarr", "z5py"))
]


def xyz(values, axes, default):
    known = dict(zip(axes, values or (), strict=False))
    return np.array([known.get(axis, default) for axis in "xyz"], float)


def total(volume):
    cached, result = CachedVolume(volume, CellCache(2**25)), 0
    for z in range(0, volume.shape[0], volume.chunk_shape[0]):
        stop = min(z + volume.chunk_shape[0], volume.shape[0])
        result += cached.read((z, 0, 0), (stop, *volume.shape[1:])).sum(
            dtype="f8" if volume.dtype.kind == "f" else "i8"
        )
    return result


def test_every_container_is_a_case(samples):
    assert len({name for name, _ in CASES}) == 18


@pytest.mark.parametrize(("name", "part"), CASES)
def test_a_sample(name, part):
    facts = EXPECTED[name][part]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if "n5_viewer" in name else "error")  # their y is in seconds
        image = read_images(FOLDER / name / part)[0]
    axes = facts["axes"] or "tczyx"[-len(facts["shapes"][0]) :]
    assert (image.axes, image.dtype) == ("".join(axes), facts["dtype"])
    assert image.shape == tuple(dict(zip(axes, facts["shapes"][0], strict=True)).get(a, 1) for a in "tczyx")
    levels = image.levels(0, 0)
    assert [level.volume.shape[::-1] for level in levels] == [tuple(xyz(s, axes, 1)) for s in facts["shapes"]]
    assert sum(total(image.levels(*view)[0].volume) for view in np.ndindex(image.shape[:2])) == pytest.approx(
        facts["sum_level0"], rel=1e-12
    )
    unit = facts["unit"][-1] if isinstance(facts["unit"], list) else facts["unit"]
    assert image.unit == units.symbol(unit)
    for i, level in enumerate(levels):
        to_global = image.registration() @ level.transform
        if scale := (facts["scale"] or [None] * 9)[i]:
            np.testing.assert_allclose(np.diag(to_global)[:3], xyz(scale, axes, 1))
        else:
            assert (image.voxel_size_xyz, level.factors_xyz) == (None, (2**i, 2**i, 1))
        translation = (facts["translation"] or [None] * 9)[i]
        if translation or i == 0:
            np.testing.assert_allclose(to_global[:3, 3], xyz(translation, axes, 0), atol=1e-4)
    names = [image.channel(c).name for c in range(image.shape[1])]
    assert names == ([str(name) for name in facts["channel_names"] or ()] or [None] * len(names))
    assert image.channel(0).labels == facts.get("is_label", False)


def test_channels_time_and_labels(samples):
    with bdv.open(FOLDER / "fractal-analytics-platform+ngio/test_image_tczyx.zarr") as ds:
        assert [(s.channel_name, s.color, s.display_range, s.labels) for s in ds.setups.values()] == [
            ("channel1", (0, 255, 255), (0, 255), False),
            ("channel2", (0, 255, 255), (0, 255), False),
            ("label", None, None, True),
        ]
        assert (list(ds.timepoints), ds.time_step) == ([0, 1, 2, 3], 4)
        assert len({setup.attributes["channel"].id for setup in ds.setups.values()}) == 3


def test_a_plate_whose_indices_are_swapped(samples):
    with bdv.open(FOLDER / "BioImageTools+ome-zarr-examples/plate-01.zarr") as ds:
        places = {
            s.attributes["tile"].name: ds.registration(timepoint=0, setup=s.id)[:2, 3].round().tolist()
            for s in ds.setups.values()
        }
    assert places == {"A/1/0": [0, 0], "A/2/0": [1100, 0], "B/1/0": [0, 1100], "B/2/0": [1100, 1100]}


@pytest.mark.parametrize(
    ("name", "setups"),
    [
        ("BioImageTools+ome-zarr-fiji-java/bf2raw_dataset_v5.ome.zarr", 2),
        ("hms-dbmi+viv/bioformats-zarr/data.zarr", 3),
        ("hms-dbmi+viv/bioformats-zarr", 3),
        ("google+neuroglancer/simple_0.5/zarr.json", 1),
    ],
)
def test_what_a_user_picks(samples, name, setups):
    with bdv.open(FOLDER / name) as ds:
        assert len(ds.setups) == setups


def test_unrelated_images_are_listed(samples):
    with pytest.raises(bdv.BigDataViewerError, match=r"c0, cosem, .*others/resOff\. Open one .*test\.n5.c0$"):
        bdv.open(FOLDER / "saalfeldlab+n5-ij/test.n5")

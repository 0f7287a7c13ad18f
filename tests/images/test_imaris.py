import h5py
import numpy as np
import pytest
from stored_datasets import noise, read

import bigdataviewer as bdv

DATA = noise((2, 2, 5, 9, 14), "f4")


def set_texts(group, **texts):
    for key, text in texts.items():
        group.attrs[key] = np.frombuffer(str(text).encode("latin-1"), "S1")


@pytest.fixture
def ims(tmp_path):
    """Padded to whole chunks, as Imaris writes."""
    with h5py.File(tmp_path / "a.ims", "w") as file:
        extents = {"ExtMin0": -1, "ExtMax0": 6, "ExtMin1": 0, "ExtMax1": 4.5, "ExtMin2": 10, "ExtMax2": 20}
        set_texts(file.create_group("DataSetInfo/Image"), X=14, Y=9, Z=5, Unit="µm", **extents)
        set_texts(file.create_group("DataSetInfo/Channel 0"), Name="GFP")
        for level, t, c in np.ndindex(2, 2, 2):
            data = DATA[t, c, :, :8:2, ::2] if level else DATA[t, c]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
            set_texts(group, **{f"ImageSize{axis}": n for axis, n in zip("ZYX", data.shape, strict=True)})
            padded = np.pad(data, [(0, -n % 4) for n in data.shape], constant_values=-1)
            group.create_dataset("Data", data=padded, chunks=(4, 4, 4), compression=2)
    return tmp_path / "a.ims"


def test_a_plain_file_is_cropped_calibrated_and_saves_a_working_xml(ims):
    with bdv.open(ims) as ds:
        assert [(s.name, s.size_xyz, s.voxel_size_xyz, s.unit) for s in ds.setups.values()] == [
            (name, (14, 9, 5), (0.5, 0.5, 2), "µm") for name in ("GFP", "channel 1")
        ]
        placed = [[0.5, 0, 0, -0.75], [0, 0.5, 0, 0.25], [0, 0, 2, 11]]  # the extents are outer corners
        assert ds.registration(timepoint=1, setup=1)[:3].tolist() == placed
        assert [level.factors_xyz for level in ds.levels()] == [(1, 1, 1), (2, 2, 1)]
        np.testing.assert_array_equal(ds.view(timepoint=1, setup=0).values, DATA[1, 0], strict=True)
        ds.save(ims.with_suffix(".xml"))
    assert np.array_equal(
        read(ims.with_suffix(".xml"), timepoint=0, setup=1, level=1), DATA[0, 1, :, :8:2, ::2]
    )


@pytest.mark.parametrize("name", ["volume.xml", "volume.ims"])
def test_the_public_sample(samples, name):
    folder = samples / "public/embl-cba+imagej-utils/imaris"
    with bdv.open(folder / name) as ds:
        assert (list(ds.timepoints), ds.setups[0].voxel_size_xyz) == ([0, 1, 2], (1, 1, 10))
        assert [level.factors_xyz for level in ds.levels()] == [(1, 1, 1), (2, 2, 2)]
        for t, level in np.ndindex(3, 2):
            with h5py.File(folder / f"volume--C00--T{t:05d}.h5") as file:
                assert np.array_equal(
                    ds.view(timepoint=t, level=level), file[f"ResolutionLevel {level}/Data"]
                )


@pytest.mark.parametrize(
    ("group", "texts", "cause"),
    [
        ("DataSetInfo/Image", {"X": "many"}, "attribute X .* not a number"),
        ("DataSetInfo/Image", {"Z": 0}, "size 14×9×0"),
        (
            "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0",
            {"ImageSizeX": 17},
            "claims 17×9×5, but stores 16×12×8",
        ),
        ("DataSet/Other", {}, "'Other' where a ResolutionLevel should be"),
    ],
)
def test_bad_metadata(ims, group, texts, cause):
    with h5py.File(ims, "r+") as file:
        set_texts(file.require_group(group), **texts)
    with pytest.raises(bdv.BigDataViewerError, match=cause):
        read(ims)


def test_an_absent_view(ims):
    with h5py.File(ims, "r+") as file:
        del file["DataSet/ResolutionLevel 0/TimePoint 1/Channel 1"]
    with pytest.raises(bdv.MissingViewError, match="no timepoint 1 of channel 1"):
        read(ims, timepoint=1, setup=1)


def test_every_image_of_a_file_with_its_colours_and_times(ims):
    with h5py.File(ims, "r+") as file:
        set_texts(file["DataSetInfo/Channel 0"], Color="0.000 1.000 0.000", ColorRange="10 90")
        times = {"TimePoint1": "2020-01-01 10:00:00.000", "TimePoint2": "2020-01-01 10:01:30.500"}
        set_texts(file.create_group("DataSetInfo/TimeInfo"), **times)
        file.copy("DataSet", "DataSet1")
        file.copy("DataSetInfo", "DataSetInfo1")
        set_texts(file["DataSetInfo1/Image"], ExtMin0=100, ExtMax0=107)
        file["DataSet1/ResolutionLevel 0/TimePoint 0/Channel 1/Data"][...] = 7
    bdv.open(ims).save(ims.with_suffix(".xml"))
    with bdv.open(ims.with_suffix(".xml")) as ds:
        assert [ds.registration(timepoint=0, setup=s)[0, 3] for s in ds.setups] == [
            -0.75,
            -0.75,
            100.25,
            100.25,
        ]
        assert (ds.setups[2].color, ds.setups[2].display_range, ds.times) == (
            (0, 255, 0),
            (10, 90),
            {0: 0, 1: 90.5},
        )
        assert np.array_equal(ds.view(setup=1), DATA[0, 1]) and (ds.view(setup=3).values == 7).all()

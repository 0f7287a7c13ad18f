import json

import pytest
from stored_datasets import assert_sums, read

import bigdataviewer as bdv


@pytest.mark.parametrize("name", "abcde")
def test_java_samples_have_javas_sums_at_every_level(samples, name):
    dump = json.loads((samples / "java" / name / "dump.json").read_text())
    with bdv.open(samples / "java" / name / f"{name}.xml") as ds:
        for view in dump["views"]:
            ids = {"timepoint": view["timepoint"], "setup": view["setup"]}
            if not view["present"]:
                with pytest.raises(bdv.MissingViewError):
                    ds.view(**ids)
                continue
            for number, (level, expected) in enumerate(zip(ds.levels(**ids), view["levels"], strict=True)):
                assert_sums(ds.view(**ids, level=number).values, expected)
                assert list(level.volume.chunk_shape[::-1]) == expected["cell"]
                assert level.transform[:3].ravel().tolist() == expected["mipmap_transform"]


def test_every_public_volume_has_its_sums(samples):
    expected = json.loads((samples / "public/expected.json").read_text())
    volumes = [(name, volume) for name, entry in expected.items() for volume in entry.get("volumes", ())]
    assert len(volumes) == 49
    for name, volume in volumes:
        voxels = read(
            samples / "public" / name, **{key: volume[key] for key in ("timepoint", "setup", "level")}
        )
        assert voxels.dtype == volume["dtype"], name
        assert_sums(voxels, volume)


def test_a_view_that_the_file_lacks_names_what_it_holds(samples):
    path = samples / "public/mastodon-sc+mastodon/mamutproject/datasethdf5.xml"
    with pytest.raises(
        bdv.MissingViewError, match=r"no timepoint 5 of setup 0; it holds timepoints 0-1 and setups 0"
    ):
        read(path, timepoint=5)


def test_sizes_come_from_the_file(samples):
    assert read(samples / "public/juglab+labkit-ui/size-mismatch-dataset.xml", setup=1).shape == (2, 2, 2)


def test_an_absent_file_is_named_when_pixels_are_asked_for(samples):
    with bdv.open(samples / "public/mastodon-sc+mastodon/tiny-missing-hdf5/tiny-dataset.xml") as ds:
        assert len(ds.timepoints) == 10
        with pytest.raises(bdv.BigDataViewerError, match=r"tiny-dataset\.h5 does not exist"):
            ds.view()

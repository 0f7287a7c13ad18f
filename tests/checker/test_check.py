import json
import shutil

import h5py
import numpy as np
import pytest
import tifffile
from stored_datasets import CELLS, add_setup, damage_chunk, noise, overwrite, write_hdf5, write_xml

import bigdataviewer as bdv
from bigdataviewer.spimdata import Partition, Setup, hdf5_loader

DATA = noise((8, 16, 24), "i2")


def summary(findings):
    assert all(finding.message and finding.mend for finding in findings)
    return sorted((finding.kind, finding.timepoints, finding.setups) for finding in findings)


@pytest.mark.parametrize(
    "name",
    [
        *(f"java/{name}/{name}.xml" for name in "abcde"),
        "public/embl-cba+imagej-utils/labels-ulong.xml",
        "public/embl-cba+imagej-utils/imaris/volume.ims",
        "public/bigdataviewer+bigdataviewer-playground/mri-stack-multilevel.xml",
    ],
)
def test_sound_samples_have_no_findings(samples, name):
    fractions = []
    assert bdv.check(samples / name, deep=True, progress=fractions.append) == []
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_views_that_the_xml_and_the_file_disagree_on(samples):
    findings = bdv.check(samples / "public/mastodon-sc+mastodon/mamutproject/datasethdf5.xml")
    assert summary(findings) == [("missing-view", tuple(range(2, 31)), (0,)), ("size-mismatch", (0, 1), (0,))]
    assert "<size> to 128 128 1" in findings[0].mend


def test_views_that_only_the_file_has(tmp_path):
    write_hdf5(tmp_path, DATA)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["t00001/s00/0/cells"] = file["t00007/s03/0/cells"] = file[CELLS]
    xml = write_xml(
        tmp_path / "a.xml", hdf5_loader(tmp_path / "a.h5"), timepoints=[0, 1], missing_views=[(1, 0)]
    )
    assert summary(bdv.check(xml)) == [("unlisted-view", (1,), (0,)), ("unlisted-view", (7,), (3,))]


def test_partitions(tmp_path):
    """Timepoint 0 is sound, 1 and 2 dangle, 3 lacks its link, and the partition of 4 was dropped with its views."""
    write_hdf5(tmp_path, DATA)
    with h5py.File(tmp_path / "master.h5", "w") as file:
        add_setup(file)
        for timepoint, name in enumerate(["a.h5", "gone.h5", "gone.h5"]):
            file[f"t{timepoint:05d}/s00/0/cells"] = h5py.ExternalLink(name, CELLS)
    parts = [
        Partition(tmp_path / "a.h5", (0, 3), (0,), (0, 0)),
        Partition(tmp_path / "gone.h5", (1, 2), (0,)),
        Partition(tmp_path / "dropped.h5", (4,), (0,)),
    ]
    findings = bdv.check(
        write_xml(tmp_path / "a.xml", hdf5_loader(tmp_path / "master.h5", parts), timepoints=range(4))
    )
    assert summary(findings) == [
        ("dangling-partition", (1, 2), (0,)),
        ("dangling-partition", (4,), (0,)),
        ("unlinked-view", (3,), (0,)),
    ]
    assert "gone.h5" in findings[0].message


@pytest.mark.parametrize(
    ("stored", "declared", "mend", "mended"),
    [
        ("u2", None, "Set the attribute dataType of the group s00 to uint16", "uint16"),
        ("f4", None, "to float32", "float32"),
        ("u2", "uint8", "to uint16", "uint16"),
        ("i2", "uint16", "Delete the attribute dataType", None),
    ],
)
def test_storage_that_java_misreads_and_its_mend(tmp_path, stored, declared, mend, mended):
    (finding,) = bdv.check(write_hdf5(tmp_path, DATA.astype(stored), data_type=declared))
    assert finding.kind == "java-misreads"
    assert mend in finding.mend
    assert bdv.check(write_hdf5(tmp_path, DATA.astype(stored), data_type=mended)) == []


def test_no_edit_is_advised_that_would_break_the_setups_other_views(tmp_path):
    write_hdf5(tmp_path, DATA)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["t00001/s00/0/cells"] = DATA[:3].astype("u2")
    options = {"timepoints": [0, 1], "setups": [Setup(0, size_xyz=(24, 16, 8))]}
    findings = bdv.check(write_xml(tmp_path / "a.xml", hdf5_loader(tmp_path / "a.h5"), **options))
    assert summary(findings) == [("java-misreads", (1,), (0,)), ("size-mismatch", (1,), (0,))]
    assert all("no edit suits all" in finding.mend for finding in findings)


def test_absent_levels_and_singular_registrations(tmp_path):
    write_hdf5(tmp_path, DATA)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["s00"]
        add_setup(file, factors=[(2, 2, 1), (4, 4, 2)])
    options = {"setups": [Setup(0, size_xyz=(49, 31, 8))], "registrations": {(0, 0): np.diag([1.0, 1, 0, 1])}}
    with bdv.open(write_xml(tmp_path / "a.xml", hdf5_loader(tmp_path / "a.h5"), **options)) as ds:
        assert [(f.kind, f.level) for f in bdv.check(ds)] == [
            ("singular-registration", None),
            ("missing-level", 1),
        ]


def test_deep_finds_every_damaged_chunk(tmp_path):
    xml = write_hdf5(tmp_path, DATA, chunks=(4, 8, 8), scaleoffset=0, compression=6)
    for voxel in [(0, 0, 8), (0, 8, 0), (4, 8, 16)]:
        damage_chunk(tmp_path / "a.h5", voxel)
    assert bdv.check(xml) == []
    assert [(f.kind, f.level, f.voxel_xyz) for f in bdv.check(xml, deep=True)] == [
        ("damaged-chunk", 0, voxel) for voxel in [(8, 0, 0), (0, 8, 0), (16, 8, 4)]
    ]


def test_deep_on_a_huge_sparse_volume(tmp_path):
    xml = write_hdf5(tmp_path, shape=(4096, 8192, 8192), dtype="i2", chunks=(128,) * 3, compression=1)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file[CELLS][-1, -1, -1] = 1
    damage_chunk(tmp_path / "a.h5", (3968, 8064, 8064))
    assert [finding.voxel_xyz for finding in bdv.check(xml, deep=True)] == [(8064, 8064, 3968)]


def test_deep_on_a_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DATA, compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        offset = file.pages[5].dataoffsets[0]
    overwrite(tmp_path / "a.tif", offset + 30, b"\xff\xff\xff")
    assert [finding.voxel_xyz for finding in bdv.check(tmp_path / "a.tif", deep=True)] == [(0, 0, 5)]


def test_the_command(tmp_path, bdv_command):
    xml = write_hdf5(tmp_path, DATA, chunks=(4, 8, 8), compression=1)
    damage_chunk(tmp_path / "a.h5", (4, 8, 16))
    assert bdv_command("check", xml) == (0, f"{xml}: no findings; --deep also decodes the chunks\n", "")
    code, out, _ = bdv_command("check", xml, "--deep")
    assert code == 1
    assert out.startswith("damaged-chunk (timepoint 0, setup 0): ")
    assert "\n  To mend: Restore" in out
    code, out, _ = bdv_command("check", xml, "--deep", "--json")
    report = json.loads(out)
    assert (code, report["ok"], report["findings"][0]["voxel_xyz"]) == (1, False, [16, 8, 4])

    (tmp_path / "a.h5").unlink()
    code, out, _ = bdv_command("check", xml, "--json")
    assert (code, [finding["kind"] for finding in json.loads(out)["findings"]]) == (1, ["unreadable"])
    xml.write_text("<SpimData")
    code, out, err = bdv_command("check", xml)
    assert (code, out, len(err.splitlines())) == (1, "", 1)


def test_a_store_whose_chunks_are_all_gone(tmp_path):
    xml = bdv.export(np.ones((4, 4, 4), "u2"), tmp_path / "a.xml", format="n5")
    assert bdv.check(xml) == []
    shutil.rmtree(tmp_path / "a.n5/setup0/timepoint0/s0/0")
    assert [finding.kind for finding in bdv.check(xml)] == ["unfinished"]

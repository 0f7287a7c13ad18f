import json
import os
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from xml_builder import IDENTITY, dataset_xml, hdf5_xml, registration_xml, write_xml

from bigdataviewer import BigDataViewerError, geometry
from bigdataviewer.spimdata import Attribute, Partition, Setup, SpimData, Transform, hdf5_loader, new_loader

URL = "http://127.0.0.1:1/a/"


def model(data):
    matrices = {(t, s): data.registration(t, s).tolist() for t in data.timepoints for s in data.setups}
    return data.timepoints, dict(data.setups), data.missing_views, matrices, data.loader_format


def facts(path):
    """Every value, attribute and comment of a file, except how its own paths are spelled."""
    found = Counter()
    for node in etree.parse(path).xpath("//* | //comment()"):
        if node.tag not in ("BasePath", "hdf5"):
            found.update([(node.tag, (node.text or "").strip()), *node.items()])
    return found


def test_public_files_open_and_survive_saving(samples, tmp_path):
    expected = json.loads((samples / "public/expected.json").read_text())
    del expected["d-v-b+pydantic-bigstitcher/bigstitcher_3.xml"]
    for name, right in expected.items():
        data = SpimData.load(samples / "public" / name)
        ids = data.timepoints
        assert list(data.setups) == right["setups"], name
        assert {"count": len(ids), "first": ids[0], "last": ids[-1]} == right["timepoints"], name
        data.save(copy := tmp_path / "copy.xml")
        again = SpimData.load(copy)
        assert model(again) == model(data), name
        if "bigstitcher_2" not in name:  # its path is a key in a bucket
            assert again.pixel_paths() == data.pixel_paths(), name
        assert not facts(data.location) - facts(copy), name


def test_a_fragment_says_what_it_lacks(samples):
    with pytest.raises(BigDataViewerError, match="lacks <ViewSetups> and <Timepoints>"):
        SpimData.load(samples / "public/d-v-b+pydantic-bigstitcher/bigstitcher_3.xml")


def test_the_layout_between_the_oldest_and_todays(samples):
    data = SpimData.load(samples / "public/bigdataviewer+spimdata/example.xml")
    assert data.loader_format == "bdv.hdf5"
    assert data.setups[1].attributes["angle"] == Attribute(1, "120")
    assert [(p.timepoints, p.setups) for p in data.partitions] == [
        ((0, 1, 2), (0, 1, 2, 3)),
        ((3, 4), (0, 1, 2, 3)),
    ]


OLDEST = """<SequenceDescription><BasePath type="relative">.</BasePath>
<ImageLoader class="bdv.img.hdf5.Hdf5ImageLoader"><hdf5 type="relative">a.h5</hdf5><partition>
<path type="relative">p.h5</path><timepointOffset>1</timepointOffset><timepointStart>0</timepointStart>
<timepointLength>2</timepointLength><setupOffset>0</setupOffset><setupStart>4</setupStart>
<setupLength>1</setupLength></partition></ImageLoader>
<ViewSetup><id>4</id><angle>45</angle><illumination>0</illumination><channel>1</channel><width>7</width>
<height>8</height><depth>9</depth><pixelWidth>1</pixelWidth><pixelHeight>1</pixelHeight>
<pixelDepth>3.5</pixelDepth></ViewSetup><Timepoints type="range"><first>100</first><last>102</last></Timepoints>
<ViewRegistrations><ReferenceTimepoint>0</ReferenceTimepoint><ViewRegistration><timepoint>2</timepoint>
<setup>4</setup><affine>1 0 0 5 0 1 0 6 0 0 3.5 7</affine></ViewRegistration></ViewRegistrations>
<Notes>mine</Notes></SequenceDescription>"""


def test_the_oldest_layout_is_read_and_saved_as_todays(tmp_path):
    old = SpimData.parse(OLDEST.encode(), tmp_path / "a.xml")
    content = old.to_bytes(tmp_path / "a.xml")
    assert etree.fromstring(content).xpath("/SpimData/Notes/text()") == ["mine"]
    for data in (old, SpimData.parse(content, tmp_path / "a.xml")):
        attributes = {
            "angle": Attribute(45, "45"),
            "channel": Attribute(1, "1"),
            "illumination": Attribute(0, "0"),
        }
        assert data.setups == {4: Setup(4, None, (7, 8, 9), (1, 1, 3.5), "px", attributes)}
        assert data.timepoints == (0, 1, 2)
        assert data.registration(2, 4)[2].tolist() == [0, 0, 3.5, 7]
        assert data.partitions == [Partition(tmp_path / "p.h5", (1, 2), (4,), timepoints_mapped=(0, 1))]
    with pytest.raises(BigDataViewerError, match="more than 1,000,000 ids"):
        SpimData.parse(OLDEST.replace("Length>2<", "Length>99999999999<").encode(), "a.xml")


def test_an_old_setup_may_lack_its_size_or_its_voxel_size():
    def setup_without(tags):
        return SpimData.parse(re.sub(rf"<({tags})>.*?</\1>", "", OLDEST).encode(), "a.xml").setups[4]

    whole = setup_without("none")
    assert setup_without("width|height|depth") == replace(whole, size_xyz=None)
    assert setup_without(r"pixel\w+") == replace(whole, voxel_size_xyz=None, unit=None)


def test_the_xml_reads_alike_in_any_code_page():
    notes = '<Größe von="Müller">5 µm <![CDATA[<α> & 🔬]]><!-- <é> --></Größe>'
    data = SpimData.parse(dataset_xml(sections=notes).encode(), "a.xml")
    data.rename_setup(0, "Müller")
    content = data.to_bytes("a.xml")
    assert "<Größe von=".encode() in content and "<!-- <é> -->".encode() in content
    for code_page in ("utf-8", "latin-1"):
        root = etree.fromstring(content.decode(code_page).replace("Ã¶Ã\x9f", "").encode())
        assert root.findtext(".//name") == root[-1].get("von") == "Müller"
        assert root[-1].text == "5 µm <α> & 🔬"


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_a_saved_copy_of_a_stores_xml_leads_back_to_the_server(tmp_path, scheme):
    loader = '<ImageLoader format="bdv.n5"><n5 type="relative">a.n5</n5></ImageLoader>'
    data = SpimData.parse(dataset_xml(loader=loader).encode(), f"{scheme}://localhost/b/a.xml")
    assert (
        etree.fromstring(data.to_bytes(tmp_path / "a.xml")).findtext("BasePath") == f"{scheme}://localhost/b/"
    )


def test_the_last_transform_acts_first():
    steps = registration_xml("1 0 0 10 0 1 0 0 0 0 1 0", "2 0 0 0 0 1 0 0 0 0 1 0")
    data = SpimData.parse(dataset_xml(registrations=steps).encode(), "a.xml")
    assert geometry.apply(data.registration(0, 0), (1, 0, 0))[0] == 12


def test_unknown_content_survives_edits():
    foreign = [
        '<x:Notes xmlns:x="urn:x" a="1">some <b>bold</b> <i>text</i><![CDATA[<raw>]]></x:Notes>',
        "<!-- in a setup -->",
        '<laser nm="488"/>',
        "<stage>left</stage>",
        "<checked>yes</checked>",
        "<!-- before -->",
        "<?after it?>",
    ]
    text = dataset_xml(
        sections=foreign[0],
        setups=f"<ViewSetup><id>0</id>{foreign[1]}{foreign[2]}<attributes>{foreign[3]}</attributes></ViewSetup>",
        registrations=registration_xml(IDENTITY).replace("</ViewReg", f"{foreign[4]}</ViewReg"),
    )
    data = SpimData.parse((foreign[5] + text + foreign[6]).encode(), "a.xml")
    data.rename_setup(0, "new")
    data.set_registration(0, 0, Transform(geometry.scaling(2)))
    for each in (data, data.subset(setups=[0]).with_loader(hdf5_loader("b.h5"), "b.xml")):
        content = each.to_bytes("b.xml").decode()
        assert [part for part in foreign if part not in content] == []


def test_a_subset_keeps_ids_attributes_registrations_and_missing_views(samples):
    whole = SpimData.load(samples / "java/c/c.xml")
    part = whole.subset(timepoints=[1], setups=[2, 1], also_missing=[(1, 2)])
    content = part.to_bytes(whole.location)
    part = SpimData.parse(content, whole.location)
    assert (part.timepoints, part.missing_views) == ((1,), {(1, 1), (1, 2)})
    assert part.setups == {1: whole.setups[1], 2: whole.setups[2]}
    assert np.array_equal(part.registration(1, 2), whole.registration(1, 2))
    assert content.count(b"<ViewRegistration ") == 2
    assert list(whole.setups) == [0, 1, 2] and whole.missing_views == {(1, 1)}
    with pytest.raises(BigDataViewerError, match="has no setup 7; it has 0-2"):
        whole.subset(setups=[7])
    with pytest.raises(BigDataViewerError, match="leaves no view"):
        whole.subset(timepoints=[])


def test_a_subset_takes_its_interest_points_and_corrected_sizes(samples):
    whole = SpimData.load(samples / "public/AllenNeuralDynamics+Rhapso/dataset_interest_points.xml")
    part = whole.subset(timepoints=[18], setups=[1, 2], sizes_xyz={1: (4, 5, 6)})
    assert (part.setups[1].size_xyz, part.setups[2]) == ((4, 5, 6), whole.setups[2])
    points = etree.fromstring(part.to_bytes("a.xml")).iter("ViewInterestPointsFile")
    assert {(entry.get("timepoint"), entry.get("setup")) for entry in points} == {("18", "1"), ("18", "2")}


names = st.text(st.characters(exclude_categories=("Cs", "Cc", "Cn")), min_size=1).map(str.strip).filter(bool)
lengths = st.floats(1e-9, 1e9)


@st.composite
def descriptions(draw):
    ids = st.lists(st.integers(0, 10**6), min_size=1, max_size=3, unique=True)
    timepoints, setups = draw(ids), []
    for id_ in draw(ids):
        keys = draw(st.sets(st.sampled_from(["angle", "tile", "mine"])))
        size, voxel = (
            draw(st.tuples(*[st.integers(1, 2**40)] * 3)),
            draw(st.tuples(lengths, lengths, lengths)),
        )
        attributes = {key: Attribute(id_, draw(names)) for key in keys}
        setups.append(Setup(id_, draw(st.none() | names), size, voxel, draw(st.none() | names), attributes))
    views = st.sampled_from([(t, setup.id) for t in timepoints for setup in setups])
    matrices = st.lists(st.floats(-1e300, 1e300), min_size=12, max_size=12).map(geometry.as_affine)
    return {
        "setups": setups,
        "timepoints": timepoints,
        "registrations": draw(st.dictionaries(views, matrices, max_size=2)),
        "missing_views": draw(st.sets(views)),
    }


@given(descriptions())
def test_what_is_written_reads_back(description):
    content = SpimData.new("a.xml", loader=hdf5_loader("a.h5"), **description).to_bytes("a.xml")
    data = SpimData.parse(content, "a.xml")
    assert list(data.setups.values()) == sorted(description["setups"], key=lambda setup: setup.id)
    assert list(data.timepoints) == sorted(description["timepoints"])
    assert data.missing_views == description["missing_views"]
    for view, matrix in description["registrations"].items():
        assert np.array_equal(data.registration(*view), matrix)
    assert data.to_bytes("a.xml") == content


@pytest.mark.parametrize(
    ("setups", "message"),
    [
        ([Setup(0, "a\0b")], "character that XML cannot hold"),
        ([Setup(0, attributes={"my key": Attribute(0, "a")})], "cannot be the name of an XML element"),
        ([Setup(i, attributes={"angle": Attribute(0, str(i))}) for i in (0, 1)], "both '0' and '1'"),
    ],
)
def test_what_xml_cannot_hold_is_refused(setups, message):
    with pytest.raises(BigDataViewerError, match=message):
        SpimData.new("a.xml", setups=setups, timepoints=[0], registrations={})


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    xml = write_xml(tmp_path / "a.xml")
    before = xml.read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(BigDataViewerError, match=r"a\.xml: No space left"):
        SpimData.load(xml).save(xml)
    assert xml.read_bytes() == before and list(tmp_path.iterdir()) == [xml]


def test_served_xml_reveals_no_path():
    text = dataset_xml(
        base='<BasePath type="absolute">/secret</BasePath>',
        loader=hdf5_xml("secret.h5"),
        setups=r"<ViewSetup><id type='relative'>0</id><name>GFP/RFP of /secret/my lab/a.czi</name><!-- /secret -->"
        r'<raw type="relative">../secret/a.czi</raw><log at="\\secret\x\y">C:\secret\b.txt</log></ViewSetup>',
        sections="<Points>secret.txt</Points>",
    )
    data = SpimData.parse(b"<!-- secret -->" + text.encode(), "/secret/a.xml")
    content = data.to_served_bytes(new_loader("bdv.remote", baseUrl=URL))
    assert b"secret" not in content
    served = SpimData.parse(content, URL)
    assert (served.setups[0].name, served.loader.findtext("baseUrl")) == ("GFP/RFP of a.czi", URL)


def test_xml_from_a_server_cannot_reach_local_files(tmp_path):
    for loader in (
        hdf5_xml(tmp_path / "a.h5", "absolute"),
        '<ImageLoader class="viewer.hdf5.Hdf5ImageLoader"/>',
    ):
        with pytest.raises(BigDataViewerError, match="cannot point at local files"):
            SpimData.parse(dataset_xml(loader=loader).encode(), URL)
    loader = hdf5_xml(tmp_path / "a.h5", "absolute").replace("bdv.hdf5", "bdv.remote")
    data = SpimData.parse(dataset_xml(loader=loader, base=f"<BasePath>{tmp_path}</BasePath>").encode(), URL)
    assert data.pixel_paths() == []
    with pytest.raises(BigDataViewerError, match="cannot point at local files"):
        data.resolve_path(data.loader[0])
    assert etree.fromstring(data.to_bytes(tmp_path / "a.xml")).findtext("BasePath") == "."

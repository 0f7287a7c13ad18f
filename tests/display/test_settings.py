import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from lxml import etree

import bigdataviewer as bdv
from bigdataviewer.display import content, ranges
from bigdataviewer.display.first_picture import first_scene
from bigdataviewer.display.settings import apply_settings, save_settings, settings_path
from bigdataviewer.display.settings.writing import settings_bytes
from bigdataviewer.display.state import RangeGroup, SourceState
from bigdataviewer.spimdata.document import parse_xml
from bigdataviewer.viewer.model.opening import first_state, open_any


@pytest.fixture
def java(samples):
    return (samples / "java/f/c.settings.xml").read_text()


def fresh(setups=(0, 1, 2)):
    return content.new_state([SourceState(bdv.FunctionSource(max), setup) for setup in setups], (0, 1))


def load(document, state=None):
    document = document.encode() if isinstance(document, str) else document
    return apply_settings(state or fresh(), parse_xml(document, "c.settings.xml"))


def described(state):
    """In the form of state.json."""

    def flat(matrix):
        return (np.eye(4) if matrix is None else matrix)[:3].ravel().tolist()

    return {
        "mode": [["SINGLE", "GROUP"], ["FUSED", "FUSEDGROUP"]][state.fused][state.grouped],
        "interpolation": {"linear": "NLINEAR", "nearest": "NEARESTNEIGHBOR"}[state.interpolation],
        "timepoint": state.time_index,
        "current_source": state.current_source,
        "current_group": state.current_group,
        "sources": [
            {
                "name": entry.source.name,
                "active": entry.active,
                "range": list(entry.display_range),
                "color": "ff" + bytes(entry.color).hex(),
                "manual_transform": flat(entry.manual_transform),
            }
            for entry in state.sources
        ],
        "groups": [{"name": g.name, "active": g.active, "sources": sorted(g.members)} for g in state.groups],
        "bookmarks": {key: flat(matrix) for key, matrix in state.bookmarks.items()},
    }


def tree(document):
    """Every element in order, with numbers as numbers."""

    def value(text):
        try:
            return [float(word) for word in text.split()]
        except ValueError:
            return text

    return [(e.tag, dict(e.attrib), value(e.text or "")) for e in etree.fromstring(document).iter()]


def test_javas_file_gives_javas_state_and_survives_a_save(samples, java, tmp_path):
    with bdv.open(samples / "java/c/c.xml") as ds:
        start = content.new_state([SourceState(s, setup) for setup, s in ds.sources.items()], ds.timepoints)
    state, warning = load(java, start)
    expected = json.loads((samples / "java/f/state.json").read_text())
    assert warning is None and described(state) == {key: expected[key] for key in described(state)}
    assert state.range_groups[1] == RangeGroup((2500, 50000), (0, 62000))
    for saved in (state, replace(state, settings_document=None)):
        save_settings(saved, tmp_path / "c.settings.xml")
        assert tree((tmp_path / "c.settings.xml").read_bytes()) == tree(java.encode())


def test_edits_are_saved_and_unknown_content_stays(java):
    foreign = (
        java.replace("<Settings>", '<!-- top --><Settings by="me"><Plugin a="1"><b>µ</b></Plugin>')
        .replace("<name>rest</name>", "<name>rest</name><note>n</note>")
        .replace("<id>2</id>\n        <min>", "<id>2</id><gamma>0.5</gamma><min>")
        .replace("<key>B</key>", "<key>B</key><!-- why --><time>4</time>")
    )
    state = ranges.join(load(foreign)[0], [0, 1], 1)
    state = ranges.split(state, range(3), ranges.with_headroom((-0.25, 1e12))).with_group(
        1, name="<é> & ]]>", members=frozenset({0})
    )
    state = replace(state, grouped=True, time_index=1, bookmarks={**state.bookmarks, "<": np.eye(4)})
    saved = settings_bytes(state.with_sources([1], active=False, color=(1, 2, 3)))
    assert described(load(saved)[0]) == described(state.with_sources([1], active=False, color=(1, 2, 3)))
    root = etree.fromstring(saved)
    kept = ["/comment()", "@by", "Plugin[@a=1]/b", "//SourceGroup[2]/note", "//ConverterSetup[id=2]/gamma"]
    assert all(root.xpath(path) for path in [*kept, "//Bookmark[key='B'][time=4]/comment()"])
    assert len(root.xpath("//MinMaxGroup")) == 1


def test_sources_added_by_a_script_are_left_out(java):
    state = content.with_added(
        load(java)[0], [SourceState(bdv.FunctionSource(max), display_range=(0, 1))], ()
    )
    assert state.groups[3].members == {3}
    assert tree(settings_bytes(state)) == tree(java.encode())
    assert load(java, state)[0].sources[3].display_range == (0, 1)


def reordered(text):
    root = etree.fromstring(text.encode())
    for element in root.iter("Settings", "ViewerState", "ConverterSetups", "ConverterSetup", "MinMaxGroups"):
        element[:] = element[::-1]
    return etree.tostring(root)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: re.sub(r">([^<>\n]+)<", r">\n  <!-- c -->\1\t<", text),
        lambda text: text.replace("true", "True").replace("000.0<", "000<"),
        reordered,
    ],
)
def test_as_people_save_it(java, resave):
    text = java.replace("rest", "Rückseite")
    state, warning = load(resave(text))
    assert warning is None and described(state) == described(load(text)[0])
    assert state.groups[1].name == "Rückseite" and state.range_groups == load(text)[0].range_groups


def test_a_file_with_fewer_or_more_sources_is_applied_by_id(java):
    state, warning = load(java, fresh((1, 2)))
    assert "3 sources, not 2" in warning and "no setup 0" in warning
    assert [entry.color for entry in state.sources] == [(0, 255, 0), (48, 128, 255)]
    assert state.sources[0].manual_transform[0, 3] == 1.5 and state.sources[1].manual_transform is None
    assert (state.current_source, state.groups[0].members, state.groups[1].members) == (0, {0}, {0, 1})
    assert load(settings_bytes(state), fresh((1, 2)))[1] is None

    state, warning = load(java, fresh((0, 1, 2, 3)))
    assert "3 sources, not 4" in warning and state.sources[3].display_range is None
    assert [entry.range_group for entry in state.sources] == [0, 0, 1, 2]


def test_a_file_with_other_ids_keeps_its_modes_but_not_its_ranges(java):
    state, warning = load(java.replace("<CurrentTimePoint>0", "<CurrentTimePoint>9"), fresh((7, 8, 9)))
    assert "no setup 0-2" in warning and "CurrentTimePoint 9" in warning
    assert (state.fused, state.time_index, len(state.bookmarks)) == (True, 0, 2)
    assert [entry.display_range for entry in state.sources] == [None] * 3


def test_optional_sections_may_be_absent(java):
    state, warning = load(re.sub(r"(?s)<(SetupAssignments|Bookmarks)>.*</\1>", "", java))
    assert warning is None and state.fused and not state.bookmarks and state.current.display_range is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<min>2500.0", "<min>2500,5", r"line 86: <min> has a comma"),
        ("<min>2500.0", "<min>NaN", "not finite"),
        ("<active>false", "<active>no", r"line 29: <active> has 'no'"),
        ("<affine>1.0", "<affine>0.0", r"line 115: <affine> is singular"),
        ("<transform>14.846153846153847 ", "<transform>", "11 numbers instead of 12"),
        ("Settings>", "SpimData>", "no settings file"),
    ],
)
def test_a_malformed_file_is_refused_by_element(java, old, new, message):
    with pytest.raises(bdv.BigDataViewerError, match=message):
        load(java.replace(old, new))


def test_a_failed_save_leaves_the_old_file(java, tmp_path):
    (path := tmp_path / "c.settings.xml").write_text(java)
    with pytest.raises(bdv.BigDataViewerError, match="XML cannot hold"):
        save_settings(fresh().with_group(0, name="\0"), path)
    assert path.read_text() == java and list(tmp_path.iterdir()) == [path]


def test_what_java_cannot_hold_has_a_section_of_its_own(java):
    def extras(state):
        looks = [(e.colormap, e.gamma, e.opacity, e.labels) for e in state.sources]
        return looks, state.blending, state.even_overlaps

    state = (
        load(java)[0]
        .with_sources([0], colormap="fire", gamma=0.5)
        .with_sources([2], labels="outline", opacity=0.25)
    )
    state = replace(state, blending="max", even_overlaps=True)
    saved = settings_bytes(state)
    assert extras(load(saved)[0]) == extras(state)
    assert tree(re.sub(rb"(?s)<Display>.*</Display>", b"", saved)) == tree(java.encode())
    assert extras(load(java, state)[0])[1:] == ("sum", False)
    assert "colormap 'smoke' is unknown" in load(saved.replace(b"fire", b"smoke"))[1]
    with pytest.raises(bdv.BigDataViewerError, match="<opacity> has 25"):
        load(saved.replace(b"<opacity>0.25", b"<opacity>25"))


def test_settings_beside_a_dataset_are_found(samples, movie, java, tmp_path):
    with bdv.open(samples / "public/mastodon-sc+mastodon-example-data/datasethdf5.xml") as ds:
        from_mastodon = first_state(open_any(ds))
    assert from_mastodon[1] is None and from_mastodon[0].current.display_range == (90, 2035)

    copy = shutil.copytree(movie.parent, tmp_path / "copy") / "movie.xml"
    settings_path(copy).write_text(java)
    with bdv.open(copy) as ds, pytest.warns(bdv.BigDataViewerWarning, match="no setup 0"):
        scene = first_scene(ds, (100, 100))
    assert [layer.display_range[1] for layer in scene.layers] == [
        60000,
        50000,
        pytest.approx(45000, rel=0.02),
    ]
    assert (scene.size, scene.interpolation) == ((100, 100), "linear")

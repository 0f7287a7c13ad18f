import pytest
from hypothesis import given
from hypothesis import strategies as st
from xml_builder import dataset_xml

from bigdataviewer import BigDataViewerError
from bigdataviewer.spimdata import SpimData, list_ids, parse_pattern
from bigdataviewer.spimdata.timepoints import spell_pattern


def pattern_xml(pattern):
    element = f'<Timepoints type="pattern"><integerpattern>{pattern}</integerpattern></Timepoints>'
    return dataset_xml(timepoints=element).encode()


@pytest.mark.parametrize(
    ("pattern", "ids"),
    [
        ("1,5-9:2", (1, 5, 7, 9)),
        ("", (0,)),
        (" 3 - 5 ,\n4", (3, 4, 5)),
        ("10-3:3", (4, 7, 10)),
        ("0-9:4,", (0, 4, 8)),
    ],
)
def test_patterns(pattern, ids):
    assert SpimData.parse(pattern_xml(pattern), "a.xml").timepoints == ids


@pytest.mark.parametrize("pattern", ["-1", "1-", "1-5:0", "1:2", "a", "1,,2", "1 2", "1.5", "1-2-3"])
def test_bad_patterns(pattern):
    with pytest.raises(BigDataViewerError, match=r"a\.xml, line 6: <integerpattern> has"):
        SpimData.parse(pattern_xml(pattern), "a.xml")


@pytest.mark.parametrize(
    "content",
    [
        pattern_xml("0-999999999999999999"),
        pattern_xml("0-600000,0-600000"),
        dataset_xml().replace("<last>0", "<last>1000000").encode(),
    ],
)
def test_expansion_is_capped(content):
    with pytest.raises(BigDataViewerError, match="more than 1,000,000 ids"):
        SpimData.parse(content, "a.xml")


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60), st.integers(1, 9)), min_size=1))
def test_a_pattern_holds_the_ids_that_its_items_reach(items):
    reached = {
        n for n in range(61) for a, b, step in items if min(a, b) <= n <= max(a, b) and (n - a) % step == 0
    }
    assert parse_pattern(",".join(f"{a}-{b}:{step}" for a, b, step in items)) == tuple(sorted(reached))


@given(st.sets(st.integers(0, 40), min_size=1))
def test_spelling_a_pattern_round_trips(ids):
    assert set(parse_pattern(spell_pattern(sorted(ids)))) == ids


@pytest.mark.parametrize(("ids", "form"), [([2, 3, 4], b'"range"'), ([2, 4], b'"list"')])
def test_the_form_that_is_written(ids, form):
    whole = SpimData.parse(dataset_xml().replace("<last>0", "<last>9").encode(), "a.xml")
    assert form in whole.subset(timepoints=ids).to_bytes("a.xml")
    assert b'"pattern"' in SpimData.parse(pattern_xml("0-9"), "a.xml").subset(timepoints=ids).to_bytes(
        "a.xml"
    )


def test_ids_in_messages_stay_short():
    assert list_ids([0, 1, 2, 5]) == "0-2, 5"
    assert list_ids(range(0, 1000, 2)).endswith("18, …, 998")

import pytest
from hypothesis import given
from hypothesis import strategies as st
from imagej_process import in_imagej
from jpype import JClass

from bigdataviewer import BigDataViewerError
from bigdataviewer.fiji.commands.asking.options import key_of, parse_options, spell_options

AWKWARD = st.text("[]'\" =\\&<\t\nµ\xa0a")
VALUES = st.none() | AWKWARD | st.text()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", {}),
        ("  xml=/a/b.xml   open ", {"xml": "/a/b.xml", "open": None}),
        (r"xml=[C:\my data\a.xml] setup=1", {"xml": r"C:\my data\a.xml", "setup": "1"}),
        ("f=[{ {1,1,1}, {2,2,1} }]", {"f": "{ {1,1,1}, {2,2,1} }"}),
        ("a=[x [y] open] b='p] q' c=[] d=", {"a": "x [y] open", "b": "p] q", "c": "", "d": ""}),
        ("value=[Use ImageJ's current min/max setting]", {"value": "Use ImageJ's current min/max setting"}),
        ("a=[1]b=2", {"a": "1", "b": "2"}),
        ("a=1 a=2", {"a": "1"}),
        ("url=http://host/?a=b", {"url": "http://host/?a=b"}),
        ("a='it''s ]'", {"a": "it's ]"}),
    ],
)
def test_parse(text, expected):
    assert parse_options(text) == expected


@pytest.mark.parametrize("text", ["xml=[a b", "xml=[a [b] c", "xml='a b", "xml='a''"])
def test_an_unclosed_value_is_refused_by_key(text):
    with pytest.raises(BigDataViewerError, match=r"'xml' .* never closed"):
        parse_options(text)


@given(st.dictionaries((AWKWARD | st.text()).map(lambda name: key_of(f"angle {name}")), VALUES))
def test_any_options_survive_spelling(options):
    assert parse_options(spell_options(options)) == options


@given(AWKWARD)
def test_any_text_is_refused_or_has_a_stable_meaning(text):
    try:
        options = parse_options(text)
    except BigDataViewerError:
        return
    assert parse_options(spell_options(options)) == options


@in_imagej("headless")
def test_imagej_reads_what_we_spell():
    for value in [
        "plain",
        "a b",
        "",
        "[a]",
        "a [b] c",
        "a] b",
        "it's",
        "it's so",
        "'a",
        r"C:\a b",
        'a "b" <&> µ',
    ]:
        assert JClass("ij.Macro").getValue(spell_options({"a": "1", "key": value}), "key", None) == value

"""XML as people save and type it, and the limits."""

import codecs
import os
import re

import pytest
from xml_builder import IDENTITY, dataset_xml, registration_xml

from bigdataviewer import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.spimdata import Attribute, Setup, SpimData, document

NAME = "Zoë & <µ> ]]> \"x\" 'y'"
CLEAN = dataset_xml(
    setups="<ViewSetup><id>3</id><name>Zoë &amp; &lt;µ&gt; ]]&gt; \"x\" 'y'</name><size>4 5 6</size>"
    "<voxelSize><unit>µm</unit><size>0.5 0.5 2.0</size></voxelSize><attributes><angle>1</angle></attributes>"
    '</ViewSetup><Attributes name="angle"><Angle><id>1</id><name>45°</name></Angle></Attributes>',
    registrations=registration_xml("2 0 0 7 0 2 0 8 0 0 2 9", setup=3),
)


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{CLEAN}'


def parse(text):
    return SpimData.parse(text if isinstance(text, bytes) else text.encode(), "a.xml")


def assert_clean(data):
    assert data.setups == {
        3: Setup(3, NAME, (4, 5, 6), (0.5, 0.5, 2.0), "µm", {"angle": Attribute(1, "45°")})
    }
    assert data.timepoints == (0,)
    assert data.registration(0, 3)[:3].tolist() == [[2, 0, 0, 7], [0, 2, 0, 8], [0, 0, 2, 9]]
    assert [path.name for path in data.pixel_paths()] == ["a.h5"]


def reversed_children():
    root = document.parse_xml(CLEAN.encode(), "a.xml")
    for element in list(root.iter()):
        element[:] = element[::-1]
    return document.serialize(root)


FORMS = {
    "clean": CLEAN,
    "bom": codecs.BOM_UTF8 + declared("UTF-8").encode(),
    "bom under a Latin-1 declaration": codecs.BOM_UTF8 + declared("ISO-8859-1").encode(),
    "utf-16": declared("UTF-16").encode("utf-16"),
    "utf-16 declared as utf-8": declared("UTF-8").encode("utf-16"),
    "utf-16 big-endian without bom": declared("UTF-16").encode("utf-16-be"),
    "utf-8 declared as utf-16": declared("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": declared("ISO-8859-1").encode("latin-1"),
    "mac roman": declared("macintosh").encode("mac-roman"),
    "crlf": declared("UTF-8").replace("\n", "\r\n"),
    "blank lines first": "\n \n" + declared("UTF-8"),
    "bare doctype": "<!DOCTYPE SpimData>" + CLEAN,
    "whitespace": re.sub(r">([^<\n]+)<", r">\n\t \1 \n<", CLEAN).replace('"3"', '" 3 "'),
    "comments": CLEAN.replace("><", "><!-- c --><").replace("4 5", "<!--x-->4 <!-- y -->5"),
    "cdata": CLEAN.replace("a.h5", "<![CDATA[a.h5]]>"),
    "any order": reversed_children(),
    "sizes as floats": CLEAN.replace("4 5 6", "4.0 5.0 6.0"),
    "exponents": CLEAN.replace("0.5 0.5", "5E-1 +.5"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_and_saves_like_the_clean_one(form):
    data = parse(FORMS[form])
    assert_clean(data)
    assert_clean(parse(data.to_bytes("a.xml")))


@pytest.mark.parametrize(
    "content", [declared("UTF-8").encode("latin-1"), declared("UTF-8").encode().replace(b"\xc3\xab", b"\xeb")]
)
def test_undeclared_latin_1_is_read_with_a_warning(content):
    with pytest.warns(BigDataViewerWarning, match=r"a\.xml, line 6: .*Latin-1"):
        assert_clean(parse(content))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 0 0 7", "2,5 0 0 7", r"line 9: <affine> has a comma in '2,5'"),
        ("2 0 0 7", "2 0 7", r"line 9: <affine> has 11 numbers instead of 12"),
        ("2 0 0 7", "2 0 0 1_0", r"line 9: <affine> has '1_0', which is not a number"),
        ("0.5 0.5 2.0", "0,5 0,5 2", r"line 5: <size> has a comma"),
        ("4 5 6", "4 5 6.5", r"line 5: <size> has '6.5', which is not a whole number"),
        ("<id>3</id>", "", r"line 5: <ViewSetup> lacks <id>"),
        ("<id>3</id>", "<id>3</id><id>4</id>", r"line 5: <id> appears twice"),
        ("<id>3</id>", f"<id>{'9' * 5000}</id>", r"line 5: <id> has '9+…'"),
        ("<ViewSetup>", "<ViewSetup><id>3</id></ViewSetup><ViewSetup>", "repeats the id 3"),
        ('setup="3"', 'setup="x"', r"line 9: <ViewRegistration> has setup='x'"),
        ('setup="3"', "", "lacks the attribute setup"),
        (
            '<ViewTransform type="affine">',
            f"<affine>{IDENTITY}</affine><ViewTransform>",
            "inside a <ViewTransform>",
        ),
        ("<last>0", "<last>-1", r"line 6: <Timepoints> holds no timepoint"),
        ('"range"', '"ranges"', "not range, list or pattern"),
        ("</ViewSetups>", "", "not well-formed XML.*line 8"),
        ("SpimData", "Settings", "holds viewer settings"),
        ("SpimData", "html", "has the root <html>"),
    ],
)
def test_a_mistake_is_named_in_one_line(old, new, message):
    with pytest.raises(BigDataViewerError, match=rf"a\.xml.*{message}") as caught:
        parse(CLEAN.replace(old, new))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_line_numbers_hold_in_long_files(newline):
    text = "\n" * 70_000 + declared("UTF-8").replace("2 0 0 7", "2,5 0 0 7")
    with pytest.raises(BigDataViewerError, match="line 70010: <affine>"):
        parse(text.replace("\n", newline))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\x93NUMPY\0\xff", "not well-formed"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (declared("klingon").encode(), "unknown encoding klingon"),
        (declared("hex").encode(), "unknown encoding hex"),
    ],
)
def test_what_is_no_text_is_refused(content, message):
    with pytest.raises(BigDataViewerError, match=message):
        parse(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "doctype", ['[<!ENTITY e "x">]', '[<!ENTITY e SYSTEM "{secret}">]', 'SYSTEM "{secret}"']
)
def test_entities_are_never_expanded(tmp_path, doctype, encoding):
    (secret := tmp_path / "secret").write_text("hidden")
    prolog = f"<!-- a --><?b c?>\n<!DOCTYPE SpimData {doctype.format(secret=secret.as_uri())}>"
    with pytest.raises(BigDataViewerError, match="DOCTYPE"):
        parse((prolog + CLEAN.replace("Zoë", "&e;")).encode(encoding))


def test_limits(tmp_path, monkeypatch):
    assert parse(dataset_xml(sections="<a>" * 250 + "</a>" * 250)).timepoints == (0,)
    with pytest.raises(BigDataViewerError, match="deeper than 256"):
        parse(dataset_xml(sections="<a>" * 300 + "</a>" * 300))
    if os.name != "nt":  # lxml's wheels for Windows hold a libxml2 without this limit
        with pytest.raises(BigDataViewerError, match="value over 10 MB"):
            parse(dataset_xml(sections=f"<a>{'x' * 11_000_000}</a>"))
    with (huge := tmp_path / "huge.xml").open("wb") as file:
        file.truncate(document.MAX_XML_BYTES + 1)
    with pytest.raises(BigDataViewerError, match=r"huge\.xml is larger than 512 MiB"):
        SpimData.load(huge)
    monkeypatch.setattr(document, "MAX_TAGS", 100)
    with pytest.raises(BigDataViewerError, match="more than 100 tags"):
        parse(dataset_xml(sections="<a/>" * 100))


def test_one_unusable_registration_spares_the_other_views():
    generic = '<ViewRegistration timepoint="2" setup="0"><ViewTransform type="generic" class="my.Warp"/>'
    data = parse(
        dataset_xml(
            registrations=registration_xml("3 0 0 0 0 1 0 0 0 0 1 0")
            + registration_xml("NaN 0 0 0 0 1 0 0 0 0 1 0", timepoint=1)
            + f"{generic}</ViewRegistration>"
        )
    )
    assert data.registration(0, 0)[0, 0] == 3
    with pytest.raises(BigDataViewerError, match="line 9: <affine> holds a number that is not finite"):
        data.registration(1, 0)
    with pytest.raises(BigDataViewerError, match=r"my\.Warp"):
        data.registration(2, 0)


def test_the_last_of_two_registrations_counts():
    twice = registration_xml(IDENTITY) + registration_xml("3 0 0 0 0 1 0 0 0 0 1 0")
    with pytest.warns(BigDataViewerWarning, match="repeats a view"):
        assert parse(dataset_xml(registrations=twice)).registration(0, 0)[0, 0] == 3


def test_sizes_that_a_writer_did_not_know():
    def setup(size, voxel):
        inner = f"<size>{size}</size><voxelSize><unit/><size>{voxel}</size></voxelSize>"
        return parse(dataset_xml(setups=f"<ViewSetup><id>0</id>{inner}</ViewSetup>")).setups[0]

    assert setup("0 0 387", "0 0 0") == Setup(0)
    assert setup("", "0.5 0.5 NaN") == Setup(0, voxel_size_xyz=(0.5, 0.5, 1.0))

import pytest

from bigdataviewer import BigDataViewerError
from bigdataviewer.cli import values


@pytest.mark.parametrize(
    "text",
    ["1,-2,2.5", "1 -2 2.5", "1x-2X2.5", "1 × −2 × 2.5", "(1; -2; 25e-1)", " [1, -2, 2.5] ", "1:-2:2.5"],
)
def test_numbers_take_every_usual_separator(text):
    assert values.numbers(text, "--size", 3) == (1, -2, 2.5)


@pytest.mark.parametrize(
    "text", ["", "1,2", "1,,2,3", "1,2,nan", "1,2,3um", "0,5;0,5;2", "1_0,2,3", "1,5x2", "1,5 2"]
)
def test_unclear_numbers_are_refused(text):
    with pytest.raises(BigDataViewerError, match="--size takes 3 numbers"):
        values.numbers(text, "--size", 3)


@pytest.mark.parametrize("text", ["1,1,1 2,2,1", "1x1x1,2x2x1", "1 1 1; 2 2 1", "{ {1,1,1}, {2, 2, 1} }"])
def test_triples(text):
    assert values.triples(text, "--factors") == [(1, 1, 1), (2, 2, 1)]


@pytest.mark.parametrize("text", ["", "1,1", "1,1 2,2 4,4", "1,1,1.5"])
def test_what_is_not_triples_is_refused(text):
    with pytest.raises(BigDataViewerError, match="--factors takes x,y,z"):
        values.triples(text, "--factors")


@pytest.mark.parametrize("text", ["-5,1e-2", "-5 1e-2", "-5-1e-2", "-5 - 0.01", "-5..0.01", "-5–0.01"])
def test_intervals(text):
    assert values.interval(text, "--range") == (-5, 0.01)
    assert values.interval("-9 -5", "--range") == values.interval("-9--5", "--range") == (-9, -5)


def test_selections():
    assert values.ids(["0", "2-3"], "--setups") == (0, 2, 3)
    assert values.names(["a", "b, c"], "--channel") == ["a", "b", "c"]
    assert values.ids("[0 5 - 9:2; 11..12]", "--setups") == (0, 5, 7, 9, 11, 12)
    assert values.names("far red, 488", "--channel") == ["far red", "488"]
    for parse in (values.ids, values.names):
        assert parse(None, "--setups") is None
        with pytest.raises(BigDataViewerError, match="--setups is empty"):
            parse(" , ", "--setups")


def test_choices_and_paths(tmp_path, monkeypatch):
    assert values.choice("OME_Zarr", "--format", ["n5", "ome-zarr"]) == "ome-zarr"
    with pytest.raises(BigDataViewerError, match="one of n5, ome-zarr"):
        values.choice("zip", "--format", ["n5", "ome-zarr"])
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    with pytest.raises(BigDataViewerError, match="path is empty"):
        values.path("")
    assert values.path("~/a.xml") == f"{tmp_path}/a.xml"
    assert values.path("http://me:dummy@localhost:1//a~") == "http://localhost:1//a~"

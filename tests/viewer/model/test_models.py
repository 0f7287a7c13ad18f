"""The parts of the viewer that need no window."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bigdataviewer as bdv
from bigdataviewer.geometry import about, apply, box_corners, invert, rotation, scaling, translation
from bigdataviewer.viewer.model import navigation, numbers
from bigdataviewer.viewer.model.measures import distance, scale_bar
from bigdataviewer.viewer.model.opening import first_state, open_any
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.model.wireframe import cross_section, split_edges

TINY = np.zeros((2, 2, 2), np.uint16)


def state_of(data, **options):
    return first_state(open_any(data, **options))[0]


def test_importing_the_viewer_loads_no_qt():
    code = "import sys, bigdataviewer.viewer.model.keymap, bigdataviewer.viewer.model.lookups; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bigdataviewer.viewer.handle" in modules and not {"PySide6", "numba"} & set(modules)


@pytest.mark.parametrize(("degrees", "half"), [(0, 0), (90, 45), (179.9, 89.95), (270, -45)])
def test_a_flight_takes_the_shortest_arc_and_zooms_geometrically(degrees, half):
    start, tilt = translation((5, 6, 7)) @ scaling(3) @ rotation(0, 20), rotation(2, 33)

    def turned(angle, zoom):
        return about((40, 30, 0), scaling(zoom) @ tilt @ rotation(1, angle) @ tilt.T) @ start

    assert_allclose(navigation.between(start, turned(degrees, 16), (40, 30), 0.5), turned(half, 4), atol=1e-6)


def test_an_endless_colour_is_refused():
    with pytest.raises(bdv.BigDataViewerError, match="is not a colour"):
        bdv.show(TINY, color=(np.inf, 0, 0))


def test_a_half_turn_stays_a_rotation():
    middle = navigation.between(np.eye(4), np.diag([-1.0, 1, -1, 1]), (0, 0), 0.5)
    assert_allclose(np.abs(middle), np.abs(rotation(1, 90)), atol=1e-9)


def test_zooming_for_ever_leaves_a_usable_view():
    for factor in (2, 0.5):
        view = np.eye(4)
        for _ in range(2000):
            view = navigation.zoom(view, (400, 300), factor)
        assert np.isfinite(invert(view)).all()


def test_messages_fade_and_then_the_session_rests():
    now = 0.0
    session = Session(state_of(TINY), lambda: now)
    session.say("fused mode")
    session.say("fused mode")
    assert len(session.notices) == 1 and session.seconds_to_tick == pytest.approx(0.7)
    now = 1.1
    assert session.notices[0].opacity(now) == pytest.approx(0.5) and session.seconds_to_tick == 0
    now = 1.6
    session.tick()
    assert session.seconds_to_tick is None


@pytest.mark.parametrize(
    ("voxel", "unit", "zoom", "expected"),
    [
        (0.5, "um", 2, (100, "25 µm")),
        (0.5, "microns", 100, (100, "500 nm")),
        (4, "nm", 0.005, (93.75, "75 µm")),
        (1, "pixel", 1.1, (110, "100 pixel")),
    ],
)
def test_the_scale_bar(voxel, unit, zoom, expected):
    state = state_of(TINY, voxel_size_xyz=(voxel, voxel, 9), unit=unit)
    length, label = scale_bar(replace(state, transform=rotation(1, 90) @ scaling(zoom / voxel)))
    assert (length, label) == (pytest.approx(expected[0]), expected[1])
    assert scale_bar(state_of(TINY)) is None


def test_boxes_are_cut_at_the_slice():
    box = box_corners((0, 0, -1), (4, 2, 3))
    front, behind = (np.linalg.norm(e[:, 1] - e[:, 0], axis=1).sum() for e in split_edges(box))
    assert (front, behind) == (12 + 4 * 1, 12 + 4 * 3)
    assert cross_section(box).tolist() == [[0, 0], [4, 0], [4, 2], [0, 2]]
    assert not len(cross_section(apply(translation((0, 0, 5)), box)))


def test_distances_where_the_registration_is_calibrated_sheared_or_neither():
    sheared = np.array([[1, 0, 3, 0], [0, 1, 0, 0], [0, 0, 4, 0]])
    for transform, expected in ((scaling((1, 1, 4)), "2 µm"), (sheared, "2 µm"), (np.eye(4), "8 µm")):
        state = state_of(TINY, voxel_size_xyz=(0.5, 0.5, 2), unit="um", transform=transform)
        assert distance(state, np.array([0, 0, 4])) == expected
    assert distance(state_of(TINY), np.array([3, 4, 0])) == "5"


def test_numbers_read_well_at_any_scale():
    assert numbers.spell(2**64 - 1) == "18446744073709551615" and numbers.spell(123456789.0) == "123456789"
    assert (numbers.spell(1e6 + 0.25, 0.001), numbers.spell(1 / 3), numbers.spell(-0.0)) == (
        "1000000.25",
        "0.333333",
        "0",
    )
    assert numbers.coordinates([1.234e-7, -1e-15], 4e-9) == "123.4e-9, 0.0e-9"
    assert numbers.coordinates([12.3456, 1e6], 0.004) == "12.346, 1000000.000"
    assert numbers.parse_point(numbers.coordinates([1.234e-7, 5e-9], 4e-9)) == [1.234e-7, 5e-9]
    assert [numbers.length(*each) for each in ((4e-9, "m"), (12346, "microns"), (3.25, "furlong"))] == [
        "4 nm",
        "12.35 mm",
        "3.25 furlong",
    ]
    times = (0.015, 0.5, 0.005), (4.5, 60, 1.5), (90, 600, 30), (3725, 7200, 5), (59.96, 600, 2.5)
    assert [numbers.duration(*each) for each in times] == [
        "15 ms",
        "4.5 s",
        "1:30 min",
        "1:02:05 h",
        "1:00.0 min",
    ]
    assert [numbers.parse(text) for text in (" −2,5 ", "1E-9", ".5", "0,125")] == [-2.5, 1e-9, 0.5, 0.125]
    for text in ("", "1,000", "1e999", "inf", "1_0", "1.2.3"):
        with pytest.raises(bdv.BigDataViewerError):
            numbers.parse(text)

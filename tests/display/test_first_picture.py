import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from memory_volume import MemorySource
from numpy.testing import assert_allclose

import bigdataviewer as bdv
from bigdataviewer.display import contrast, ranges, setup_looks
from bigdataviewer.display.first_picture import first_scene, plain_state
from bigdataviewer.display.framing import extents, framing
from bigdataviewer.display.histogram import histogram
from bigdataviewer.display.state import RangeGroup
from bigdataviewer.geometry import apply, scaling, translation

RANDOM = np.random.default_rng(0)


def tile(x=0, y=0, voxels=None, **hints):
    voxels = RANDOM.poisson(100, (2, 16, 16)).astype("u2") if voxels is None else voxels
    source = bdv.ArraySource(voxels, transform=translation((x, y, 0)))
    vars(source).update(hints)
    return source


def state_of(*sources):
    return plain_state(dict(enumerate(sources)), ())


def estimated(state):
    return contrast.with_estimates(state, contrast.first_estimates(state))


def test_one_source_is_framed_as_java_does(samples):
    with bdv.open(samples / "java/c/c.xml") as ds:
        for case in json.loads((samples / "java/initial.json").read_text())["c"]:
            state = replace(plain_state(ds.sources, ds.timepoints), current_source=case["current_source"])
            view = framing(replace(state, fused=False)).view((800, 600))
            assert_allclose(view[:3].ravel(), case["transform"], atol=1e-9)


def test_all_tiles_fit_and_few_are_opened():
    tiles = [tile(14 * x, 14 * y) for x in range(20) for y in range(5)]
    view = framing(state := state_of(*tiles)).view((564, 600))
    assert_allclose(apply(view, [(-0.5, -0.5, 1), (281.5, 71.5, 1)]), [(-0.5, 227.5, 0), (563.5, 371.5, 0)])
    assert sum(bool(each._levels) for each in tiles) == 16
    assert state.fused and len(state.channels) == 1 and state.current.color == (255, 255, 255)


def test_positions_that_would_be_specks_start_at_the_first():
    near, far = (framing(state_of(tile(), tile(20), tile(apart, apart))) for apart in (984, 9000))
    assert (near.sides, near.left_out, far.sides, far.left_out) == ((1000, 1000), 0, (36, 16), 1)


def test_all_of_16_bits_is_no_range():
    assert estimated(state_of(tile(display_range=(0, 65535)))).current.display_range[1] < 200


def test_channels_get_the_colours_of_the_file_or_else_distinct_ones():
    sources = [
        tile(x, channel_name=name, color=color, display_range=(5 + x, 900) if name == "a" else None)
        for name, color in (("a", (255, 0, 255)), ("b", None), ("c", None))
        for x in (0, 14)
    ]
    state = estimated(state_of(*sources, tile(labels=True)))
    assert [entry.color for entry in state.sources[:6:2]] == [(255, 0, 255), (0, 255, 0), (0, 200, 255)]
    assert [(g.name, set(g.members)) for g in state.groups[:2]] == [("a", {0, 1}), ("b", {2, 3})]
    layers = state.scene().layers
    assert layers[0].display_range == layers[1].display_range == (5, 900)
    assert layers[2].display_range == layers[3].display_range == pytest.approx((70, 132), abs=8)
    assert layers[0].channel == layers[1].channel != layers[2].channel
    assert [layer.labels for layer in layers] == [None] * 6 + ["filled"]
    assert len({entry.name for entry in state.sources}) == 7


def test_stacks_in_one_place_are_channels_unless_they_are_angles():
    assert (
        len({entry.color for entry in state_of(*(tile(color=(255,) * 3) for _ in range(20))).sources}) == 20
    )
    angles = state_of(*(tile(attributes={"angle": angle}) for angle in (0, 90)))
    assert len(angles.channels) == 1 and angles.visible == [0]


def test_one_tile_with_a_specimen_among_many_sets_the_range():
    voxels = RANDOM.poisson(100, (200, 1, 16, 16)).astype("u2")
    voxels[3, 0, 4:8, 4:8] = 5000
    state = state_of(*(tile(16 * i, voxels=each) for i, each in enumerate(voxels)))
    quick, thorough = contrast.first_estimates(state)
    assert quick.values.current[1] < 150 and thorough.values.current[1] == 5000
    assert {entry.display_range[1] for entry in estimated(state).sources} == {5000}
    mine = ranges.split(contrast.with_estimates(state, [quick]), [7], RangeGroup((1, 2)))
    assert contrast.with_estimates(mine, [thorough]).sources[7].display_range == (1, 2)


def test_the_range_is_true_at_full_resolution():
    fine = RANDOM.poisson(100, (8, 1024, 1024)).astype("u2")
    spots = RANDOM.random(fine.shape) < 0.002
    fine[spots] = RANDOM.integers(2000, 4000, spots.sum())
    coarse = fine.reshape(2, 4, 128, 8, 128, 8).mean(axis=(1, 3, 5)).astype("u2")
    loads = []
    source = MemorySource(
        [(fine, (1, 1, 1)), (coarse, (8, 8, 4))], (4, 64, 64), before_load=lambda *_: loads.append(1)
    )
    low, high = histogram([source], 0).contrast
    assert coarse.max() < 200 and 65 < low < 75 and 3000 < high < 4000 and len(loads) < 100


@pytest.mark.parametrize(("fine", "coarse"), [((180, 220), (20, 60)), ((20, 60), (180, 220))])
def test_the_range_covers_a_coarse_level_that_holds_no_averages(fine, coarse):
    levels = [
        (RANDOM.choice(np.array(values, "u1"), (1, side, side)), (256 // side, 256 // side, 1))
        for values, side in ((fine, 256), (coarse, 128))
    ]
    assert histogram([MemorySource(levels, (1, 64, 64))], 0).contrast == (20, 220)


def test_only_channels_that_would_add_up_to_white_are_dimmed():
    def channels(count, apart=0, voxels=lambda: RANDOM.integers(0, 1001, (1, 64, 64), "u2"), **hints):
        return [tile(apart * n, voxels=voxels(), channel_name=str(n), **hints) for n in range(count)]

    def maxima(sources):
        return [layer.display_range[1] for layer in first_scene(sources).layers]

    picture = bdv.render(channels(7), size=(64, 64), look="first")[..., :3]
    assert (picture.min(axis=2) > 230).mean() < 0.001 and 90 < picture.mean() < 170
    sparse = channels(7, voxels=lambda: (1000 * (RANDOM.random((1, 64, 64)) < 0.02)).astype("u2"))
    for sources in (channels(3), channels(7, apart=64), sparse, channels(7, display_range=(0, 1000))):
        assert maxima(sources) == pytest.approx([1000] * len(sources), abs=5)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([7, 7], (0, 7)),
        ([0, 0], (0, 1)),
        ([np.nan, np.inf, -1.5, 2.5], (-1.5, 2.5)),
        ([0] * 1020 + [9] + [0] * 3, (0, 9)),
        (np.array([0, 2**64 - 1], np.uint64), (0, 2.0**64)),
    ],
)
def test_histograms_of_awkward_values(values, expected):
    found = histogram([bdv.ArraySource(np.array([values]))], 0)
    assert found.contrast == expected and found.counts.sum() == np.isfinite(values).sum()


def test_each_voxel_type_gets_its_own_range_and_slider_ends():
    kinds = [(np.uint8, 200), (np.int16, -3000), (np.float32, 1e-3)]
    state = estimated(
        state_of(*(tile(20 * i, voxels=np.array([[0, top]], kind)) for i, (kind, top) in enumerate(kinds)))
    )
    assert_allclose([entry.display_range for entry in state.sources], [(0, 200), (-3000, 0), (0, 1e-3)])
    assert [ranges.shown(state, index).bounds for index in (0, 1)] == [(0, 255), (-32768, 32767)]


def test_only_single_planes_that_share_a_plane_are_flat():
    def is_flat(*transforms, depth=1):
        state = state_of(*(bdv.ArraySource(np.zeros((depth, 4, 4)), transform=each) for each in transforms))
        return extents(state, range(len(transforms))).is_flat(state)

    assert is_flat(np.eye(4), translation((9, 0, 0)) @ scaling((1, 1, 50)))
    assert not is_flat(np.eye(4), translation((0, 0, 1))) and not is_flat(np.eye(4), depth=2)


def test_looks_and_scenes_honour_the_settings_file(samples):
    with bdv.open(samples / "public/mastodon-sc+mastodon-example-data/datasethdf5.xml") as ds:
        assert setup_looks(ds)[0].display_range == (90, 2035)
    with bdv.open(samples / "java/b/b.xml") as ds:
        looks = setup_looks(ds)
        assert [look.color for look in looks.values()] == [(255, 0, 255), (0, 255, 0)]
        scene = first_scene(ds, setups=[1], timepoint=2)
        assert [(each.source, each.color) for each in scene.layers] == [(ds.sources[1], (0, 255, 0))]
        assert scene.timepoint == 2 and setup_looks(ds, [1]) == {1: looks[1]}


@given(st.lists(st.tuples(st.sampled_from("jsr"), st.integers(0, 3), st.integers(0, 3)), max_size=12))
def test_min_max_groups_are_never_empty_and_hold_their_sources_range(edits):
    state = ranges.split(state_of(*(bdv.FunctionSource(max) for _ in range(4))), range(4), RangeGroup())
    for kind, source, number in edits:
        group = number % len(state.range_groups)
        if kind == "j":
            state = ranges.join(state, [source], group)
        elif kind == "s":
            state = ranges.split(state, [source], state.range_groups[group])
        else:
            end, value = source % 2, 30_000 * number
            state = ranges.edited(
                state, {source, number}, lambda g, e=end, v=value: ranges.slid(g, e, v, g.bounds)
            )
    assert {entry.range_group for entry in state.sources} == set(range(len(state.range_groups)))
    for entry in state.sources:
        assert entry.display_range == state.range_groups[entry.range_group].current
        assert 0 <= entry.display_range[0] < entry.display_range[1] <= 65535


def test_series_that_nothing_has_placed_are_not_averaged():
    series = [
        tile(attributes={"tile": number, "channel": channel}) for number in (0, 1) for channel in (0, 1)
    ]
    assert state_of(*series, tile(9, attributes={"tile": 2, "channel": 0})).visible == [0, 1, 4]
    sides = [
        tile(attributes={"illumination": side, "channel": channel}) for side in (0, 1) for channel in (0, 1)
    ]
    assert state_of(*sides).visible == [0, 1, 2, 3]

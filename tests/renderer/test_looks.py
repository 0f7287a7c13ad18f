"""Blending, slabs, colour maps and labels, against the NumPy model."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
import render_model
from memory_volume import MemorySource

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.cache import RGBA, CachedVolume, CellCache
from bigdataviewer.renderer import colormaps
from bigdataviewer.renderer.blocking import render_scene
from bigdataviewer.renderer.scene import Layer, Scene

SIZE = (45, 37)
INTERPOLATIONS = ["nearest", "linear"]


def random_view(random, centre=(10, 10, 10)):
    turns = [geometry.rotation(axis, random.uniform(-180, 180)) for axis in range(3)]
    zoom = geometry.scaling(np.exp(random.uniform(-0.3, 1.2, 3)))
    return np.linalg.multi_dot(
        [geometry.translation((22, 18, 0)), *turns, zoom, geometry.translation(-np.array(centre))]
    )


def source_of(random, volume, **options):
    cache = CellCache(random.choice([2**13, 2**24]))
    return MemorySource([(volume, (1, 1, 1))], random.choice([1, 3, 4, 8, 30], 3), cache=cache, **options)


def flat(array, **options):
    array = np.atleast_2d(array)
    return bdv.render(bdv.ArraySource(array), np.eye(4), size=array.shape[::-1], **options)[..., :3]


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("projection", ["max", "min", "mean"])
def test_a_slab_agrees_with_the_model(projection, interpolation):
    random = np.random.default_rng([len(interpolation), ord(projection[1])])
    for dtype in ["i2", "f4"] * 4:
        volume = random.uniform(-900, 900, random.integers(8, 24, 3)).astype(dtype)
        if dtype == "f4" and interpolation == "nearest":
            volume[random.random(volume.shape) < 0.2] = np.nan
        view, thickness = random_view(random, np.array(volume.shape[::-1]) / 2.01), random.uniform(0.1, 30)
        options = {"interpolation": interpolation, "thickness": thickness, "projection": projection}
        frame = bdv.render(source_of(random, volume), view, size=SIZE, ranges=(-800.3, 801), **options)
        values, inside = render_model.slab(volume, view, SIZE, **options)
        assert inside.sum() > 20
        np.testing.assert_array_equal(
            frame[..., :3], render_model.shade(values, inside, (-800.3, 801), [255] * 3)
        )


@pytest.mark.parametrize(
    ("dtype", "chunks", "projection", "cache_bytes"),
    [("i2", (16, 16, 16), "mean", 2**24), ("f4", (1, 50, 7), "max", 2**24), ("i2", (8, 3, 32), "min", 2**19)],
)
def test_a_slab_deep_inside_a_volume_agrees_with_the_model(dtype, chunks, projection, cache_bytes):
    random = np.random.default_rng(chunks)
    volume = random.uniform(-900, 900, (80, 80, 80)).astype(dtype)
    source = MemorySource([(volume, (1, 1, 1))], chunks, cache=CellCache(cache_bytes))
    for view in random_view(random, (40, 40, 40)), geometry.translation((-9.25, -20, -30)):
        options = {"interpolation": "linear", "thickness": 40, "projection": projection}
        frame = bdv.render(source, view, size=(64, 32), ranges=(-800.3, 801), **options)
        expected = render_model.shade(
            *render_model.slab(volume, view, (64, 32), **options), (-800.3, 801), [255]
        )
        np.testing.assert_array_equal(frame[..., :1], expected)


@pytest.mark.parametrize("chunks", [(1, 64, 64), (8, 8, 8), (64, 2, 64)])
def test_a_slab_far_larger_than_the_cache_reads_each_chunk_about_once(chunks):
    volume = np.random.default_rng(0).integers(0, 60000, (64, 64, 64), np.uint16)
    source = MemorySource([(volume, (1, 1, 1))], chunks, cache=CellCache(volume.nbytes // 4))
    frame = bdv.render(source, np.eye(4), size=(64, 64), ranges=(50000, 60000), thickness=1e12)
    expected = render_model.shade(
        volume.max(axis=0).astype(float), np.ones((64, 64), bool), (50000, 60000), [255]
    )
    np.testing.assert_array_equal(frame[..., :1], expected)
    assert set(Counter(source.volumes[0].loaded).values()) == {1}


def test_slabs_of_colour_voxels_and_of_functions():
    channels = np.random.default_rng(1).integers(0, 256, (9, 20, 30, 4), np.uint8)
    for limit in 2**11, 2**24:
        source = MemorySource([(channels.view(RGBA)[..., 0], (1, 1, 1))], (2, 8, 8), cache=CellCache(limit))
        frame = bdv.render(source, np.eye(4), size=(30, 20), thickness=20, projection="min")
        np.testing.assert_array_equal(frame[..., :3], channels.min(axis=0)[..., :3])
    slope = bdv.FunctionSource(lambda x, y, z: 100 + x + z, display_range=(0, 255))
    for projection, shift in ("max", 5), ("min", -5), ("mean", 0):
        frame = bdv.render(slope, np.eye(4), size=(9, 1), thickness=10, projection=projection)
        assert frame[0, :, 0].tolist() == list(range(100 + shift, 109 + shift))


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("blending", ["sum", "average", "max"])
def test_tiles_are_averaged_and_channels_blended(blending, interpolation):
    random = np.random.default_rng([len(interpolation), ord(blending[0])])
    for _ in range(5):
        view, layers, shown = random_view(random), [], {}
        for channel in random.permutation(["a", "a", "a", "b", "b", "alone"]).tolist():
            volume = random.integers(0, 900, random.integers(1, 20, 3), np.uint16)
            place, color = geometry.translation(random.uniform(0, 9, 3)), random.integers(0, 256, 3).tolist()
            layers.append(
                Layer(source_of(random, volume, registration=place), (9.1, 1000), color, channel=channel)
            )
            sample = (
                render_model.sample if channel == "alone" and blending != "average" else render_model.unfaded
            )
            colors = render_model.shade(
                *sample(volume, view @ place, SIZE, interpolation), (9.1, 1000), color
            )
            covered = render_model.coverage(volume.shape, view @ place, SIZE, interpolation)
            weight = np.ones_like(covered) if sample is render_model.sample else covered
            shown.setdefault(blending == "average" or channel, []).append((colors, weight))
        channels = [render_model.average(*zip(*tiles, strict=True)) for tiles in shown.values()]
        expected = (
            np.max(channels, axis=0) if blending == "max" else np.minimum(np.sum(channels, axis=0), 255)
        )
        assert expected.any()
        frame = render_scene(Scene(tuple(layers), view, SIZE, 0, interpolation, blending))
        np.testing.assert_array_equal(frame[..., :3], expected)


def test_a_maximum_through_tiles_is_not_dimmed_by_the_darker():
    places = [geometry.translation((0, 0, z)) for z in (0, 5)]
    tiles = [
        bdv.ArraySource(np.full((4, 4, 4), v, np.uint8), transform=at)
        for v, at in zip((200, 20), places, strict=True)
    ]
    layers = tuple(Layer(tile, (0, 255), channel=0) for tile in tiles)
    assert (render_scene(Scene(layers, np.eye(4), (4, 4), thickness=30))[..., :3] == 200).all()


@pytest.mark.parametrize("name", colormaps.NAMES)
def test_a_colour_map_spans_the_range(name):
    values = np.array([-50, *range(256), 999, np.nan], np.float32)
    table = colormaps.colormap_table(name)
    assert len(np.unique(table, axis=0)) > 200
    np.testing.assert_array_equal(
        flat(values, ranges=(0, 255), colors=name.upper())[0], [table[0], *table, table[-1], [0] * 3]
    )


@pytest.mark.parametrize("gamma", [0.2, 0.5, 1, 2.2, 5])
def test_gamma_and_opacity_are_within_one_step(gamma):
    values = np.arange(60000, dtype=np.uint16).reshape(200, 300)
    frame = flat(values, ranges=(100, 50000), colors="#ff0000", gamma=gamma, opacity=0.8)
    expected = np.clip((values - 100.0) / 49900, 0, 1) ** gamma * 255 * 0.8
    assert abs(frame[..., 0] - expected).max() < 1
    assert not frame[..., 1:].any()


def test_ids_that_one_float_would_merge_get_their_own_colours():
    ids = np.array([0, *range(2**63 + 1, 2**63 + 40), 2**64 - 1], np.uint64)
    colors = flat(ids, labels="filled")[0]
    assert colors.tolist() == [[0, 0, 0]] + [list(colormaps.label_color(each)) for each in ids[1:].tolist()]
    assert abs(np.diff(colors[1:-1].astype(int), axis=0)).max(axis=1).min() > 60
    np.testing.assert_array_equal(flat(ids.view(np.int64), labels="filled")[0], colors)
    assert flat(np.array([np.nan, 7], np.float32), labels="filled")[0].tolist() == [
        [0] * 3,
        [*colormaps.label_color(7)],
    ]


@pytest.mark.parametrize("style", ["filled", "outline"])
def test_labels_lie_over_the_image(style):
    random = np.random.default_rng(5)
    for _ in range(8):
        ids = random.integers(0, 4, (4, 4, 4), np.uint16).repeat(5, 0).repeat(5, 1).repeat(5, 2)
        image, view = random.integers(0, 256, ids.shape, np.uint16), random_view(random)
        sources = [source_of(random, ids), source_of(random, image)]
        options = {"size": SIZE, "ranges": (0, 255), "interpolation": "linear", "thickness": 3}
        frame = bdv.render(sources, view, labels=[style, None], opacity=[0.6, 1], **options)[..., :3]
        under = bdv.render(sources[1], view, **options)[..., :3]
        wide = render_model.sample(ids, geometry.translation((1, 1, 0)) @ view, np.add(SIZE, 2), "nearest")[0]
        own, around = wide[1:-1, 1:-1], [wide[2:, 1:-1], wide[:-2, 1:-1], wide[1:-1, 2:], wide[1:-1, :-2]]
        drawn = (own != 0) & ((own != around).any(axis=0) | (style == "filled"))
        over = np.array([colormaps.label_color(each) for each in range(4)])[own.astype(int)]
        assert drawn.any()
        np.testing.assert_array_equal(
            frame, np.where(drawn[..., None], np.rint(0.4 * under + 0.6 * over), under)
        )


def test_infinity_stays_white_under_interpolation():
    volume = np.full((3, 3, 3), 0.5, np.float32)
    volume[1, 1, 1] = np.inf
    options = {"ranges": (0, 1), "interpolation": "linear"}
    assert flat(volume[1], **options)[1, :, 0].tolist() == [128, 255, 128]
    view = geometry.scaling(10) @ geometry.translation((-0.03, -0.03, -0.7))
    assert (bdv.render(bdv.ArraySource(volume), view, size=(19, 19), **options) == 255).all()


@pytest.mark.parametrize(
    ("shape", "chunks", "zoom"),
    [
        ((1, 4000, 4000), (1, 1, 1), 0.002),
        ((1, 1, 2**40), (1, 1, 32), 2.0**-37),
        ((1, 1, 1), (256, 512, 512), 1),
    ],
)
def test_memory_and_loads_follow_the_pixels(shape, chunks, zoom):
    class Sevens:
        name, chunk_shape, dtype, loads = "sevens", chunks, np.dtype(np.uint16), 0

        def load(self, positions, cells):
            self.loads += len(cells)
            for cell in cells:
                cell[0, 0] = 7

    volume, source = Sevens(), MemorySource([], None, cache=CellCache(2**29))
    volume.shape = shape
    levels = [bdv.Level(CachedVolume(volume, source.cache))]
    source.levels = lambda _: levels
    options = {"size": (8, 8), "ranges": (0, 255), "interpolation": "linear"}
    flat(np.ones(2, np.uint16), ranges=(0, 1), interpolation="linear")
    bdv.render(source, geometry.scaling(zoom), **options)  # compiles, and takes the cache's memory
    tracemalloc.start()
    frame = bdv.render(source, geometry.scaling(zoom), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (frame[0, : 8 if shape[2] > 1 else 1, 0] == 7).all()
    assert peak < 2**20 + 2**17 * bdv.threads.CORES
    assert volume.loads <= 9 * 64

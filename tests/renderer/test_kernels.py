import numpy as np
import pytest
import render_model
from memory_volume import MemorySource

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.cache import RGBA, CachedVolume, CellCache

SIZE = (83, 45)
INTERPOLATIONS = ["nearest", "linear"]


def random_view(random, shape_zyx):
    turns = [geometry.rotation(axis, random.uniform(-180, 180)) for axis in range(3)]
    shear = np.eye(4)
    shear[:3, :3] += random.uniform(-0.2, 0.2, (3, 3))
    return (
        geometry.translation((SIZE[0] / 2, SIZE[1] / 2, 0))
        @ geometry.scaling(np.exp(random.uniform(-1, 2)))
        @ np.linalg.multi_dot([*turns, shear])
        @ geometry.translation(-random.uniform(0, np.array(shape_zyx[::-1]) - 1))
    )


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
def test_kernels_agree_with_the_numpy_model(dtype, interpolation):
    random = np.random.default_rng([ord(dtype[0]), int(dtype[1])])
    limits = (-50.0, 50.0) if dtype[0] == "f" else (np.iinfo(dtype).min * 0.99, np.iinfo(dtype).max * 0.99)
    lit = 0
    for _ in range(25):
        volume = random.uniform(*limits, random.integers(1, 40, 3)).astype(dtype)
        cache = CellCache(random.choice([2**14, 2**24]))
        source = MemorySource([(volume, (1, 1, 1))], random.choice([1, 2, 3, 7, 8, 16, 50], 3), cache=cache)
        view, color = random_view(random, volume.shape), random.integers(0, 256, 3).tolist()
        display_range = (limits[0] * 0.9, limits[1] * 0.9)
        frame = bdv.render(
            source, view, size=SIZE, ranges=[display_range], colors=[color], interpolation=interpolation
        )
        expected = render_model.shade(
            *render_model.sample(volume, view, SIZE, interpolation), display_range, color
        )
        np.testing.assert_array_equal(frame[..., :3], expected)
        assert (frame[..., 3] == 255).all()
        assert cache.reserved_bytes <= cache.limit_bytes
        lit += np.count_nonzero(expected.any(axis=-1))
    assert lit > 5000


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_colour_voxels_are_interpolated_per_channel_and_not_tinted(interpolation):
    random = np.random.default_rng(1)
    channels = random.integers(0, 256, (9, 20, 30, 4), np.uint8)
    source = MemorySource([(channels.view(RGBA)[..., 0], (1, 1, 1))], (2, 8, 8))
    view = random_view(random, (9, 20, 30))
    frame = bdv.render(source, view, size=SIZE, colors=["red"], interpolation=interpolation)
    for channel in range(3):
        values, _ = render_model.sample(channels[..., channel], view, SIZE, interpolation)
        np.testing.assert_array_equal(frame[..., channel], values)
    assert frame[..., 1].any()


def test_sources_add_up_and_saturate():
    random = np.random.default_rng(2)
    planes = random.integers(0, 256, (3, 45, 83), np.uint8)
    colors = [(255, 0, 255), (255, 255, 0), (0, 255, 255)]
    frame = bdv.render(
        list(map(bdv.ArraySource, planes)), np.eye(4), size=SIZE, ranges=(0, 255), colors=colors
    )
    np.testing.assert_array_equal(
        frame[..., :3], np.minimum(np.tensordot(planes, np.array(colors) // 255, (0, 0)), 255)
    )


def test_outside_stays_black_with_a_negative_minimum():
    source = bdv.ArraySource(np.zeros((4, 4), np.int16))
    frame = bdv.render(source, geometry.translation((2, 2, 0)), size=(8, 8), ranges=[(-100, 100)])
    np.testing.assert_array_equal(frame[..., 0], np.pad(np.full((4, 4), 128), 2))


def test_nan_is_black_and_infinity_is_full():
    source = bdv.ArraySource(np.array([[np.nan, np.inf, -np.inf, 0.5]], np.float32))
    frame = bdv.render(source, np.eye(4), size=(4, 1), ranges=[(0, 1)], colors=["#ff0000"])
    assert frame[0, :, :3].tolist() == [[0, 0, 0], [255, 0, 0], [0, 0, 0], [128, 0, 0]]


def test_an_empty_range_is_a_threshold():
    frame = bdv.render(
        bdv.ArraySource(np.array([[4, 5, 6]], np.uint8)), np.eye(4), size=(3, 1), ranges=[(5, 5)]
    )
    assert frame[0, :, 0].tolist() == [0, 0, 255]


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_the_far_corner_of_a_huge_volume_is_exact(interpolation):
    corner = np.random.default_rng(3).integers(0, 60000, (64, 64, 64), np.uint16)
    shape = np.array([2**20, 2**21, 2**33])

    class Huge:
        name, chunk_shape, dtype = "huge", (32, 32, 32), corner.dtype

        def load(self, positions, cells):
            for position, cell in zip(positions, cells, strict=True):
                cell[...] = corner[tuple(slice(at, at + 32) for at in np.array(position) * 32 % 64)]

    Huge.shape = shape
    source = MemorySource([], None)
    source.levels = lambda _, levels=[bdv.Level(CachedVolume(Huge(), source.cache))]: levels  # noqa: B008
    view = geometry.scaling(4) @ geometry.translation((-50.125, -56.375, -60.625))
    far = view @ geometry.translation(64 - shape[::-1])
    frame = bdv.render(source, far, size=SIZE, ranges=[(0, 60000)], interpolation=interpolation)
    expected = render_model.shade(
        *render_model.sample(corner, view, SIZE, interpolation), (0, 60000), [255] * 3
    )
    np.testing.assert_array_equal(frame[..., :3], expected)


@pytest.mark.parametrize("zoom", [1e-30, 1e-9, 1e9, 1e30])
def test_extreme_zooms_draw_the_voxel_at_the_origin(zoom):
    source = bdv.ArraySource(np.full((5, 5, 5), 200, np.uint8))
    frame = bdv.render(source, geometry.scaling(zoom), size=SIZE, ranges=[(0, 255)], interpolation="linear")
    assert np.count_nonzero(frame[..., 0] == 200) == (1 if zoom < 1 else SIZE[0] * SIZE[1])


def test_only_cells_near_the_slice_are_loaded():
    source = MemorySource([(np.ones((64, 64, 64), np.uint16), (1, 1, 1))], (8, 8, 8))
    bdv.render(source, geometry.translation((0, 0, -20)), size=(30, 12), ranges=[(0, 1)])
    assert sorted(source.volumes[0].loaded) == [(2, y, x) for y in range(2) for x in range(4)]


def test_a_function_is_sampled_at_every_pixel():
    ball = bdv.FunctionSource(lambda x, y, z: x**2 + y**2 + z**2 < 1, transform=geometry.scaling(10))
    frame = bdv.render(ball, geometry.translation((20, 20, 5)), size=SIZE, colors=["green"])
    y, x = np.mgrid[:45, :83]
    np.testing.assert_array_equal(frame[..., 1], 255 * ((x - 20) ** 2 + (y - 20) ** 2 < 75))

import queue
import random
import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from memory_volume import MemorySource

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.cache import CellCache
from bigdataviewer.renderer.blocking import render_scene
from bigdataviewer.renderer.progressive import ProgressiveRenderer
from bigdataviewer.renderer.scene import Layer, Scene
from bigdataviewer.renderer.screen_scales import ScreenScales, scaled

SIZE = (60, 50)
VIEW = (
    geometry.translation((30, 25, 0))
    @ geometry.rotation(0, 25)
    @ geometry.rotation(1, 15)
    @ geometry.translation((-48.2, -48.1, -47.7))
)


class Screen:
    def __init__(self):
        self.frames, self.messages, self.waits = queue.Queue(), queue.Queue(), []
        self.renderer = ProgressiveRenderer(self.frames.put, self.messages.put, self.waits.append)
        self.close = self.renderer.close

    def until(self, condition=lambda frame: frame.complete):
        frames = [self.frames.get(timeout=120)]
        while not condition(frames[-1]):
            frames.append(self.frames.get(timeout=120))
        return frames


@pytest.fixture
def screen():
    with closing(Screen()) as screen:
        yield screen


def pyramid(**options):
    """Level 0 is 250, level 1 is 150 and level 2 is 50, so that a pixel tells which level it shows."""
    levels = [(np.full((96 >> k,) * 3, 250 - 100 * k, np.uint16), (2**k,) * 3) for k in range(3)]
    return MemorySource(levels, (8, 8, 8), **options)


def noise(seed, **options):
    volume = np.random.default_rng(seed).integers(0, 256, (96, 96, 96), np.uint16)
    return MemorySource([(volume, (1, 1, 1)), (volume[::2, ::2, ::2], (2, 2, 2))], (8, 8, 8), **options)


def scene_of(*sources, interpolation="linear"):
    return Scene(tuple(Layer(source, (0, 255)) for source in sources), VIEW, SIZE, 0, interpolation)


def jitter(*_):
    time.sleep(random.uniform(0, 0.02))


@pytest.mark.parametrize("interpolation", ["nearest", "linear"])
def test_a_pixel_only_ever_improves(screen, interpolation):
    gate = threading.Event()

    def reorder_and_hold_some(volume, position):
        jitter()
        if volume.name.endswith("0") and position[1:] == (5, 5):
            gate.wait()

    source = pyramid(before_load=reorder_and_hold_some, threads=6, batch=1)
    screen.renderer.show(scene_of(source, interpolation=interpolation))
    frames = screen.until(lambda frame: {150, 250} <= set(np.unique(frame.image[..., 0])))
    gate.set()
    shown = np.array([frame.image[..., 0] for frame in frames + screen.until()], int)
    assert set(np.unique(shown)) <= {0, 50, 150, 250}  # no sample mixes absent cells in
    assert (np.diff(shown, axis=0) >= 0).all()
    assert (shown[-1] == 250).all()


def test_coarse_cells_arrive_first(screen):
    order = []
    source = pyramid(before_load=lambda volume, _: order.append(int(volume.name[-1])), threads=1)
    screen.renderer.show(scene_of(source))
    screen.until()
    assert order == sorted(order, reverse=True)
    assert set(order) == {0, 1, 2}


@pytest.mark.parametrize("interpolation", ["nearest", "linear"])
def test_the_last_pass_equals_render(screen, interpolation):
    slow = {"before_load": jitter, "threads": 8, "batch": 1}
    sources = [
        noise(1, **slow),
        noise(2, registration=geometry.translation((60, 3, 0)), **slow),
        noise(3),
        bdv.FunctionSource(lambda x, y, z: x),
    ]
    colors = [(255, 0, 0), (90, 255, 0), (0, 40, 200), (0, 0, 255)]
    options = {"size": SIZE, "ranges": [(-20, 400)], "colors": colors, "interpolation": interpolation}
    bdv.render(
        sources[2], VIEW, size=SIZE, interpolation=interpolation
    )  # one source is cached from the start
    layers = tuple(Layer(source, (-20, 400), color) for source, color in zip(sources, colors, strict=True))
    screen.renderer.show(Scene(layers, VIEW, SIZE, 0, interpolation))
    np.testing.assert_array_equal(screen.until()[-1].image, bdv.render(sources, VIEW, **options))


def test_new_input_abandons_a_stalled_scene(screen):
    gate = threading.Event()
    screen.renderer.show(scene_of(pyramid(before_load=lambda *_: gate.wait(), threads=3)))
    second = scene_of(noise(1))
    screen.renderer.show(second)
    assert screen.until()[-1].scene is second
    gate.set()


def test_a_failed_chunk_gives_a_message_keeps_coarser_data_and_heals(screen):
    def fail(volume, position):
        if volume.name.endswith("0") and position == (5, 5, 5):
            raise bdv.BigDataViewerError("chunk 5, 5, 5 is damaged")

    source = pyramid(before_load=fail)
    screen.renderer.show(scene_of(source))
    assert screen.messages.get(timeout=120) == "chunk 5, 5, 5 is damaged"
    frames = screen.until(lambda frame: np.unique(frame.image[..., 0]).tolist() == [150, 250])
    assert not any(frame.complete for frame in frames)
    source.volumes[0].before_load = None
    assert (screen.until()[-1].image[..., 0] == 250).all()


def test_a_source_that_cannot_be_opened_is_tried_again(screen):
    source = pyramid()

    def refuse(timepoint):
        raise bdv.BigDataViewerError("the server is down")

    source.levels = refuse
    screen.renderer.show(scene_of(source))
    assert screen.messages.get(timeout=120) == "the server is down"
    del source.levels
    assert (screen.until()[-1].image[..., 0] == 250).all()


def test_a_faulty_function_is_reported_and_the_rest_is_drawn(screen):
    screen.renderer.show(scene_of(bdv.FunctionSource(lambda x, y, z: 1 / 0, name="blobs"), pyramid()))
    assert (screen.until()[-1].image[..., 0] == 250).all()
    assert "'blobs' failed: ZeroDivisionError" in screen.messages.get_nowait()


def test_a_level_that_does_not_fit_gives_way_to_one_that_does(screen):
    source = pyramid(cache=CellCache(80 * 1024))
    screen.renderer.show(scene_of(source))
    assert (screen.until()[-1].image[..., 0] == 150).all()
    assert not source.volumes[0].loaded
    assert len(set(source.volumes[1].loaded)) == len(source.volumes[1].loaded)


def test_a_slice_larger_than_the_cache_completes_without_a_pyramid(screen):
    source = MemorySource([(noise(1).volumes[0].array, (1, 1, 1))], (8, 8, 8), cache=CellCache(40 * 1024))
    screen.renderer.show(scene_of(source))
    np.testing.assert_array_equal(screen.until()[-1].image, render_scene(scene_of(source)))


def test_sources_off_the_slice_are_not_loaded(screen):
    away = pyramid(registration=geometry.translation((500, 0, 0)))
    screen.renderer.show(scene_of(pyramid(), away))
    screen.until()
    assert not any(volume.loaded for volume in away.volumes)


def test_no_black_frame_is_shown_while_the_first_cells_are_on_their_way(screen, monkeypatch):
    monkeypatch.setattr("bigdataviewer.renderer.progressive._HOLD", 100)
    late = pyramid(
        before_load=lambda volume, _: time.sleep(0.2 * volume.name.endswith("2")), threads=1, batch=1
    )
    screen.renderer.show(replace(scene_of(late), size=(20, 20)))
    assert all((frame.image[..., 0] > 0).mean() >= 0.9 for frame in screen.until())


def test_slow_passes_lower_the_first_scale():
    scales = ScreenScales()
    assert scales.sequence((800, 600)) == [1]
    for _ in range(2):
        scales.record((800, 600), 0.08)
    assert scales.sequence((800, 600)) == [0.5, 0.75, 1]
    assert scales.sequence((800, 600), thickness=300)[0] < 0.1


def test_a_scaled_pixel_is_centred_on_those_it_replaces():
    small = scaled(Scene((), np.eye(4), (801, 600)), 0.25)
    assert small.size == (201, 150)
    assert geometry.apply(small.transform, (1.5, 5.5, 0)).tolist() == [0, 1, 0]


def test_a_source_that_stalls_on_opening_does_not_hold_up_the_others(screen):
    gate, stalled = threading.Event(), noise(1)
    levels = stalled.levels(0)
    stalled.levels = lambda _: gate.wait() and levels
    scene = scene_of(stalled, pyramid())
    screen.renderer.show(scene)
    assert not screen.until(lambda frame: (frame.image[..., 0] == 250).all())[-1].complete
    gate.set()
    np.testing.assert_array_equal(screen.until()[-1].image, render_scene(scene))


@pytest.mark.parametrize("cache_bytes", [2**16, 2**26])
@pytest.mark.parametrize(
    "options",
    [
        {"blending": "average"},
        {"thickness": 20, "projection": "mean"},
        {"thickness": 9, "blending": "max", "interpolation": "nearest"},
    ],
)
def test_every_look_ends_as_the_blocking_frame(screen, options, cache_bytes):
    volume, cache = noise(1).volumes[0].array, CellCache(cache_bytes)
    places = [geometry.translation((x, 3, 0)) for x in (-40, 40, 0, 5)]
    sources = [MemorySource([(volume // 64, (1, 1, 1))], (8, 8, 8), at, cache) for at in places]
    layers = (
        *(Layer(tile, (0, 4), (255, 0, 90), channel="tiles") for tile in sources[:2]),
        Layer(sources[2], (0, 3), labels="outline", opacity=0.3),
        Layer(sources[3], (0, 9), colormap="hilo", gamma=2),
    )
    scene = replace(scene_of(), layers=layers, **options)
    screen.renderer.show(scene)
    np.testing.assert_array_equal(screen.until()[-1].image, render_scene(scene))


def test_a_slab_shows_a_coarse_level_while_its_own_is_loading(screen):
    gate = threading.Event()
    source = pyramid(before_load=lambda volume, _: volume.name.endswith("0") and gate.wait(), threads=4)
    screen.renderer.show(replace(scene_of(source), thickness=12))
    screen.until(lambda frame: (frame.image[..., 0] == 150).all())
    gate.set()
    assert (screen.until()[-1].image[..., 0] == 250).all()


def test_it_says_what_it_waits_for_and_stalled_views_hold_up_no_others(screen):
    gate, stalled = (
        threading.Event(),
        [pyramid(registration=geometry.translation((0, 0, 500))) for _ in range(5)],
    )
    for source in stalled:
        source.levels = lambda _, levels=source.levels(0): gate.wait() and levels  # noqa: B008
    screen.renderer.show(scene_of(*stalled, pyramid(registration=geometry.translation((0, 0, 1)))))
    screen.until(lambda frame: (frame.image[..., 0] == 250).all())
    assert screen.waits[-1] == "Opening views: 5 to go"
    gate.set()
    screen.until()
    assert screen.waits[-1] is None


def test_a_changed_registration_shows_although_the_layers_are_the_same(screen):
    source = noise(1)
    scene = scene_of(source)
    screen.renderer.show(scene)
    before = screen.until()[-1].image
    source._registration = geometry.translation((5, 0, 0))
    screen.renderer.show(scene)
    after = screen.until()[-1].image
    assert not np.array_equal(before, after)
    np.testing.assert_array_equal(after, render_scene(scene))


def test_a_flattened_source_is_reported_and_the_rest_is_drawn(screen):
    screen.renderer.show(scene_of(pyramid(registration=np.diag([1.0, 1, 0, 1]), name="flat"), pyramid()))
    assert (screen.until()[-1].image[..., 0] == 250).all()
    assert "'flat' is singular" in screen.messages.get_nowait()

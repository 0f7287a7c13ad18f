"""The viewer's renderer, fed by a server that misbehaves and then recovers."""

import queue
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from network_servers import Answer, get, serving

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.backends.network.remote_protocol import BATCH_HEADER
from bigdataviewer.renderer.blocking import render_scene
from bigdataviewer.renderer.progressive import ProgressiveRenderer
from bigdataviewer.renderer.scene import Layer, Scene


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    voxels = np.random.default_rng(0).integers(1000, 2**16, (16, 48, 64), np.uint16)
    target = tmp_path_factory.mktemp("outages") / "data.xml"
    return bdv.export(voxels, target, factors_xyz=[(1, 1, 1), (2, 2, 2)], chunks_xyz=[(16, 16, 8)] * 2)


def scene_of(ds, z=4):
    return Scene((Layer(ds.source(0), (0, 65535)),), geometry.translation((0, 0, -z)), (64, 48))


class Screen:
    def __init__(self, path):
        self.path, self.frames, self.messages = path, queue.Queue(), queue.Queue()
        self.renderer = ProgressiveRenderer(self.frames.put, self.messages.put)

    def wait_for(self, scene, *, complete):
        while (frame := self.frames.get(timeout=60)).scene is not scene or (complete and not frame.complete):
            pass
        return frame

    def assert_completes(self, scene, z=4):
        with bdv.open(self.path) as local:
            expected = render_scene(scene_of(local, z))
        assert expected[..., :3].all()
        np.testing.assert_array_equal(self.wait_for(scene, complete=True).image, expected)


@contextmanager
def screen_for(path):
    screen = Screen(path)
    with closing(screen.renderer):
        yield screen


@pytest.fixture(scope="module")
def url(path):
    with serving({"d": path}) as address:
        yield address


def relay(url, stub, target):
    reply = get(url, target, Host=urlsplit(stub.url).netloc)
    return Answer(reply.body, reply.status, {BATCH_HEADER: reply.headers.get(BATCH_HEADER.lower())})


FAULTS = {
    "fails": lambda stub, good: Answer(status=500),
    "is unavailable": lambda stub, good: Answer(status=503),
    "cuts short": lambda stub, good: Answer(good.body[:100], headers={"Content-Length": len(good.body)}),
    "stalls": lambda stub, good: stub.stall(),
}


@pytest.mark.parametrize("affected", ["p=cell", "p=init"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_picture_completes_when_the_server_is_back(path, url, stub, fault, affected):
    stub.answer = lambda target: relay(url, stub, target)
    with bdv.open(f"{stub.url}/d/") as ds, screen_for(path) as screen:

        def misbehave(target):
            good = relay(url, stub, target)
            return FAULTS[fault](stub, good) if affected in target else good

        stub.answer = misbehave
        screen.renderer.show(scene := scene_of(ds))
        if fault == "stalls":
            assert stub.stalled.wait(60)
            screen.renderer.show(scene := scene_of(ds))
            assert not screen.wait_for(scene, complete=False).complete  # it still follows the user
        else:
            assert stub.url in screen.messages.get(timeout=60)
        stub.answer = lambda target: relay(url, stub, target)
        stub.resume.set()
        screen.assert_completes(scene)


def test_the_picture_completes_after_a_restart(path):
    with screen_for(path) as screen:
        with serving({"d": path}) as url:
            ds = bdv.open(f"{url}/d/")
            screen.renderer.show(scene := scene_of(ds))
            screen.assert_completes(scene)
        with ds:
            screen.renderer.show(scene := scene_of(ds, z=12))
            assert "no connection to the server" in screen.messages.get(timeout=60)
            with serving({"d": path}, port=urlsplit(url).port):
                screen.assert_completes(scene, z=12)

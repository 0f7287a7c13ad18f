"""The index page and Neuroglancer in a real Chromium, which can resolve no name."""

import io
import os
import shutil

import numpy as np
import pytest
from network_servers import serving
from PIL import Image
from placed_datasets import angles, mosaic, movie, with_appearance
from playwright.sync_api import sync_playwright

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
]
SIZE = {"width": 700, "height": 500}

# Each voxel tells where it is.
Z, Y, X = np.indices((12, 40, 70), np.uint16)
WORLD = 5000 * Z + 100 * Y + X

# What each layer has at a point of the first timepoint, in µm, once that is loaded.
VALUES_AT = """point => {
    const space = viewer.coordinateSpace.value
    const position = Float32Array.from(space.names, (name, i) => (point[name] ?? 0) * 1e-6 / space.scales[i])
    viewer.position.value = position
    const values = viewer.layerManager.managedLayers.map(({layer}) => layer.getValueAt(position, {}))
    return viewer.isReady() && values.every(value => value != null) && values.map(Number)
}"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Follows a link of the index page, and at the end checks that all went well and stayed on the server."""
    page, errors, requests = browser.new_page(viewport=SIZE), [], []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))

    def follow(url, link):
        page.goto(url)
        page.get_by_text(link).first.click()
        page.wait_for_function("window.viewer?.layerManager.managedLayers.length", polling=50)
        page.evaluate("viewer.layout.restoreState('xy')")  # without a GPU, each panel costs seconds
        page.wait_for_function("viewer.isReady()", polling=100)
        return page

    yield follow
    assert errors == []
    assert all(each.removeprefix("blob:").startswith("http://127.0.0.1:") for each in requests)
    page.close()


def values_at(page, **point):
    return page.wait_for_function(VALUES_AT, arg=point, polling=100).json_value()


def test_channels_have_their_place_colour_and_range(tmp_path, visit):
    path = movie(tmp_path, WORLD)
    with_appearance(path, {"display_range": (0, 50000)}, {"display_range": (0, 2000)})
    with serving({"a b#µ": path}) as url:
        page = visit(url, "Open in Neuroglancer")
        layers = page.evaluate("viewer.state.toJSON().layers.map(({name, type}) => [name, type])")
        assert layers == [["DAPI", "image"], ["GFP", "image"], ["nuclei", "segmentation"]]
        assert values_at(page, x=10 + 0.5 * 33, y=20 + 0.5 * 17, z=30 + 2 * 6) == [31733, 26733, 31]
        page.evaluate("viewer.layerManager.managedLayers[2].setVisible(false)")
        page.wait_for_function("viewer.isReady()")
        page.evaluate("viewer.display.draw()")
        picture = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
        np.testing.assert_allclose(picture[275, 350], (0, 255, 255 * 31733 / 50000), atol=3)
        assert page.locator("#neuroglancer-status-container li:visible").count() == 0


def test_turned_and_shifted_setups_meet(tmp_path, visit):
    """One start of Neuroglancer, which is what takes time, and then each scene's state."""
    with serving({"angles": angles(tmp_path, WORLD), "mosaic": mosaic(tmp_path, WORLD)}) as url:
        page = visit(url, "a layer for each setup")
        assert values_at(page, x=0.5 * 33, y=0.5 * 17, z=2 * 6) == [31733, 31733]
        state = page.request.get(f"{url}/mosaic/v/neuroglancer/setups.json").json() | {"layout": "xy"}
        page.evaluate("state => { viewer.state.reset(); viewer.state.restoreState(state) }", state)
        page.wait_for_function("viewer.isReady() && viewer.coordinateSpace.value.rank")
        assert "/mosaic/" in str(page.evaluate("viewer.state.toJSON().layers"))
        assert values_at(page, x=0.5 * 33, y=0.5 * 17, z=2 * 6) == [31733, 31733]

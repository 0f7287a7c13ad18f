import json

import numpy as np
import PIL.Image
import pytest

import bigdataviewer as bdv
from bigdataviewer.geometry import as_affine
from bigdataviewer.renderer.cast import Cast
from bigdataviewer.renderer.initial import first_contrast, first_view
from bigdataviewer.renderer.plan import View
from bigdataviewer.renderer.scene import Layer, Scene


def best_level(levels, source, view, timepoint):
    layer = Layer(source, (0, 1))
    scene = Scene((layer,), view, (1, 1), timepoint, thickness=1e9)
    everywhere = (-(10**9), -(10**9), 10**9, 10**9)
    return View(scene, Cast(scene, [(layer, levels)]), everywhere).strokes()[0]["level"]


@pytest.mark.parametrize("number", range(19))
def test_frame_and_levels_equal_javas(samples, number):
    job = json.loads((samples / "java/renders.json").read_text())[number]
    timepoint, view = job["timepoint"], as_affine(job["transform"])
    with bdv.open(samples / "java" / job["dataset"]) as ds:
        frame = bdv.render(
            ds,
            view,
            size=job["size"],
            timepoint=timepoint,
            setups=job["sources"],
            ranges=job["ranges"],
            colors=job["colors"],
            interpolation=job["interp"],
        )
        levels = {
            str(setup): best_level(source.levels(timepoint), source, view, timepoint)
            for setup, source in ds.sources.items()
            if setup in job["sources"] and source.is_present(timepoint)
        }
    assert levels == job["levels"]
    np.testing.assert_array_equal(
        frame[..., :3], PIL.Image.open(samples / "java" / job["png"]).convert("RGB")
    )


@pytest.mark.parametrize("number", range(8))
def test_average_blending_equals_javas(samples, number):
    job = json.loads((samples / "java/average.json").read_text())[number]
    with bdv.open(samples / "java" / job["dataset"]) as ds:
        options = {key: job[key] for key in ("size", "timepoint", "ranges", "colors")}
        frame = bdv.render(
            ds,
            job["transform"],
            setups=job["sources"],
            interpolation=job["interp"],
            blending="average",
            **options,
        )
    expected = np.array(PIL.Image.open(samples / "java" / job["png"]).convert("RGB"))
    for x, y in job["lit_at_alpha_0"]:  # by an accident of Java's tiling
        expected[y, x] = 0
    np.testing.assert_array_equal(frame[..., :3], expected)


@pytest.mark.parametrize("name", ["a", "c"])
def test_first_view_and_contrast_equal_javas(samples, name):
    with bdv.open(samples / f"java/{name}/{name}.xml") as ds:
        for case in json.loads((samples / "java/initial.json").read_text())[name]:
            setup = case["current_source"]
            view = first_view(ds.sources[setup], 0, case["size"])
            np.testing.assert_allclose(view[:3].ravel(), case["transform"], atol=1e-9)
            assert list(first_contrast(ds.sources[setup], 0)) == case["range"]
            np.testing.assert_array_equal(
                bdv.render(ds, setups=[setup]), bdv.render(ds, view, setups=[setup], ranges=[case["range"]])
            )

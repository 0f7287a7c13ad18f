import numpy as np
import pytest
from viewer_driver import Driver

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.viewer import Viewer


@pytest.fixture(scope="session")
def qapp_args():
    return ["tests", "-platform", "offscreen", "-style", "Fusion"]


@pytest.fixture(scope="session")
def movie(tmp_path_factory):
    """Setups 1, 2 and 5 at timepoints 2, 3 and 7. Setup 2 is turned, and missing at timepoint 3."""
    random = np.random.default_rng(0)
    calibration = geometry.scaling((1, 1, 2))
    turned = geometry.about((24, 20, 12), geometry.rotation(1, 30)) @ calibration
    views = [
        bdv.ExportView(
            random.integers(1000 * setup, 9000 * setup, (12, 40, 48), np.uint16),
            timepoint=timepoint,
            setup=setup,
            name=f"<b>view</b> & {setup}",
            voxel_size_xyz=(0.5, 0.5, 1),
            unit="um",
            registration=turned if setup == 2 else calibration,
        )
        for timepoint in (2, 3, 7)
        for setup in (1, 2, 5)
        if (timepoint, setup) != (3, 2)
    ]
    return bdv.export(views, tmp_path_factory.mktemp("movie") / "movie.xml")


@pytest.fixture
def show(qtbot):
    """Open a viewer, and get a `Driver` for it. Every window is closed afterwards."""
    from bigdataviewer.viewer.qt.window import open_windows

    yield lambda data, **options: Driver(qtbot, bdv.show(data, block=False, **options))
    for window in list(open_windows):
        Viewer(window).close()


@pytest.fixture
def app(show, movie):
    """A viewer on the movie, past its first view and contrast."""
    return show(movie).started()

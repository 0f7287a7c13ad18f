import pytest
from viewer_driver import Driver

import bigdataviewer as bdv
from bigdataviewer.viewer import Viewer


@pytest.fixture(scope="session")
def qapp_args():
    return ["tests", "-platform", "offscreen", "-style", "Fusion"]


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

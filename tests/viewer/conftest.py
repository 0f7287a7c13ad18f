import numpy as np
import pytest
from viewer_driver import Driver

import bigdataviewer as bdv
from bigdataviewer.geometry import translation
from bigdataviewer.viewer import Viewer


@pytest.fixture(scope="session")
def qapp_args():
    return ["tests", "-platform", "offscreen", "-style", "Fusion"]


@pytest.fixture(autouse=True)
def keymaps(tmp_path, monkeypatch):
    """The folder of the user's keymaps, which does not exist yet."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    folder = tmp_path / "config" / "bigdataviewer" / "keymaps"
    monkeypatch.setattr("bigdataviewer.viewer.model.keymap.keymap_folder", lambda: folder)
    return folder


@pytest.fixture(scope="session")
def movie(movie, tmp_path_factory):
    """With its setups as angles of one channel, so that it starts as in Java: with one of them."""
    with bdv.open(movie) as ds:
        views = [
            bdv.ExportView(
                ds.view(timepoint=timepoint, setup=setup),
                timepoint=timepoint,
                setup=setup,
                name=ds.setups[setup].name,
                registration=ds.registration(timepoint=timepoint, setup=setup),
                attributes={"angle": setup, "channel": 0},
            )
            for timepoint in ds.timepoints
            for setup in ds.setups
            if (timepoint, setup) not in ds.missing_views
        ]
        return bdv.export(views, tmp_path_factory.mktemp("angles") / "movie.xml")


@pytest.fixture(scope="session")
def mosaic(tmp_path_factory):
    """DAPI (setups 0-5) and GFP (6-11) in 3 × 2 tiles of 4 × 20 × 20, 16 apart. The first tile is empty.

    In the others, DAPI has 20,000 in the rows from 10 and GFP has 300 in the rows before, on a background of 100.
    """
    views = []
    for number, (name, bright, rows) in enumerate([("DAPI", 20_000, np.s_[10:]), ("GFP", 300, np.s_[:10])]):
        for tile in range(6):
            voxels = np.full((4, 20, 20), 100, np.uint16)
            voxels[:, rows] = bright if tile else 100
            views.append(
                bdv.ExportView(
                    voxels,
                    setup=6 * number + tile,
                    voxel_size_xyz=(0.5, 0.5, 0.5),
                    unit="um",
                    attributes={"channel": name, "tile": tile},
                    registration=translation((16 * (tile % 3), 20 * (tile // 3), 0)),
                )
            )
    return bdv.export(views, tmp_path_factory.mktemp("mosaic") / "mosaic.xml")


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


@pytest.fixture
def tiles(show, mosaic):
    return show(mosaic).started()

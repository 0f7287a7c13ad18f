import os
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import bigdataviewer as bdv
from bigdataviewer import geometry

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SAMPLES = Path(__file__).resolve().parents[2] / "shared" / "samples"


def refuse_other_hosts(event, arguments):
    """Some public samples name real servers."""
    if event == "socket.getaddrinfo":
        host = os.fsdecode(arguments[0] or "")
        if host not in ("", "localhost", "::1", "0.0.0.0", socket.gethostname()) and not host.startswith(
            "127."
        ):
            pytest.fail(f"a test tried to reach {host}")


sys.addaudithook(refuse_other_hosts)
os.environ["CJDK_INDEX_URL"] = "file:///no-jdk-downloads"  # child processes lack the hook


@pytest.fixture(scope="session")
def samples():
    """The folder of sample files, which tests read in place."""
    if not SAMPLES.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "the sample files are not in ../shared/samples"
        )
    return SAMPLES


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
def bdv_command(capsys):
    """Run `bdv` in this process; gives the exit code, stdout and stderr."""
    from bigdataviewer.cli import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run

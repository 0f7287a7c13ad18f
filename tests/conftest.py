import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SAMPLES = Path(__file__).resolve().parents[2] / "shared" / "samples"


@pytest.fixture(scope="session")
def samples():
    """The folder of sample files, which tests read in place."""
    if not SAMPLES.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "the sample files are not in ../shared/samples"
        )
    return SAMPLES


@pytest.fixture
def bdv_command(capsys):
    """Run `bdv` in this process; gives the exit code, stdout and stderr."""
    from bigdataviewer.cli import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run

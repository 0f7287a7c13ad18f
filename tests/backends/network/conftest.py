import pytest
from chunked_stores import loopback_only  # noqa: F401
from network_servers import Stub, network_xml

import bigdataviewer as bdv


@pytest.fixture
def stub():
    with Stub() as server:
        yield server


@pytest.fixture
def open_network(tmp_path):
    """Open a local XML file with the given loader."""
    opened = []

    def open_dataset(format_name, **children):
        path = tmp_path / f"{len(opened)}.xml"
        path.write_bytes(network_xml(format_name, **children))
        opened.append(bdv.open(path))
        return opened[-1]

    yield open_dataset
    for dataset in opened:
        dataset.close()

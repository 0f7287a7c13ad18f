import sys
from importlib import invalidate_caches
from types import SimpleNamespace

import pytest
from xml_builder import write_xml


@pytest.fixture
def plugin_dataset(tmp_path, monkeypatch):
    """Gives the XML of a dataset whose loader comes from another installed package, and that loader's log."""
    package = tmp_path / "site/demo_plugin-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: demo-plugin\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[bigdataviewer.loaders]\ndemo = demo_plugin:load\n")
    monkeypatch.syspath_prepend(package.parent)
    invalidate_caches()

    def make(levels):
        log = []

        def load(data):
            log.append("open")
            return SimpleNamespace(levels=lambda timepoint, setup: levels, close=lambda: log.append("close"))

        monkeypatch.setitem(sys.modules, "demo_plugin", SimpleNamespace(load=load))
        return write_xml(tmp_path / "demo.xml", loader='<ImageLoader format="demo"/>'), log

    return make

import ast
import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import yaml

import bigdataviewer as bdv

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = ("viewer", "server", "web", "s3", "vendor", "cluster")
NO_DISPLAY = {
    name: value
    for name, value in os.environ.items()
    if name not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
}


def python(*arguments, **options):
    options.setdefault("env", NO_DISPLAY)
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)


def test_environment_yml_is_in_step_with_pyproject():
    dependencies = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    extras = [need for extra in EXTRAS for need in PROJECT["optional-dependencies"][extra]]
    assert dependencies[-1]["pip"] == [*PROJECT["dependencies"], *dict.fromkeys(extras), "."]
    assert f"python{PROJECT['requires-python']},<3.15" in dependencies


def test_importing_loads_nothing_heavy():
    code = "import sys, json, bigdataviewer as b; b.open, b.render, b.show; print(json.dumps([*sys.modules]))"
    assert not {"numba", "PySide6", "jpype", "dask", "xarray"} & set(json.loads(python("-c", code).stdout))


def test_every_public_name_exists_and_is_known_to_type_checkers():
    tree = ast.parse(Path(bdv.__file__).read_text("utf-8"))
    typed = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert typed == set(bdv.__all__)
    assert [getattr(bdv, name).__name__ for name in bdv.__all__] == bdv.__all__


def test_the_wheel_holds_every_file_and_works_outside_the_checkout(tmp_path):
    built = python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    sources = {path.relative_to(ROOT / "src") for path in (ROOT / "src").rglob("*.*") if path.is_file()}
    sources |= {"bigdataviewer" / path.relative_to(ROOT) for path in (ROOT / "fiji_scripts").rglob("*.py")}
    assert shipped == {path.as_posix() for path in sources if "__pycache__" not in path.parts}
    assert "bigdataviewer/py.typed" in shipped

    options = {"cwd": tmp_path, "env": NO_DISPLAY | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path) in python("-c", "import bigdataviewer as b; print(b.__file__)", **options).stdout
    listed = python("-m", "bigdataviewer.cli", "-h", **options)  # imports every command
    assert (listed.returncode, "fuse" in listed.stdout) == (0, True), listed.stderr


def test_the_demo_writes_a_time_lapse_and_a_colourful_slice(tmp_path):
    for expected in ("Wrote", "Using"):
        result = python("-m", "bigdataviewer.cli", "demo", tmp_path / "demo")
        assert result.returncode == 0, result.stderr
        assert result.stdout.startswith(expected)
    with bdv.open(tmp_path / "demo/demo.xml") as ds:
        assert [setup.attributes["angle"].name for setup in ds.setups.values()] == ["0", "120", "240"]
        assert len(ds.timepoints) == 4
    picture = np.asarray(PIL.Image.open(tmp_path / "demo/demo.png"))
    assert set(picture[picture.max(axis=-1) > 150].argmax(axis=-1)) == {0, 1, 2}


@pytest.mark.parametrize(("command", "need"), [("view fly.xml", "pyside6"), ("serve a=fly.xml", "starlette")])
def test_a_missing_extra_is_named(tmp_path, command, need):
    bdv.export(np.ones((2, 2, 2), np.uint16), tmp_path / "fly.xml")
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['PySide6', 'starlette', 'uvicorn']));"
        "from bigdataviewer.cli import main; sys.exit(main())"
    )
    result = python(
        "-c", code, *command.split(), cwd=tmp_path, env=NO_DISPLAY | {"QT_QPA_PLATFORM": "offscreen"}
    )
    assert result.returncode == 1
    assert f'"{need}' in result.stderr.partition(f"{sys.executable} -m pip install ")[2].lower()
    assert result.stderr.count("\n") == 1


def test_a_kernel_is_recompiled_when_a_subroutine_in_another_file_changes(tmp_path):
    header = "from bigdataviewer.native import kernel, subroutine\n"
    (tmp_path / "outer.py").write_text(header + "from inner import part\n@kernel\ndef whole(): return part()")
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(header + f"@subroutine\ndef part(): return {value}")
        assert python("-c", "import outer; print(outer.whole())", cwd=tmp_path).stdout == f"{value}\n"

"""Every released label, macro key and choice is still there."""

import json
from pathlib import Path

import pytest
from imagej_data import new_image, noise
from imagej_driver import run
from imagej_process import in_imagej
from jpype import JClass

import bigdataviewer as bdv
from bigdataviewer.fiji.commands.labels import COMMANDS

RELEASED = [
    pytest.param(name, record, id=f"{path.parent.name}-{name}")
    for path in sorted(Path(__file__).parents[2].glob("promises/releases/*/macros.json"))
    for name, record in json.loads(path.read_text("utf-8")).items()
]


@pytest.mark.parametrize(("name", "record"), RELEASED)
@in_imagej("headless", "worker headless")
def test_the_labels_reach_their_command(name, record):
    assert COMMANDS[name].menu == record["menu"]
    for label in record["labels"]:
        assert str(JClass("ij.Menus").getCommands().get(label)).endswith(f'("{name}")')


@pytest.mark.parametrize(("name", "record"), RELEASED)
@in_imagej("headless")
def test_the_forms_have_the_keys_and_choices(name, record, tmp_path):
    from contextlib import nullcontext, suppress
    from unittest import mock

    from bigdataviewer.fiji.commands import resave_command
    from bigdataviewer.fiji.commands.asking import prompt

    kinds = ["angle", *record.get("like_angle", ())]
    view = bdv.ExportView(noise((2, 4, 4)), attributes=dict.fromkeys(kinds[:4], 0))
    xml = bdv.export(view, tmp_path / "a.xml")
    modes = record.get("resave_angle", {"": None})
    with (
        mock.patch.object(prompt, "answered_by_macro", wraps=prompt.answered_by_macro) as asked,
        mock.patch.object(resave_command, "needs_value_range", return_value=True),
    ):
        for mode in modes:
            options = f"xml={xml} select={xml} export_path={tmp_path}/b.xml"
            for kind in kinds:
                choice = mode.replace("angle", "Timepoint" if kind == "timepoint" else kind)
                options += f" resave_{kind}=[{choice}] {kind}_0 process_following_{kind}s=0"
            with suppress(bdv.BigDataViewerError) if name == "open" else nullcontext():  # there is no display
                run(record["labels"][0], options, new_image(noise((1, 1, 2, 4, 4))))
    fields = {field.key: field for call in asked.call_args_list for field in call.args[0].fields}
    assert set(record["keys"]) <= fields.keys()
    for old, key in record.get("other_spellings", {}).items():
        assert old in fields[key].old_keys
    for key in {"value_range", "convert_32bit"} & record.keys():
        assert set(record[key]) <= set(fields[key].choices)
    for key in filter(None, modes.values()):
        assert {key.replace("angle", kind).replace("NAME", "0") for kind in kinds} <= fields.keys()

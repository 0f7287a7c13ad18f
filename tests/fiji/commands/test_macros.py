"""The commands as macros run them without a display, plain and with ImageJ2, in process and in the worker."""

import re

import numpy as np
import pytest
import tifffile
from imagej_data import calibration, new_image, noise, pixels, read_all, write_fly
from imagej_driver import line, run, wait_for
from imagej_process import BOTH_WAYS_HEADLESS, KINDS_HEADLESS, in_imagej, output
from jpype import JClass
from numpy.testing import assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import fiji
from bigdataviewer.dataset import user_of

OPEN = "Open XML/HDF5 (Python)"
IMPORT = "BigDataViewer... (Python)"
EXPORT = "Export Current Image as XML/HDF5 (Python)"
RESAVE = "Resave as HDF5 (Python)"


def pyramid_of(path, setup=0):
    with bdv.open(path) as ds:
        return [(level.factors_xyz, level.volume.chunk_shape[::-1]) for level in ds.levels(setup=setup)]


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_import_counts_by_index_and_clamps(tmp_path):
    voxels = write_fly(tmp_path / "all.xml")
    xml = bdv.resave(tmp_path / "all.xml", tmp_path / "fly.xml", timepoints=[1, 2], setups=[1])
    image = run(IMPORT, f"xml={xml} timepoint=0 setup=0 resolution=0 open")
    assert image.getTitle() == "fly.xml 0 0" and image.getStack().isVirtual()
    assert_array_equal(pixels(image)[0, 0], voxels[1, 1])
    image = run(IMPORT, f"xml={tmp_path}/all.xml timepoint=99 setup=-1 resolution=99")
    assert image.getTitle() == "all.xml 2 0" and not image.getStack().isVirtual()
    assert calibration(image) == (2, 2, 4, "µm")
    assert not user_of([tmp_path / "all.xml"])


@in_imagej("headless", "worker headless")
def test_absent_keys_keep_their_last_value_and_variables_are_looked_up(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml")
    fiji.run_macro(
        f'path = "{tmp_path}/fly.xml"; t = 2; {line(IMPORT, "xml=&path timepoint=&t setup=0 resolution=0 open")}'
    )
    image = run(IMPORT, "setup=1 unknown=key")
    assert_array_equal(pixels(image)[0, 0], voxels[2, 1])
    assert not image.getStack().isVirtual()


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_the_hyperstack_holds_the_channels_of_one_angle(tmp_path):
    voxels = noise((2, 4, 3, 8, 10))
    views = [
        bdv.ExportView(
            voxels[t, s], timepoint=t, setup=s, attributes={"angle": 90 * (s % 2), "channel": s // 2}
        )
        for t, s in np.ndindex(2, 4)
    ]
    image = run(IMPORT, f"xml={bdv.export(views, tmp_path / 'spim.xml')} setup=1 resolution=0 hyperstack")
    assert image.getStack().isVirtual() and image.isComposite()
    assert_array_equal(pixels(image), voxels[:, 1::2])
    assert image.getC() == 1


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_closing_in_batch_mode_releases_the_dataset(tmp_path):
    xml = tmp_path / "fly.xml"
    voxels = write_fly(xml)
    stack = run(IMPORT, f"xml={xml} timepoint=0 setup=0 resolution=0 open").getStack()
    with pytest.raises(bdv.BigDataViewerError, match="open"):
        run(EXPORT, f"export_path={xml}")
    assert_array_equal(read_all(xml), voxels)

    fiji.run_macro("close();")
    wait_for(lambda: not user_of([xml]), "the dataset to close")
    assert stack.getProcessor(8).get(5, 6) == voxels[0, 0, 7, 6, 5]  # whoever kept the stack can go on

    fiji.run_macro(
        f'{line(IMPORT, "open")} close(); newImage("new", "16-bit white", 4, 4, 2);'
        + line(EXPORT, f"export={xml}")
    )
    assert read_all(xml).shape == (1, 1, 2, 4, 4)
    with pytest.raises(JClass("java.lang.RuntimeException"), match="has changed"):
        stack.getProcessor(1)


@pytest.mark.parametrize(
    "options",
    [
        "manual_mipmap_setup subsampling_factors=[{ {1,1,1}, {2,2,1} }] hdf5_chunk_sizes=[{ {16,8,4}, {4,4,4} }] "
        "value_range=[Use values specified below] min=0 max=65535 split_hdf5 timepoints_per_partition=2 "
        "setups_per_partition=0 use_deflate_compression export_path=[{path}]",
        "subsampling=[{ {1,1,1}, {2,2,1} }] hdf5=[{ {16,8,4}, {4,4,4} }] value=[Use values specified below] "
        "min=0 max=65535 split timepoints=2 setups=0 use export=[{path}]",
    ],
    ids=["today", "2014"],
)
@in_imagej(*BOTH_WAYS_HEADLESS)
def test_export_takes_javas_keys(tmp_path, options):
    voxels = noise((3, 2, 4, 16, 32))
    xml = tmp_path / "with space & [brackets].xml"
    run(EXPORT, options.replace("{path}", str(xml)), new_image(voxels))
    assert_array_equal(read_all(xml), voxels)
    assert pyramid_of(xml) == [((1, 1, 1), (16, 8, 4)), ((2, 2, 1), (4, 4, 4))]
    assert len(list(tmp_path.glob("*-0?-00.h5"))) == 2
    with bdv.open(xml) as ds:
        assert ds.timepoints == (0, 1, 2)
        assert [(s.name, s.attributes["channel"].id) for s in ds.setups.values()] == [
            ("channel 1", 1),
            ("channel 2", 2),
        ]
        assert_array_equal(ds.registration(timepoint=2, setup=1), np.diag([0.25, 0.25, 1.5, 1]))


@in_imagej("headless", "worker headless")
def test_automatic_levels_are_proposed_anew_for_an_image_of_another_size(tmp_path):
    recorded = "subsampling_factors=[{ {1,1,1} }] hdf5_chunk_sizes=[{ {8,8,1} }] use_deflate_compression"
    run(EXPORT, f"{recorded} export_path={tmp_path}/wide", new_image(noise((1, 1, 1, 8, 600))))
    assert [factors[0] for factors, _ in pyramid_of(tmp_path / "wide.xml")] == [1, 2, 4]


@in_imagej("headless", "worker headless")
def test_value_ranges(tmp_path):
    image = new_image(np.array([[-10, 0.25], [10, 30]], "float32").reshape(2, 1, 1, 1, 2))
    image.setDisplayRange(0, 10)
    for options, expected in [
        ("value_range=[Use ImageJ's current min/max setting]", [0, 1638, 65535, 65535]),
        ("value_range=[Compute min/max of the (hyper-)stack]", [0, 16793, 32768, 65535]),
        ("value_range=[Use values specified below] min=0 max=65535", [0, 0, 10, 30]),
        ("min=-10 max=10", [0, 33587, 65535, 65535]),
        ("", [-10, 0.25, 10, 30]),
    ]:
        run(EXPORT, f"{options} export_path={tmp_path}/out.xml", image)
        assert read_all(tmp_path / "out.xml").ravel().tolist() == expected
    assert "converting -10 to 0, and 30 to 65535" in output()


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_an_error_stops_the_macro_with_its_message(tmp_path):
    write_fly(tmp_path / "fly.xml")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    grey = 'newImage("a", "16-bit ramp", 8, 8, 2);'
    out, fly = f"export_path={tmp_path}/out.xml", f"{tmp_path}/fly.xml"
    for macro, message in [
        (line(IMPORT, f"xml={tmp_path}/nowhere.xml"), "nowhere.xml"),
        (line(IMPORT, f"xml={fly} setup=one"), "setup must be a whole number, not 'one'"),
        (line(IMPORT, f"xml=[{fly}"), "never closed"),
        (line(OPEN, f"xml={fly}"), "needs a display"),
        ('close("*");' + line(EXPORT, out), "Please open an image first."),
        (grey + line(EXPORT, f"{out} manual subsampling_factors=x"), "Cannot parse subsampling factors x"),
        (grey + line(EXPORT, f"{out} manual hdf5_chunk_sizes={{0,1,1}}"), "Cannot parse hdf5 chunk sizes"),
        (grey + line(EXPORT, f"{out} manual hdf5=[{{4,4,4}} {{4,4,4}}]"), "the same number of elements"),
        (grey + line(EXPORT, f"{out} value_range=Keep"), "value_range cannot be 'Keep'"),
        (grey + line(EXPORT, f"{out} min=5 max=5"), "Min must be less than Max"),
        (grey + line(EXPORT, f"{out} split timepoints_per_partition=-1"), "timepoints per partition"),
        (grey + line(EXPORT, "export_path=out.xml"), "Invalid export filename out.xml"),
        (grey + line(EXPORT, f"export_path={tmp_path}/no/out.xml"), "Invalid export filename"),
        (line(RESAVE, f"select={fly} export_path={fly}"), "onto its own source"),
        (line(RESAVE, f"select={fly} resave_angle=[Single angle (Select from List)] {out}"), "no angles"),
        (
            line(RESAVE, f"select={fly} resave_channel=[Multiple channels (Select from List)] {out}"),
            "No channel",
        ),
    ]:
        with pytest.raises(bdv.BigDataViewerError, match=re.escape(message)):
            fiji.run_macro(f'{macro} print("carried " + "on");')
    assert (
        JClass("ij.IJ").runMacro(line(IMPORT, "xml=absent.xml") + 'print("carried " + "on");') == "[aborted]"
    )
    assert "absent.xml" in output() and "carried on" not in output() and "Exception" not in output()
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@in_imagej("headless", "worker headless")
def test_a_macro_replaces_a_dataset_only_by_name_and_once_complete(tmp_path):
    class FailsInFrameOne:
        shape, dtype = (2, 1, 2, 8, 8), np.dtype("uint16")

        def __getitem__(self, key):
            if key[0] == 1:
                raise OSError("the disk is gone")
            return np.ones(self.shape, self.dtype)[key]

    old = noise((1, 1, 2, 8, 8))
    run(EXPORT, f"export_path={tmp_path}/out.xml", new_image(old))
    with pytest.raises(bdv.BigDataViewerError, match="must name it"):
        run(EXPORT, "misspelt_path=other.xml", new_image(old + 1))
    with pytest.raises(bdv.BigDataViewerError, match="the disk is gone"):
        run(EXPORT, f"export_path={tmp_path}/out.xml", fiji.virtual_stack(FailsInFrameOne()))
    assert_array_equal(read_all(tmp_path / "out.xml"), old)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["out.h5", "out.xml"]


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_resave_selects_by_name(tmp_path):
    voxels = noise((4, 3, 2, 8, 8))
    angles = ["0", "45", "<side> & 'top']"]
    views = [
        bdv.ExportView(voxels[t, s], timepoint=t + 10, setup=s, attributes={"angle": angles[s]})
        for t, s in np.ndindex(4, 3)
    ]
    source, result = bdv.export(views, tmp_path / "spim.xml"), tmp_path / "out.xml"
    for options, timepoints, setups in [
        (
            "resave_angle=[All angles] resave_tile=[All tiles] resave_timepoint=[All Timepoints]",
            [0, 1, 2, 3],
            [0, 1, 2],
        ),
        ("resave_angle=[Single angle (Select from List)] processing_angle=[angle 45]", [0, 1, 2, 3], [1]),
        (
            "resave_angle=[Multiple angles (Select from List)] angle_0 angle_<side>_&_'top']",
            [0, 1, 2, 3],
            [0, 2],
        ),
        (
            "resave_angle=[Range of angles (Specify by Name)] process_following_angles='45,<side> & ''top'']'",
            [0, 1, 2, 3],
            [1, 2],
        ),
        (
            "resave_timepoint=[Single Timepoint (Select from List)] processing_timepoint=[Timepoint 12]",
            [2],
            [0, 1, 2],
        ),
        (
            "resave_timepoint=[Range of Timepoints (Specify by Name)] process_following_timepoints=11-15:2",
            [1, 3],
            [0, 1, 2],
        ),
    ]:
        run(RESAVE, f"select_xml={source} {options} use_deflate_compression export_path={result}")
        with bdv.open(result) as ds:
            assert (list(ds.timepoints), list(ds.setups)) == ([t + 10 for t in timepoints], setups)
            assert [setup.attributes["angle"].name for setup in ds.setups.values()] == [
                angles[s] for s in setups
            ]
            assert_array_equal(ds.to_xarray(), voxels[timepoints][:, setups])
    assert "skipping Timepoints that the dataset lacks: 15" in output()
    assert "angles selected: 45\n" in output() and f"Saved xml '{result}'." in output()


@in_imagej("headless", "worker headless")
def test_resave_converts_a_32_bit_tiff_project_by_the_chosen_range(tmp_path):
    for t, values in enumerate([[0, 1], [0.5, 4]]):
        tifffile.imwrite(tmp_path / f"t{t}.tif", np.array([values], "float32"), imagej=True)
    bdv.export(np.zeros((2, 1, 1, 1, 2), "uint16"), tmp_path / "project.xml")
    loader = (
        '<ImageLoader format="spimreconstruction.stack.ij"><imagedirectory type="relative">.</imagedirectory>'
        "<filePattern>t{t}.tif</filePattern><layoutTimepoints>1</layoutTimepoints><layoutChannels>0</layoutChannels>"
        "<layoutIlluminations>0</layoutIlluminations><layoutAngles>0</layoutAngles></ImageLoader>"
    )
    project = tmp_path / "project.xml"
    project.write_text(re.sub("<ImageLoader.*</ImageLoader>", loader, project.read_text(), flags=re.S))
    for options, expected in [
        (
            "convert_32bit=[Use min/max of first image (might saturate intenities over time)]",
            [0, 65535, 32768, 65535],
        ),
        ("convert_32bit=[Use min/max of each image (might flicker over time)]", [0, 16384, 8192, 65535]),
        (
            "convert_32bit=[Manually define min/max] max_intensity_for_16bit_conversion=5",
            [0, 13107, 6554, 52428],
        ),
        ("", [0, 65535, 32768, 65535]),
    ]:
        run(RESAVE, f"select={project} {options} export_path={tmp_path}/out.xml")
        assert read_all(tmp_path / "out.xml").ravel().tolist() == expected


@in_imagej("headless", "worker headless")
def test_javas_labels_reach_us_unless_another_command_holds_them(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml")
    run("As HDF5", f"select={tmp_path}/fly.xml export_path={tmp_path}/copy.xml")
    run("BigDataViewer...", f"xml={tmp_path}/copy.xml timepoint=1 setup=0 resolution=0")
    run("Export Current Image as XML/HDF5", f"export_path={tmp_path}/view.xml")
    assert_array_equal(read_all(tmp_path / "view.xml"), voxels[1:2, :1])

    table = JClass("ij.Menus").getCommands()
    ours = table.put("BigDataViewer...", "bdv.ij.BigDataImporter")
    fiji.start()
    assert table.put("BigDataViewer...", ours) == "bdv.ij.BigDataImporter"
    assert table.get(IMPORT) == ours


@in_imagej(*KINDS_HEADLESS)
def test_run_macro_passes_its_argument_and_result_and_raises_the_macros_own_errors():
    assert fiji.run_macro('return getArgument() + "!";', argument="µ") == "µ!"
    assert fiji.run_macro("exit();") is None
    with pytest.raises(bdv.BigDataViewerError, match="line 2: Undefined variable"):
        fiji.run_macro("a = 1;\nb = c;")
    with pytest.raises(bdv.BigDataViewerError, match="Unrecognized command"):
        fiji.run_macro('run("No Such Command");')
    assert not JClass("ij.IJ").isMacro()

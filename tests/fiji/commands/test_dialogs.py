"""The menu items and their dialogs in ImageJ's real window, plain and with ImageJ2."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import tifffile
from imagej_data import calibration, new_image, noise, pixels, read_all, write_fly
from imagej_driver import (
    Dialog,
    choosing,
    error_of,
    log,
    menu_items,
    on_event_thread,
    recording,
    run,
    wait_for,
)
from imagej_process import BOTH_WAYS_WITH_WINDOW, KINDS_WITH_WINDOW, in_imagej, workers
from jpype import JClass
from numpy.testing import assert_array_equal
from PIL import ImageGrab

import bigdataviewer as bdv
from bigdataviewer import fiji
from bigdataviewer.dataset import user_of
from bigdataviewer.fiji.commands.labels import COMMANDS

PLUGINS = "Plugins>BigDataViewer"
IMPORT = ("File>Import", "BigDataViewer... (Python)")
EXPORT = (PLUGINS, "Export Current Image as XML/HDF5 (Python)")
IMPORT_TITLE, EXPORT_TITLE = "Import from BigDataViewer file", "Export for BigDataViewer"
AWKWARD_NAME = """µ <a&b> 'c' "d" e].xml"""


def current_image():
    return JClass("ij.WindowManager").getCurrentImage()


def factors_of(path):
    with bdv.open(path) as ds:
        return [level.factors_xyz for level in ds.levels()]


@in_imagej(*BOTH_WAYS_WITH_WINDOW)
def test_each_menu_item_is_there_once_and_ends_in_python():
    fiji.start()
    labels = [str(item.getLabel()) for item in menu_items(PLUGINS)]
    assert sorted(label for label in labels if label.endswith(" (Python)")) == sorted(
        command.label for command in COMMANDS.values() if command.menu == PLUGINS
    )
    assert [item.getLabel() for item in menu_items("File>Import")].count(IMPORT[1]) == 1


@in_imagej(*BOTH_WAYS_WITH_WINDOW)
def test_import_records_replays_and_releases_its_files(tmp_path):
    write_fly(tmp_path / "fly.xml")
    xml = (tmp_path / "fly.xml").rename(tmp_path / f"back\\n {AWKWARD_NAME}")
    with bdv.open(xml) as ds:
        expected = ds.view(timepoint=2, setup=1, level=1).values
    with recording() as lines, choosing(*IMPORT):
        dialog = Dialog(IMPORT_TITLE).fill({"xml file": ""})
        wait_for(lambda: not dialog["setup index"].isEnabled(), "the fields to be disabled")
        dialog.fill({"xml file": xml, "timepoint index": 2, "setup index": 1, "resolution level": 1})
        wait_for(lambda: "3 timepoints, 2 setups" in dialog.text(), "the status line")
        dialog.fill({"open as virtual stack": True}).press()
    by_hand = current_image()
    fiji.run_macro("\n".join(lines))
    replayed = current_image()
    assert replayed.getID() != by_hand.getID()
    for image in (by_hand, replayed):
        assert image.getTitle() == f"{xml.name} 2 1" and image.getStack().isVirtual() and image.isVisible()
        assert calibration(image) == (2, 2, 4, "µm")
        assert_array_equal(pixels(image)[0, 0], expected)
    by_hand.close()
    assert workers() or user_of([xml])
    replayed.close()
    wait_for(lambda: not user_of([xml]), "the dataset to close")


@in_imagej("window", "worker window")
def test_the_recorder_writes_scripts_too(tmp_path):
    new_image(noise((1, 1, 2, 8, 8))).show()
    with recording() as lines:
        Dialog("Recorder").fill({"Record:": "JavaScript"})
        with choosing(*EXPORT):
            Dialog(EXPORT_TITLE).fill({"Export path": tmp_path / "out.xml"}).press()
    with recording():
        Dialog("Recorder").fill({"Record:": "Macro"})
    assert lines[-1].startswith(f'IJ.run(imp, "{EXPORT[1]}", "')


@in_imagej("window", "worker window")
def test_a_wrong_path_is_explained_and_the_dialog_opens_again(tmp_path):
    with recording() as lines, choosing(*IMPORT):
        Dialog(IMPORT_TITLE).fill({"xml file": tmp_path / "nowhere.xml"}).press()
        message = Dialog(IMPORT_TITLE)
        assert "nowhere.xml" in message.text()
        message.press()
        again = Dialog(IMPORT_TITLE)
        assert again["xml file"].getText() == str(tmp_path / "nowhere.xml")
        again.press("Cancel")
    assert lines == [] and current_image() is None


@in_imagej(*BOTH_WAYS_WITH_WINDOW)
def test_export_records_and_replays(tmp_path):
    voxels = noise((3, 2, 6, 20, 30), "uint8")
    new_image(voxels).show()
    xml = tmp_path / AWKWARD_NAME
    with recording() as lines, choosing(*EXPORT):
        dialog = Dialog(EXPORT_TITLE).fill({"manual mipmap setup": True, "Subsampling factors": "nonsense"})
        dialog.fill({"manual mipmap setup": False})
        assert dialog["Subsampling factors"].getText() == "{ {1,1,1} }"
        assert not any(
            dialog[label].isEnabled() for label in ("Hdf5 chunk sizes", "Min", "setups per partition")
        )
        assert dialog["Value range"].getSelectedItem() == "Keep the pixel type"
        answers = {
            "manual mipmap setup": True,
            "Subsampling factors": "{ {1,1,1}, {2,2,1} }",
            "Hdf5 chunk sizes": "{ {8,8,4}, {4,4,4} }",
            "Value range": "Use values specified below",
            "Min": 0,
            "Max": 255,
            "split hdf5": True,
            "timepoints per partition": 2,
            "Export path": xml.with_suffix(""),
        }
        dialog.fill(answers).press()
    assert "proccessing timepoint 2 / 2\nproccessing setup 1 / 2\nwriting level 0\nwriting level 1" in log()
    assert log().endswith("done\n")

    def check_and_delete():
        assert_array_equal(read_all(xml), voxels.astype("uint16") * 257)
        assert factors_of(xml) == [(1, 1, 1), (2, 2, 1)]
        with bdv.open(xml) as ds:
            assert (ds.setups[1].voxel_size_xyz, ds.setups[1].unit) == ((0.25, 0.25, 1.5), "µm")
        files = list(tmp_path.iterdir())
        assert len(files) == 4
        for file in files:
            file.unlink()

    check_and_delete()
    fiji.run_macro("\n".join(lines))
    check_and_delete()


@in_imagej("window", "worker window")
def test_the_dialog_asks_before_overwriting(tmp_path):
    old, new = write_fly(tmp_path / "fly.xml"), noise((1, 1, 2, 8, 8))
    new_image(new).show()
    answers = {"manual mipmap setup": False, "Value range": "Keep the pixel type", "split hdf5": False}
    with choosing(*EXPORT):
        Dialog(EXPORT_TITLE).fill(answers | {"Export path": tmp_path / "fly.xml"}).press()
        Dialog("Replace the dataset?").press("Cancel")
        again = Dialog(EXPORT_TITLE)
        assert_array_equal(read_all(tmp_path / "fly.xml"), old)
        again.press()
        Dialog("Replace the dataset?").press()
    assert_array_equal(read_all(tmp_path / "fly.xml"), new)


@in_imagej("window", "worker window")
def test_cancel_stops_the_macro():
    new_image(noise((1, 1, 2, 8, 8))).show()
    error = error_of(f'run("{EXPORT[1]}"); print("carried on");')
    Dialog(EXPORT_TITLE).press("Cancel")
    assert "was cancelled" in error() and "carried on" not in log()


@in_imagej("window", "worker window")
def test_esc_cancels_an_export_and_leaves_nothing(tmp_path):
    reached, pressed = threading.Event(), threading.Event()

    class PausesInFrameThree:
        shape, dtype = (9, 1, 2, 8, 8), np.dtype("uint16")

        def __getitem__(self, key):
            if key[0] == 3:
                reached.set()
                pressed.wait()
            return np.ones(self.shape, self.dtype)[key]

    fiji.virtual_stack(PausesInFrameThree()).show()
    with recording() as lines, choosing(*EXPORT):
        Dialog(EXPORT_TITLE).fill({"Export path": tmp_path / "out.xml"}).press()
        wait_for(reached.is_set, "the export to get under way")
        window, keys = JClass("ij.IJ").getInstance(), JClass("java.awt.event.KeyEvent")
        on_event_thread(
            lambda: window.keyPressed(keys(window, keys.KEY_PRESSED, 0, 0, keys.VK_ESCAPE, "\x1b"))
        )
        pressed.set()
    assert log().endswith("cancelled; nothing was written\n")
    assert lines == [] and list(tmp_path.iterdir()) == []


@in_imagej(*BOTH_WAYS_WITH_WINDOW)
def test_resave_records_and_replays(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml")
    with recording() as lines, choosing(PLUGINS, "Resave as HDF5 (Python)"):
        first = {
            "Select XML": tmp_path / "fly.xml",
            "Resave channel": "Single channel (Select from List)",
            "Resave timepoint": "Multiple Timepoints (Select from List)",
        }
        Dialog("Select dataset for Resaving as HDF5").fill(first).press()
        Dialog("Select single channel").fill({"Processing channel": "channel 2"}).press()
        Dialog("Select multiple Timepoints").fill({"Timepoint 0": True, "Timepoint 2": True}).press()
        Dialog(EXPORT_TITLE).press()
    result = tmp_path / "fly-hdf5.xml"
    assert_array_equal(read_all(result), voxels[[0, 2], 1:])
    result.unlink()
    fiji.run_macro("\n".join(lines))
    assert_array_equal(read_all(result), voxels[[0, 2], 1:])


def viewers():
    return {child for parent in workers() or [psutil.Process()] for child in parent.children()}


def end_the_viewer():
    (viewer,) = viewers()
    words = viewer.cmdline()
    viewer.kill()
    wait_for(lambda: not viewers(), "the viewer to be reaped")
    return words


@in_imagej(*BOTH_WAYS_WITH_WINDOW)
def test_open_starts_the_viewer_on_a_chosen_folder_and_records_its_path(tmp_path):
    (folder := tmp_path / "planes").mkdir()
    for z in range(2):
        tifffile.imwrite(folder / f"z{z}.tif", noise((8, 8)))
    with recording() as lines, choosing(PLUGINS, "Open XML/HDF5 (Python)"):
        dialog = Dialog("Open XML/HDF5")
        dialog.click("Folder")
        Dialog("xml file").choose_file(folder)
        wait_for(lambda: dialog["xml file"].getText() == str(folder), "the path to be entered")
        dialog.fill({"tile grid (such as 3x2 10% snake)": "1x1 10%"}).press()
    assert end_the_viewer()[-3:] == ["--grid=1x1 10%", "--", str(folder)]
    assert lines == [f'run("Open XML/HDF5 (Python)", "xml={folder} grid=[1x1 10%]");']


@in_imagej("worker window", "fiji window", "fiji worker window")
def test_open_current_image_shows_the_chosen_channels_in_their_colours(tmp_path):
    new_image(noise((1, 1, 1, 8, 8)), "other").show()
    image = JClass("ij.CompositeImage")(new_image(np.full((1, 3, 2, 40, 60), 100, "uint16"), "my cells"), 1)
    for channel in (1, 2, 3):  # red, green and blue, of which the second is at half of its range
        image.setPosition(channel, 1, 1)
        image.setDisplayRange(0, 200 if channel == 2 else 100)
    image.show()
    image.setActiveChannels("110")
    with recording() as lines, choosing(PLUGINS, "Open Current Image (Python)"):
        dialog = Dialog("Images to open")
        assert dialog["my cells"].getState() and not dialog["other"].getState()
        dialog.press()

    def orange_pixels():
        red, green, blue = np.asarray(ImageGrab.grab().convert("RGB")).transpose(2, 0, 1)
        return np.count_nonzero((red == 255) & (abs(green - 127.5) < 2) & (blue == 0))

    wait_for(lambda: orange_pixels() > 40_000, "the viewer to draw the image")
    end_the_viewer()
    assert lines[-1] == 'run("Open Current Image (Python)", "my_cells");'


@in_imagej("worker window", "fiji worker window")
def test_when_the_worker_dies_its_stacks_say_so_and_the_next_command_starts_another(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml", (1, 1, 4, 64, 200))[0, 0]
    options = f"xml={tmp_path}/fly.xml timepoint=0 setup=0 resolution=0 open"
    old = run(IMPORT[1], options)
    (worker,) = workers()
    worker.kill()
    wait_for(lambda: "the Python process has ended" in log(), "the notice")
    new = run(IMPORT[1], options)
    assert workers() != [worker]
    scroll_to(new, 2, shows(new, voxels[2]))
    with pytest.raises(JClass("java.lang.RuntimeException"), match="Import the image again"):
        old.getStack().getProcessor(2)
    scroll_to(old, 1, lambda: "that read this image has ended" in log())
    scroll_to(old, 3, lambda: old.getCurrentSlice() == 4)


@in_imagej(*BOTH_WAYS_WITH_WINDOW)
def test_an_error_stops_a_macro_with_its_message(tmp_path):
    (tmp_path / "bad.xml").write_text("<SpimData")
    error = error_of(f'run("Open XML/HDF5 (Python)", "xml={tmp_path}/bad.xml"); print("carried on");')
    message = Dialog("Macro Error")
    assert "bad.xml" in message.text()
    message.press()
    assert "bad.xml" in error()
    assert "carried on" not in log()


@in_imagej(*KINDS_WITH_WINDOW)
def test_a_window_scrolls_while_other_threads_read_the_cache(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml", (1, 2, 24, 64, 64))[0]
    done = threading.Event()
    with bdv.open(tmp_path / "fly.xml", cache_bytes=2**16) as ds, ThreadPoolExecutor(2) as pool:

        def read(setup):
            while True:
                assert_array_equal(ds.view(timepoint=0, setup=setup), voxels[setup])
                if done.is_set():
                    return

        image = fiji.virtual_stack(ds, timepoint=0, setup=0)
        image.show()
        readers = [pool.submit(read, setup) for setup in (0, 1)]
        try:
            for z in [*range(1, 24), *range(22, 0, -3)]:
                scroll_to(image, z, shows(image, voxels[0, z]))
        finally:
            done.set()
        for reader in readers:
            reader.result()


@in_imagej("window", "worker window")
def test_a_filter_that_changes_a_virtual_stack_throws_and_one_that_reads_it_does_not(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml", (1, 1, 8, 16, 16))
    image = run(IMPORT[1], f"xml={tmp_path}/fly.xml timepoint=0 setup=0 resolution=0 open")
    JClass("ij.Prefs").setThreads(2)
    fiji.run_macro('setThreshold(30000, 65535); run("Analyze Particles...", "stack"); resetThreshold();')
    assert JClass("ij.WindowManager").getWindow("Exception") is None
    assert "read-only" in error_of('run("Add...", "value=5 stack"); print("carried on");')()
    report = JClass("ij.WindowManager").getWindow("Exception")
    assert "read-only" in str(report.getTextPanel().getText()) and "carried on" not in log()
    report.close(False)
    assert_array_equal(pixels(image), voxels)


@in_imagej("window")
def test_scrolling_survives_a_plane_that_fails():
    voxels = noise((3, 1, 1, 64, 200))

    class FailsInFrameOne:
        shape, dtype = voxels.shape, voxels.dtype

        def __getitem__(self, key):
            if key[0] == 1:
                raise OSError("the disk is gone")
            return voxels[key]

    image = fiji.virtual_stack(FailsInFrameOne())
    image.show()
    scroll_to(image, 1, lambda: "the disk is gone" in log())
    scroll_to(image, 2, shows(image, voxels[2]))


def scroll_to(image, index, arrived):
    """Hold the window's only scroll bar at a place, since ImageJ moves it back while it finishes the last plane."""
    (bar,) = [
        c for c in image.getWindow().getComponents() if isinstance(c, JClass("ij.gui.ScrollbarWithLabel"))
    ]
    events = JClass("java.awt.event.AdjustmentEvent")

    def drag():
        bar.setValue(index + 1)
        image.getWindow().adjustmentValueChanged(
            events(bar, events.ADJUSTMENT_VALUE_CHANGED, events.TRACK, index + 1)
        )

    wait_for(lambda: on_event_thread(drag) or arrived(), f"plane {index}")


def shows(image, plane):
    return lambda: np.array_equal(np.array(image.getProcessor().getPixels()).view("uint16"), plane.ravel())

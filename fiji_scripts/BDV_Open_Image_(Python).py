# Open Current Image. Runs under Jython and in Fiji's Python mode.
import sys

if sys.platform.startswith("java"):
    from ij import IJ

    IJ.runPlugIn("bdvpython.BdvPlugin", "open_image")
else:
    from bigdataviewer import fiji

    fiji.run_command("open_image")

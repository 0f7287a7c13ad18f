# Export as OME-Zarr. Runs under Jython and in Fiji's Python mode.
import sys

if sys.platform.startswith("java"):
    from ij import IJ

    IJ.runPlugIn("bdvpython.BdvPlugin", "export_zarr")
else:
    from bigdataviewer import fiji

    fiji.run_command("export_zarr")

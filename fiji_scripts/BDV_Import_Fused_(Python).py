# Import Fused Volume. Runs under Jython and in Fiji's Python mode.
import sys

if sys.platform.startswith("java"):
    from ij import IJ

    IJ.runPlugIn("bdvpython.BdvPlugin", "import_fused")
else:
    from bigdataviewer import fiji

    fiji.run_command("import_fused")

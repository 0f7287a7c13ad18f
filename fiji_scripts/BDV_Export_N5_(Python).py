# Export Current Image as XML/N5. Runs under Jython and in Fiji's Python mode.
import sys

if sys.platform.startswith("java"):
    from ij import IJ

    IJ.runPlugIn("bdvpython.BdvPlugin", "export_n5")
else:
    from bigdataviewer import fiji

    fiji.run_command("export_n5")

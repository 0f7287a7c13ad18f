# Export Current Image as XML/HDF5. Fiji runs .py files in Jython, which hands over to Python.
import sys

if sys.platform.startswith("java"):
    import bigdataviewer_jython as fiji
else:
    from bigdataviewer import fiji

fiji.run_command("export")

"""BigDataViewer inside ImageJ and Fiji. Importing this starts no JVM."""

from bigdataviewer.fiji.imglib import imagej_dataset, imglib_image
from bigdataviewer.fiji.launch import start
from bigdataviewer.fiji.macros import run_macro
from bigdataviewer.fiji.menus import run_command
from bigdataviewer.fiji.stacks import virtual_stack

__all__ = ["imagej_dataset", "imglib_image", "run_command", "run_macro", "start", "virtual_stack"]

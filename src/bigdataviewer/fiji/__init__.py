"""BigDataViewer inside ImageJ and Fiji. Importing this starts no JVM."""

from bigdataviewer.fiji.commands.menus import run_command
from bigdataviewer.fiji.images.imglib import imagej_dataset, imglib_image
from bigdataviewer.fiji.images.virtual_stacks import virtual_stack
from bigdataviewer.fiji.jvm.launch import start
from bigdataviewer.fiji.jvm.macros import run_macro

__all__ = ["imagej_dataset", "imglib_image", "run_command", "run_macro", "start", "virtual_stack"]

"""Slices through sources, as pictures. Importing the package loads no kernels."""

from bigdataviewer.renderer.api import render

__all__ = ["render"]

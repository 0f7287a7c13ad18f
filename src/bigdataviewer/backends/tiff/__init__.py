"""TIFF files as calibrated t, c, z, y, x images that are read plane by plane. No file stays open."""

from bigdataviewer.backends.tiff.image import TiffImage, is_tiff, open_tiff
from bigdataviewer.backends.tiff.planes import TiffPlanes, open_planes

__all__ = ["TiffImage", "TiffPlanes", "is_tiff", "open_planes", "open_tiff"]

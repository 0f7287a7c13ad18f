"""The entry point through which `open`, `export` and `show` take Java images."""

from bigdataviewer.fiji.jvm.java import is_instance
from bigdataviewer.images import Image


def adapt(image: object) -> Image | None:
    """An `ImagePlus`, an ImageJ2 `Dataset` or an ImgLib2 image; None for anything else."""
    if is_instance(image, "ij.ImagePlus"):
        from bigdataviewer.fiji.images.from_imagej import read_image_plus

        return read_image_plus(image)
    if is_instance(image, "net.imglib2.RandomAccessibleInterval"):
        from bigdataviewer.fiji.images.from_imglib import read_imglib

        return read_imglib(image)
    return None

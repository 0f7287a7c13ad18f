"""One description of an image, and a reader for each kind of input."""

from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.reading import Options, read_images

__all__ = ["Channel", "Image", "Options", "read_images"]

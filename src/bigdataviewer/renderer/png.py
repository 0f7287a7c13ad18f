"""Pictures as PNG files."""

import os

import PIL.Image

from bigdataviewer.files import replacing
from bigdataviewer.renderer.scene import Image


def save_png(image: Image, path: str | os.PathLike[str]) -> None:
    with replacing(path) as temporary:
        PIL.Image.fromarray(image).convert("RGB").save(temporary, "PNG", compress_level=3)

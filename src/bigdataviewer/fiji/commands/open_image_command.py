"""Plugins > BigDataViewer > Open Current Image."""

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.options import key_of
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.commands.exporting import current_image
from bigdataviewer.fiji.commands.viewer_process import Shown, view_images
from bigdataviewer.fiji.images.from_imagej import read_image_plus
from bigdataviewer.fiji.jvm.java import JavaObject, java_class


def run(prompt: Prompt) -> None:
    images = _ask_for_images(prompt, current_image())
    view_images([_shown(image) for image in images], int(images[0].getT()) - 1)


def _ask_for_images(prompt: Prompt, current: JavaObject) -> list[JavaObject]:
    """A macro that names none gets the current one."""
    manager = java_class("ij.WindowManager")
    images = [manager.getImage(id_) for id_ in manager.getIDList() or ()]
    if len(images) < 2 or not (prompt.interactive or prompt.options):
        return [current]
    fields: dict[str, Field] = {}
    for image in images:
        label = title = str(image.getTitle())
        if key_of(label) in fields:
            label = f"{title} ({len(fields) + 1})"
        # Java cuts a key at the first space.
        java_key = title.lower().partition(" ")[0]
        old_keys = () if java_key in fields or java_key == key_of(label) else (java_key,)
        ticked = bool(image.getID() == current.getID())
        fields[key_of(label)] = Field(key_of(label), label, ticked, old_keys=old_keys, remembered=False)

    def accept(values: Values) -> list[JavaObject]:
        if chosen := [image for image, key in zip(images, fields, strict=True) if values[key]]:
            return chosen
        raise BigDataViewerError(f"No image is selected; there are {', '.join(fields)}")

    return prompt.ask(Form("Images to open", list(fields.values())), accept)


def _shown(image: JavaObject) -> Shown:
    hidden = []
    if image.isComposite():
        overlaid = image.getMode() == java_class("ij.IJ").COMPOSITE
        active = list(image.getActiveChannels())
        for channel in range(image.getNChannels()):
            on = (channel >= len(active) or active[channel]) if overlaid else channel == image.getC() - 1
            hidden += [] if on else [channel]
    return Shown(str(image.getTitle()), read_image_plus(image), hidden)

"""`bdv project`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

from bigdataviewer.cli.fuse import Fuse, Step, as_command
from bigdataviewer.cli.values import choice_option
from bigdataviewer.errors import BigDataViewerWarning

if TYPE_CHECKING:
    from bigdataviewer.images import Image


class Axis(StrEnum):
    Z = "z"
    Y = "y"
    X = "x"


class Projection(StrEnum):
    MAX = "max"
    MIN = "min"
    MEAN = "mean"
    SUM = "sum"


@dataclass(frozen=True, kw_only=True)
class Project(Fuse):
    """Project each channel and timepoint onto a plane, fusing its views on the way."""

    axis: Annotated[Axis, choice_option("The global axis to project along.")] = Axis.Z
    projection: Annotated[Projection, choice_option()] = Projection.MAX
    step: Step = "native"

    def derive(self, images: list["Image"], tiff: bool, show: Callable[[float], None]) -> list["Image"]:
        from bigdataviewer.processing.projected_images import projected_image

        how: Any = self.projection.value
        if how in ("mean", "sum") and len(images) > 1 and not images[0].channel(0).labels:
            message = f"{self.output} lacks the labels, which have no {how}"
            warnings.warn(message, BigDataViewerWarning, stacklevel=1)
            images = images[:1]
        done = 0.0

        def advance(share: float) -> None:
            """The exporter can tell only of whole planes, each of which may take hours."""
            nonlocal done
            done += share / len(images)
            show(done)

        return [projected_image(image, self.axis.value, how, tiff, advance) for image in images]


command = as_command(Project)

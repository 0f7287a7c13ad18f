"""<ViewRegistrations>: where each view lies in global space."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bigdataviewer.errors import BigDataViewerWarning
from bigdataviewer.geometry import Matrix
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element

View: TypeAlias = tuple[int, int]
"""Timepoint id and setup id."""


@dataclass(frozen=True, eq=False)
class Transform:
    """One step of a registration."""

    matrix: Matrix
    name: str | None = None


def view_of(element: Element) -> View:
    """The view that a <ViewRegistration> or a <MissingView> is about."""
    return values.integer(element, "@timepoint"), values.integer(element, "@setup")


class Registrations:
    """Checks the spelling of all transforms at once, and multiplies those of a view when it is asked for."""

    def __init__(self, section: Element) -> None:
        self._section = section
        self._elements: dict[View, Element] = {}
        self._products: dict[View, Matrix] = {}
        repeated = None
        for element in section.iterchildren("ViewRegistration"):
            view = view_of(element)
            if view in self._elements:
                repeated = element
            self._elements[view] = element
            for step in element.iterchildren("ViewTransform", "affine"):
                if step.tag == "affine":
                    raise values.problem(step, "must stand inside a <ViewTransform>")
                if _is_affine(step):
                    values.numbers(step, "affine", count=12)
        if repeated is not None:
            message = f"{values.place(repeated)} repeats a view; the last one counts"
            warnings.warn(message, BigDataViewerWarning, stacklevel=2)

    def product(self, view: View) -> Matrix:
        """Voxel to global, read-only. The last transform listed acts first; none is the identity."""
        matrix = self._products.get(view)
        if matrix is None:
            matrix = np.eye(4)
            for step in self._steps(view):
                if not _is_affine(step):
                    kind = values.quoted(step.get("class") or step.get("type", ""))
                    raise values.problem(step, f"is of the kind {kind}; only affine transforms can be used")
                matrix = matrix @ values.affine(step, "affine")
            matrix.flags.writeable = False
            self._products[view] = matrix
        return matrix

    def prepend(self, view: View, transform: Transform) -> None:
        """Add a transform that acts after the others."""
        if view not in self._elements:
            self._elements[view] = write_registration(self._section, view, [])
        element = self._elements[view]
        element.insert(0, _write_transform(element, transform))
        self._products.pop(view, None)

    def replace(self, view: View, transform: Transform) -> None:
        old = self._steps(view)
        self.prepend(view, transform)
        for step in old:
            self._elements[view].remove(step)

    def _steps(self, view: View) -> list[Element]:
        element = self._elements.get(view)
        return [] if element is None else list(element.iterchildren("ViewTransform"))


def write_registration(section: Element, view: View, transforms: Sequence[Transform]) -> Element:
    element = values.add(section, "ViewRegistration", timepoint=view[0], setup=view[1])
    for transform in transforms:
        element.append(_write_transform(element, transform))
    return element


def _write_transform(parent: Element, transform: Transform) -> Element:
    """A <ViewTransform> that is not attached yet, so that a name that cannot be written changes nothing."""
    step = parent.makeelement("ViewTransform", type="affine")
    if transform.name is not None:
        values.add(step, "Name", transform.name)
    values.add(step, "affine", values.spell_affine(transform.matrix))
    return step


def _is_affine(step: Element) -> bool:
    return step.get("type", "affine").strip() == "affine"

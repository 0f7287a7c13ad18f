"""What a `Writer` knows of its setups, and the description of each further view."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from bigdataviewer import images, units
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.inputs.images import new_contents
from bigdataviewer.exporter.options import Options
from bigdataviewer.exporter.output import Output
from bigdataviewer.exporter.plan import Contents, SetupPlan, plan_parts
from bigdataviewer.images.placing import ExportView, natural
from bigdataviewer.images.reading import checked_voxel_size
from bigdataviewer.spimdata import Setup, SpimData, Timing


class Setups:
    """A setup's first view fixes its name, calibration, attributes, type and pyramid."""

    def __init__(
        self, output: Output, options: Options, calibration: images.Options, time_step: float | None
    ) -> None:
        if time_step is not None and not (isinstance(time_step, Real) and 0 < time_step < math.inf):
            raise BigDataViewerError(f"The time step must be a positive number of seconds, not {time_step!r}")
        if calibration.voxel_size_xyz is not None:
            checked_voxel_size(calibration.voxel_size_xyz)
        self._output, self._options, self._calibration, self._timing = (
            output,
            options,
            calibration,
            Timing(time_step),
        )
        self.known: dict[int, Setup] = {}
        self._plans: dict[int, SetupPlan] = {}

    def describe(
        self, given: ExportView, stored_plan: Callable[[int], SetupPlan]
    ) -> tuple[Contents, SetupPlan]:
        """Of a dataset with this view alone. `stored_plan` is asked about the setups of an earlier run."""
        known = self.known.get(natural(given.setup, "A setup id"))
        if known:
            size = known.voxel_size_xyz if given.voxel_size_xyz is None else given.voxel_size_xyz
            given = replace(given, voxel_size_xyz=size, unit=given.unit or known.unit)
        contents = new_contents(given, self._output.path, self._calibration)
        ((view, volume),) = contents.volumes.items()
        setup = contents.description.setups[view[1]]
        if known:
            _require_same(given, setup, known)
            plan = self._plans.get(setup.id) or stored_plan(setup.id)
            if plan.dtype != volume.dtype:
                raise BigDataViewerError(
                    f"Setup {setup.id} is {plan.dtype}, so its view cannot be {volume.dtype}"
                )
        else:
            (part,) = plan_parts(contents, self._options, "", self._output.format, for_cluster=False)
            plan = part.setups[setup.id]
            self._require_one_unit(setup)
        setup = known or replace(setup, labels=plan.labels)
        registrations = {view: contents.description.registration(*view)}
        description = SpimData.new(
            self._output.path,
            setups=[setup],
            timepoints=view[:1],
            registrations=registrations,
            timing=self._timing,
        )
        return replace(contents, description=description), plan

    def add(self, setup: Setup, plan: SetupPlan) -> None:
        self.known[setup.id], self._plans[setup.id] = setup, plan

    def _require_one_unit(self, setup: Setup) -> None:
        for other in self.known.values():
            if units.factor(setup.unit, other.unit) not in (None, 1):
                raise BigDataViewerError(
                    f"Setup {other.id} is in {other.unit} and setup {setup.id} in {setup.unit}; give all in one unit"
                )


def blank(shape: Any, dtype: Any) -> np.ndarray[Any, np.dtype[Any]]:
    """A z, y, x array that takes no memory."""
    sides = list(shape) if np.iterable(shape) else []
    if len(sides) not in (2, 3) or not all(isinstance(n, Integral) and 0 < int(n) < 2**31 for n in sides):
        raise BigDataViewerError(
            f"The shape of a view is z, y, x or y, x in positive whole numbers, not {shape!r}"
        )
    try:
        return np.broadcast_to(np.zeros((), dtype), [1, *sides][-3:])
    except (TypeError, ValueError) as error:
        raise BigDataViewerError(
            f"A view cannot have the type {dtype!r} and the shape {shape}: {error}"
        ) from error


def _require_same(given: ExportView, new: Setup, known: Setup) -> None:
    pairs: dict[str, tuple[object, object]] = {
        "name": (known.name, new.name if given.name else known.name),
        "voxel size": (known.voxel_size_xyz, new.voxel_size_xyz),
        "unit": (known.unit, new.unit),
    }
    for key in given.attributes or ():
        pairs[key] = known.attributes[key].name if key in known.attributes else None, new.attributes[key].name
    for what, (old, stated) in pairs.items():
        if old != stated:
            raise BigDataViewerError(f"The views of setup {new.id} differ in {what}: {old!r} and {stated!r}")

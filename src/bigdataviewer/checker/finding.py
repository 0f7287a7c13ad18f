"""What a check reports."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import list_ids


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One fault. `kind` is a fixed name for programs; `message` and `mend` are sentences for people.

    `timepoints` and `setups` are the ids concerned, and empty if the fault is not tied to views.
    """

    kind: str
    message: str
    mend: str
    timepoints: tuple[int, ...] = ()
    setups: tuple[int, ...] = ()
    level: int | None = None
    voxel_xyz: Int3 | None = None
    """The first voxel of a damaged chunk, in its level."""

    def __str__(self) -> str:
        ids = {"timepoint": self.timepoints, "setup": self.setups}
        views = ", ".join(f"{name}{'s' * (len(of) > 1)} {list_ids(of)}" for name, of in ids.items() if of)
        return f"{self.kind} ({views}): {self.message}" if views else f"{self.kind}: {self.message}"


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Join the findings that differ only in their timepoints, and then those that differ only in setups."""
    timepoints: dict[Finding, set[int]] = defaultdict(set)
    for finding in findings:
        timepoints[replace(finding, timepoints=())].update(finding.timepoints)
    setups: dict[Finding, set[int]] = defaultdict(set)
    for finding, ids in timepoints.items():
        setups[replace(finding, timepoints=tuple(sorted(ids)), setups=())].update(finding.setups)
    return [replace(finding, setups=tuple(sorted(ids))) for finding, ids in setups.items()]

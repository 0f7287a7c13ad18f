"""Checking the arguments that `bdv.render` and `bdv.reslice` share."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, Protocol, cast, get_args

from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.renderer.scene import Interpolation
from bigdataviewer.source import Source, is_grid
from bigdataviewer.spimdata import list_ids

_LONGEST_SIDE = 2**16


class SourceCollection(Protocol):
    """What the renderer needs of a dataset."""

    @property
    def timepoints(self) -> Sequence[int]: ...

    @property
    def sources(self) -> Mapping[int, Source]: ...


def check_interpolation(interpolation: str) -> None:
    check_choice("interpolation", interpolation, get_args(Interpolation))


def check_choice(what: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        *others, last = map(repr, choices)
        raise BigDataViewerError(f"The {what} must be {', '.join(others)} or {last}, not {value!r}")


def choose_sources(
    data: Any, setups: Sequence[int] | None, timepoint: int | None
) -> tuple[list[Source], int]:
    """The sources with the given ids, and the timepoint, both checked."""
    where = getattr(data, "location", None) or "The data"
    if hasattr(data, "sources"):
        known, timepoints = data.sources, data.timepoints
    else:
        known = dict(enumerate(data if isinstance(data, list | tuple) else [data]))
        if not all(hasattr(source, "registration") for source in known.values()):
            raise BigDataViewerError(
                f"Cannot draw a {type(data).__name__}: open a file with bdv.open, wrap an array in bdv.ArraySource"
            )
        timepoints = sorted(
            {t for source in known.values() for t in getattr(source, "timepoints", None) or ()}
        )
    if timepoint is None:
        timepoint = timepoints[0] if timepoints else 0
    elif timepoints and timepoint not in timepoints:
        raise BigDataViewerError(f"{where} has no timepoint {timepoint!r}; it has {list_ids(timepoints)}")
    ids = list(known) if setups is None else [setups] if isinstance(setups, Real) else list(setups)
    if not ids:
        raise BigDataViewerError(f"{where} has no setups" if setups is None else "No setups were chosen")
    for setup in ids:
        if setup not in known:
            raise BigDataViewerError(f"{where} has no setup {setup!r}; it has {list_ids(list(known))}")
    return [known[setup] for setup in ids], timepoint


def leading_source(sources: Sequence[Source], timepoint: int) -> Source:
    """The source that decides the first view and contrast: the first with pixels at this timepoint."""
    for source in sources:
        if source.is_present(timepoint):
            with suppress(MissingViewError):
                if is_grid(source):
                    source.levels(timepoint)
                return source
    return sources[0]


def checked_size(size: Any) -> tuple[int, int]:
    try:
        if len(size) == 2 and all(side == int(side) and 1 <= side <= _LONGEST_SIDE for side in size):
            return cast(tuple[int, int], tuple(map(int, size)))
    except (TypeError, ValueError, OverflowError):
        pass
    raise BigDataViewerError(f"The size is a width and a height from 1 to {_LONGEST_SIDE}, not {size!r}")

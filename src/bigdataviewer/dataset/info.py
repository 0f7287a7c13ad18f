"""What a dataset's local files hold, for `bdv info`. Reads no voxels and contacts no server."""

from collections import defaultdict
from itertools import islice

from bigdataviewer.cache import RGBA
from bigdataviewer.dataset.pixels import Pixels
from bigdataviewer.dataset.summary import Summary, as_text, summarize, table_lines, triple
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.spimdata import NETWORK_FORMATS, list_ids

_TIMEPOINTS_TRIED = 4  # per setup; `bdv check` is what looks at every view


def survey(pixels: Pixels) -> Summary:
    """The summary, with each setup's type and levels. `problem` says why those are None, if they are."""
    data = pixels.data
    summary = summarize(data)
    summary["problem"] = None
    for setup in summary["setups"]:
        setup.update(dtype=None, levels=None)
    try:
        _require_local(pixels)
        for setup in summary["setups"]:
            try:
                setup.update(_stored(pixels, setup["id"]))
            except MissingViewError as error:
                summary["problem"] = summary["problem"] or str(error)
    except BigDataViewerError as error:
        summary["problem"] = str(error)
    return summary


def survey_text(summary: Summary) -> str:
    """Setups with the same pyramid share a table."""
    alike = defaultdict(list)
    for setup in summary["setups"]:
        if setup["levels"]:
            rows = tuple(
                (str(index), *(triple(level[key]) for key in ("size_xyz", "factors_xyz", "chunks_xyz")))
                for index, level in enumerate(setup["levels"])
            )
            alike[setup["dtype"], rows].append(setup["id"])
    lines = [as_text(summary)]
    for (dtype, rows), ids in alike.items():
        lines += ["", f"  {'setups' if len(ids) > 1 else 'setup'} {list_ids(ids)}: {dtype}"]
        lines += table_lines([("level", "size", "factors", "chunks"), *rows], indent=4)
    if summary["problem"]:
        lines += ["", *table_lines([("pixels:", summary["problem"])], indent=2)]
    return "\n".join(lines)


def _require_local(pixels: Pixels) -> None:
    """A loader without a local path, such as another package's, might reach for the network."""
    from bigdataviewer.backends.registry import require_format

    data = pixels.data
    require_format(data)
    if data.loader_format in NETWORK_FORMATS or not data.pixel_paths():
        raise BigDataViewerError("not in local files, so they were not looked at")


def _stored(pixels: Pixels, setup: int) -> Summary:
    data = pixels.data
    present = (timepoint for timepoint in data.timepoints if data.has_view(timepoint, setup))
    levels = pixels.levels(pixels.first_stored(setup, list(islice(present, _TIMEPOINTS_TRIED))), setup)
    dtype = levels[0].volume.dtype
    return {
        "dtype": "rgba" if dtype == RGBA else dtype.name,
        "levels": [
            {
                "size_xyz": level.volume.shape[::-1],
                "factors_xyz": [float(factor) for factor in level.factors_xyz],
                "chunks_xyz": level.volume.chunk_shape[::-1],
            }
            for level in levels
        ],
    }

"""What to advise. No advice may destroy what is left, or mend one view at the cost of another."""

from collections.abc import Mapping
from dataclasses import replace

from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.checker.finding import Finding

WRITE_AGAIN = (
    "Restore the file from a copy, or export the view again from its source. Keep this one until then."
)
FROM_LEVEL_0 = " If level 0 is whole, bdv export writes the other levels anew."

_RESTORE = (
    "Correct its path in the XML, restore the file from a copy, or export the data again under another name."
)
# Causes that say nothing against the file, by a phrase of their message.
_PASSING = {
    "another program is writing": "Wait until that program has closed the file. If none has it open, "
    "try `h5clear -s` on a copy.",
    "has not stored it yet": "Wait until the program that writes it has finished.",
    "after it was opened": "Check again once nothing writes to the files.",
    "Permission denied": "Get the permission to read the file; it may well be sound.",
    "pip install": "Install what the message names; the files may well be sound.",
    "neither h5py nor hdf5plugin": "Put that filter's plugin on HDF5_PLUGIN_PATH; the file may well be sound.",
    "://": "Check the address, the login and the server, and try again.",
}


def for_error(error: object, otherwise: str = _RESTORE) -> str:
    return next((advice for phrase, advice in _PASSING.items() if phrase in str(error)), otherwise)


def kind_of(volume: ChunkedVolume) -> dict[str, object]:
    """What an edit of the whole setup would have to suit, by the finding that advises such an edit."""
    return {"size-mismatch": volume.shape, "java-misreads": getattr(volume, "stored_dtype", None)}


def for_whole_setup(finding: Finding, kinds: Mapping[tuple[int, str], set[object]]) -> Finding:
    """`kinds` has the values of `kind_of` among each setup's views."""
    if not any(len(kinds.get((setup, finding.kind), ())) > 1 for setup in finding.setups):
        return finding
    mend = (
        "The setup's views differ in this, so no edit suits all. Export those that agree under another name."
    )
    return replace(finding, mend=mend)

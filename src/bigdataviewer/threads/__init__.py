"""Work on several threads, which survives Ctrl+C and fork."""

from bigdataviewer.threads.forks import after_fork
from bigdataviewer.threads.imports import imported
from bigdataviewer.threads.jobs import (
    CORES,
    for_each,
    helper_thread,
    lending_h5py_lock,
    shares,
    sheltered,
    stop_if_interrupted,
)

__all__ = [
    "CORES",
    "after_fork",
    "for_each",
    "helper_thread",
    "imported",
    "lending_h5py_lock",
    "shares",
    "sheltered",
    "stop_if_interrupted",
]

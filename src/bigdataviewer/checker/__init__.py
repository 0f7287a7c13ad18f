"""Finding what is wrong with a dataset, and saying how to mend it."""

from bigdataviewer.checker.checking import check
from bigdataviewer.checker.finding import Finding

__all__ = ["Finding", "check"]

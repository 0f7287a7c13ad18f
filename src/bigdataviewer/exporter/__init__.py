"""Writing datasets: inputs → pyramid → HDF5 files, put in place all at once."""

from bigdataviewer.exporter.exporting import export
from bigdataviewer.exporter.extracting import extract
from bigdataviewer.exporter.inputs import adapted
from bigdataviewer.exporter.ownership import existing_output
from bigdataviewer.exporter.progress import ExportProgress
from bigdataviewer.exporter.resaving import resave
from bigdataviewer.exporter.views import ExportView

__all__ = ["ExportProgress", "ExportView", "adapted", "existing_output", "export", "extract", "resave"]

"""Writing datasets: inputs → pyramid → a format, put in place all at once."""

from bigdataviewer.exporter.acquisition.writer import Writer
from bigdataviewer.exporter.export_images import export
from bigdataviewer.exporter.extract_view import extract
from bigdataviewer.exporter.progress import ExportProgress
from bigdataviewer.exporter.resave_dataset import resave
from bigdataviewer.exporter.staging.ownership import existing_output

__all__ = ["ExportProgress", "Writer", "existing_output", "export", "extract", "resave"]

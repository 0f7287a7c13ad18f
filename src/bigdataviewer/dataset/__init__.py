"""Datasets: XML, backend and cache joined into sources and xarray views."""

from bigdataviewer.dataset.dataset import Dataset, open, pixels_of, spimdata_of
from bigdataviewer.dataset.usage import user_of

__all__ = ["Dataset", "open", "pixels_of", "spimdata_of", "user_of"]

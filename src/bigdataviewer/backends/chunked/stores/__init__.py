"""Where the small objects of an N5 or Zarr container are kept: a folder, a server or a zip file."""

from bigdataviewer.backends.chunked.stores.locate import place_at, place_in_xml, zip_around
from bigdataviewer.backends.chunked.stores.place import Bytes, Json, Place, Store

__all__ = ["Bytes", "Json", "Place", "Store", "place_at", "place_in_xml", "zip_around"]

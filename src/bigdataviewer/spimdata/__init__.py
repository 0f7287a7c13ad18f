"""The XML of a dataset: setups, timepoints, registrations and where the pixels are. Touches no pixels."""

from bigdataviewer.spimdata.document import MAX_XML_BYTES, Element, parse_xml, read_xml
from bigdataviewer.spimdata.loaders import Partition, add_path, hdf5_loader, new_loader
from bigdataviewer.spimdata.model import IMAGES_FORMAT, IN_MEMORY, NETWORK_FORMATS, SpimData, list_ids
from bigdataviewer.spimdata.paths import is_url
from bigdataviewer.spimdata.registrations import Transform, View
from bigdataviewer.spimdata.setups import Attribute, Setup, setup_label
from bigdataviewer.spimdata.timepoints import Timing, parse_pattern

__all__ = [
    "IMAGES_FORMAT",
    "IN_MEMORY",
    "MAX_XML_BYTES",
    "NETWORK_FORMATS",
    "Attribute",
    "Element",
    "Partition",
    "Setup",
    "SpimData",
    "Timing",
    "Transform",
    "View",
    "add_path",
    "hdf5_loader",
    "is_url",
    "list_ids",
    "new_loader",
    "parse_pattern",
    "parse_xml",
    "read_xml",
    "setup_label",
]

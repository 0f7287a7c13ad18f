"""Layouts older than version 0.2, rewritten to today's so that everything else knows one layout only.

Elements that today's layout has no place for stay where they are; readers pass over them.
"""

from bigdataviewer.geometry import float3, int3
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element
from bigdataviewer.spimdata.loaders import write_ids
from bigdataviewer.spimdata.setups import Attribute, Setup, write_attribute_names, write_description
from bigdataviewer.spimdata.timepoints import MAX_IDS, read_timepoints, write_timepoints

_SIZE_TAGS = ("width", "height", "depth")
_VOXEL_TAGS = ("pixelWidth", "pixelHeight", "pixelDepth")
_FORMATS = {
    "viewer.hdf5.Hdf5ImageLoader": "bdv.hdf5",
    "bdv.img.hdf5.Hdf5ImageLoader": "bdv.hdf5",
    "bdv.img.catmaid.CatmaidImageLoader": "catmaid",
    "bdv.img.openconnectome.OpenConnectomeImageLoader": "openconnectome",
    "bdv.img.remote.RemoteImageLoader": "bdv.remote",
}


def upgrade(root: Element) -> None:
    """Bring a document to today's layout, in place. One that has it already stays as it is."""
    if root.tag == "SequenceDescription":
        _restructure(root)
    sequence = values.find(root, "SequenceDescription")
    if sequence is None:
        return
    if (loader := values.find(sequence, "ImageLoader")) is not None:
        _upgrade_loader(loader)
    if (section := values.find(sequence, "ViewSetups")) is not None:
        _upgrade_setups(section)


def _restructure(root: Element) -> None:
    """The oldest files have everything directly in a root called <SequenceDescription>."""
    timepoints = values.child(root, "Timepoints")
    write_timepoints(timepoints, range(len(read_timepoints(timepoints))))  # views count them from 0
    sequence = root.makeelement("SequenceDescription")
    sequence.extend(list(root.iterchildren("ImageLoader")))
    values.add(sequence, "ViewSetups").extend(list(root.iterchildren("ViewSetup")))
    sequence.extend(list(root.iterchildren("Timepoints", "MissingViews")))
    root.insert(len(root.findall("BasePath")), sequence)
    for registration in root.iterfind("ViewRegistrations/ViewRegistration"):
        for tag in ("timepoint", "setup"):
            registration.set(tag, str(values.integer(registration, tag)))
            registration.remove(values.child(registration, tag))
        matrix = values.child(registration, "affine")
        values.add(registration, "ViewTransform", type="affine").append(matrix)
    root.tag = "SpimData"
    root.set("version", "0.2")


def _upgrade_loader(loader: Element) -> None:
    if loader.get("format") is None and (name := _FORMATS.get(loader.get("class", "").strip())):
        loader.set("format", name)
    expanded = 0
    for partition in loader.iterchildren("partition"):
        if partition.find("timepointStart") is None or partition.find("timepoints") is not None:
            continue
        for axis in ("timepoint", "setup"):
            start, length, offset = (
                values.integer(partition, axis + s) for s in ("Start", "Length", "Offset")
            )
            expanded += max(length, 0)
            if expanded > MAX_IDS:
                raise values.problem(loader, f"lists more than {MAX_IDS:,} ids, which is the limit")
            inside = tuple(range(start, start + length))
            write_ids(partition, f"{axis}s", tuple(id_ + offset for id_ in inside), inside)


def _upgrade_setups(section: Element) -> None:
    names: dict[str, dict[int, str]] = {}
    for element in section.iterchildren("ViewSetup"):
        tags = {inner.tag for inner in element}
        if not tags & {"pixelWidth", "width", "angle"} or tags & {"size", "voxelSize", "attributes"}:
            continue
        attributes = {}
        for key in ("angle", "channel", "illumination"):
            if tag := next((tag for tag in (key, f"{key}Id") if tag in tags), None):
                id_ = values.integer(element, tag)
                attributes[key] = Attribute(id_, values.optional_text(element, f"{key}Name") or str(id_))
                names.setdefault(key, {}).setdefault(id_, attributes[key].name)
        size = voxel_size = None
        if all(values.optional_text(element, tag) for tag in _SIZE_TAGS):
            size = int3(values.integer(element, tag) for tag in _SIZE_TAGS)
        if all(values.optional_text(element, tag) for tag in _VOXEL_TAGS):
            voxel_size = float3(values.number(element, tag) for tag in _VOXEL_TAGS)
        write_description(element, Setup(0, None, size, voxel_size, "px", attributes))
    described = {block.get("name") for block in section.iterchildren("Attributes")}
    write_attribute_names(section, {key: by_id for key, by_id in names.items() if key not in described})

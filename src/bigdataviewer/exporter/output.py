"""Where an export goes, and in which format."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.formats.chunked.codecs import ONLY_IN_N5, Codec
from bigdataviewer.exporter.formats.chunked.n5 import N5Format
from bigdataviewer.exporter.formats.chunked.plain_zarr import PlainZarrFormat
from bigdataviewer.exporter.formats.chunked.zarr import Zarr
from bigdataviewer.exporter.formats.chunked.zarr_with_xml import ZarrWithXmlFormat
from bigdataviewer.exporter.formats.hdf5.format import Hdf5Format
from bigdataviewer.exporter.formats.protocol import Format
from bigdataviewer.exporter.formats.tiff import TiffFormat
from bigdataviewer.spimdata import Partition, Setup, SpimData, View
from bigdataviewer.spimdata.setups import write_attribute_names

WITH_XML: dict[str, Format] = {"hdf5": Hdf5Format(), "n5": N5Format(), "ome-zarr": ZarrWithXmlFormat()}

_BY_SUFFIX: dict[str, dict[str, Format]] = {  # the first is the default
    ".xml": WITH_XML,
    ".zarr": {"ome-zarr": PlainZarrFormat()},
    ".tif": {"tiff": TiffFormat()},
    ".tiff": {"tiff": TiffFormat()},
}
_TABLES = ("illumination", "channel", "tile", "angle")  # npy2bdv finds a setup by the lengths of these
_OTHER_NAMES = {"h5": "hdf5", "zarr": "ome-zarr", "omezarr": "ome-zarr", "tif": "tiff"}


@dataclass(frozen=True)
class Output:
    path: Path
    """Real. An XML, or the one file or folder of a plain format."""
    format: Format

    @property
    def has_xml(self) -> bool:
        return self.path.suffix.lower() == ".xml"

    @property
    def target(self) -> Path:
        """The file or folder that holds the voxels."""
        return self.path.with_name(self.path.stem + self.format.suffix) if self.has_xml else self.path

    def described(self, data: SpimData, partitions: Sequence[Partition], views: Iterable[View]) -> SpimData:
        """A copy that is the XML of this output."""
        if (loader := self.format.loader(self.target, partitions, views)) is None:
            return data
        described = data.with_loader(loader, self.path)
        setups = described.loader.xpath("../ViewSetups")[0]
        stated = setups.xpath("Attributes/@name")
        write_attribute_names(setups, {key: {0: "0"} for key in _TABLES if key not in stated})
        return described

    def failure(self, error: OSError) -> BigDataViewerError:
        return BigDataViewerError(f"Cannot write {self.path}: {error.strerror or error}")


def checked_output(
    path: str | os.PathLike[str],
    format: str | None = None,
    compression: str | None = None,
    zarr_version: int | None = None,
    deflate: bool = True,
) -> Output:
    real = output_path(path, ".xml", ".ome.zarr", ".tif")
    offered = _BY_SUFFIX[real.suffix.lower()]
    name = next(iter(offered)) if format is None else str(format).lower().replace("_", "-")
    name = _OTHER_NAMES.get(name, name)
    if name not in offered:
        raise BigDataViewerError(f"The format of {path} can be {' or '.join(offered)}, not {format!r}")
    codec = (
        Codec.parse("none" if compression is None else compression)
        if compression is not None or not deflate
        else None
    )
    if codec and codec.name != "none" and not deflate:
        raise BigDataViewerError(f"The compression {compression} contradicts deflate=False and --no-deflate")
    if zarr_version is not None and (name != "ome-zarr" or zarr_version not in (2, 3)):
        raise BigDataViewerError(
            f"The Zarr version is 2 or 3, and for OME-Zarr only; not {zarr_version!r} for {name}"
        )
    output = Output(real, _configured(offered[name], real, codec, zarr_version))
    if output.has_xml:
        _require_spellable(output)
    return output


def output_path(path: str | os.PathLike[str], *suffixes: str) -> Path:
    """The real path of an output, whose name and folder are checked."""
    real = Path(os.path.realpath(os.path.expanduser(path)))
    if real.suffix.lower().replace(".tiff", ".tif") not in [
        Path(f"name{suffix}").suffix for suffix in suffixes
    ]:
        hint = '; N5 needs an XML, and format="n5" or --format n5' if real.suffix.lower() == ".n5" else ""
        raise BigDataViewerError(f"The output {path} must end in {' or '.join(suffixes)}{hint}")
    if not os.path.isdir(real.parent):
        raise BigDataViewerError(f"Cannot write {path}: the folder {real.parent} does not exist")
    return real


def _configured(format: Format, path: Path, codec: Codec | None, zarr_version: int | None) -> Format:
    if isinstance(format, PlainZarrFormat | ZarrWithXmlFormat):
        if codec and codec.name in ONLY_IN_N5:
            raise BigDataViewerError(f"{path}: the compression {codec.name} is for N5 only")
        return replace(
            format, zarr=Zarr(int(zarr_version or format.zarr.version), codec or format.zarr.codec)
        )
    if isinstance(format, N5Format):
        return N5Format(codec or format.codec)
    if isinstance(format, Hdf5Format):
        if codec and codec not in (Codec.parse("gzip"), Codec.parse("none")):
            offer = "has only level 1 of gzip" if codec.name == "gzip" else "is compressed with gzip or none"
            raise BigDataViewerError(f"{path}: HDF5 {offer}; n5 and ome-zarr have more")
        return Hdf5Format(not codec or codec.name == "gzip")
    if codec and codec.name != "none":
        raise BigDataViewerError(f"{path}: a TIFF is written without compression")
    return TiffFormat(ome=path.stem.lower().endswith(".ome") or None)


def _require_spellable(output: Output) -> None:
    """An XML trims its values, and takes a backslash for a separator unless a file has it in its name."""
    if "\\" in output.path.name and isinstance(output.format, Hdf5Format):
        output = replace(output, path=output.path.with_name(output.path.name.replace("\\", "_")))
    try:
        draft = output.described(
            SpimData.new(output.path, setups=[Setup(0)], timepoints=[0], registrations={}), [], []
        )
        named = SpimData.parse(draft.to_bytes(output.path), output.path).pixel_paths()
    except BigDataViewerError:
        named = []
    if [path.name for path in named] != [output.target.name] or "\\" in output.target.name:
        raise BigDataViewerError(
            f"An XML cannot refer to the file {output.target.name!r}; choose a plainer name"
        )

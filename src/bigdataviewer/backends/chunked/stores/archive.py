"""A store in a zip file, which itself lies in a folder or on a server."""

import io
import struct
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from bigdataviewer.backends.chunked.stores.place import Bytes, Place, changed, oversized
from bigdataviewer.backends.chunked.stores.recent import Recent
from bigdataviewer.errors import BigDataViewerError

_HEADER = struct.Struct("<4s22xHH")  # magic, and the lengths of the name and of the extras
_HEADER_SLACK = 1024  # saves a second request for a header's usual length
_TAIL_BYTES = 2**17
_MAX_BYTES = 2**30
_UNPACKED_BYTES = 2**28


@dataclass(frozen=True)
class _Directory:
    members: dict[str, zipfile.ZipInfo]
    folders: dict[str, set[str]]


class ZipStore:
    """zipfile reads the directory. Members are read without it, since it takes one thread at a time."""

    def __init__(self, file: Place) -> None:
        self._file = file
        self._kept: Recent[_Directory] = Recent(0)
        self._starts: dict[str, int] = {}
        self._unpacked: Recent[Bytes] = Recent(_UNPACKED_BYTES)

    @property
    def requests(self) -> int:
        return self._file.store.requests

    def name(self, key: str) -> str:
        return str(self._file / key)

    def read(self, key: str, limit: int, *, watch: bool = True) -> Bytes | None:
        member = self._directory.members.get(key)
        return None if member is None else self._content(key, member, limit)

    def read_part(self, key: str, start: int, count: int) -> tuple[Bytes, int] | None:
        member = self._directory.members.get(key)
        if member is None:
            return None
        size = member.file_size
        start = min(start, size) if start >= 0 else max(0, size + start)
        if member.compress_type == zipfile.ZIP_STORED:
            return self._stored(key, member, start, min(count, size - start)), size
        content = self._unpacked.get(key, lambda: (self._content(key, member, _MAX_BYTES), size))
        return memoryview(content)[start : start + count], size

    def confirm(self, metadata: str, absent: Sequence[str]) -> None:
        """Every read from the zip file has checked it already."""

    def folders(self, key: str) -> list[str]:
        return list(self._directory.folders.get(key, ()))

    def close(self) -> None:
        self._file.store.close()

    @property
    def _directory(self) -> _Directory:
        return self._kept.get(None, lambda: (self._read_directory(), 0))

    def _read_directory(self) -> _Directory:
        try:
            with zipfile.ZipFile(_Reader(self._file)) as archive:
                members = {m.filename.replace("\\", "/").removeprefix("./"): m for m in archive.infolist()}
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError, struct.error) as error:
            raise BigDataViewerError(f"{self._file} is not a sound zip file: {error}") from error
        folders: dict[str, set[str]] = {}
        for folder in {key.rpartition("/")[0] for key in members}:
            while folder:
                folder, _, name = folder.rpartition("/")
                folders.setdefault(folder, set()).add(name)
        return _Directory(members, folders)

    def _content(self, key: str, member: zipfile.ZipInfo, limit: int) -> Bytes:
        if (size := max(member.file_size, member.compress_size)) > limit:
            raise oversized(self.name(key), size, limit)
        content = self._stored(key, member, 0, member.compress_size)
        if member.compress_type == zipfile.ZIP_DEFLATED:
            try:
                content = zlib.decompressobj(-zlib.MAX_WBITS).decompress(content, member.file_size + 1)
            except zlib.error as error:
                raise BigDataViewerError(f"{self.name(key)} is damaged: {error}") from error
        if zlib.crc32(content) != member.CRC:
            raise BigDataViewerError(f"{self.name(key)} is damaged: its checksum is wrong")
        return content

    def _stored(self, key: str, member: zipfile.ZipInfo, start: int, count: int) -> Bytes:
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BigDataViewerError(
                f"{self.name(key)} is encrypted, or packed by another method than deflate; unpack the zip file"
            )
        if key not in self._starts:
            head = _part(self._file, max(0, member.header_offset), _HEADER_SLACK + (0 if start else count))
            if len(head) < _HEADER.size or head[:4] != b"PK\3\4":
                raise BigDataViewerError(f"{self.name(key)} is damaged: it is not where the zip file says")
            length = _HEADER.size + sum(_HEADER.unpack_from(head)[1:])
            if length + start + count <= len(head):
                return memoryview(head)[length + start :][:count]
            self._starts[key] = member.header_offset + length
        return _part(self._file, self._starts[key] + start, count)


def _part(file: Place, start: int, count: int) -> Bytes:
    found = file.store.read_part(file.key, start, count) if count else (b"", 0)
    if found is None:
        raise changed(str(file))
    return found[0]


class _Reader(io.BytesIO):
    """A file in a store, for zipfile. One request gets the end, where the directory is."""

    def __init__(self, file: Place) -> None:
        found = file.store.read_part(file.key, -_TAIL_BYTES, _TAIL_BYTES)
        if found is None:
            raise BigDataViewerError(f"{file} does not exist")
        self._file, (self._tail, self._size), self._at = file, found, 0

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = 0) -> int:
        at = offset + (0, self._at, self._size)[whence]
        if at < 0:
            raise OSError("it is too short")
        self._at = at
        return at

    def read(self, size: int | None = -1) -> bytes:
        left = max(0, self._size - self._at)
        start, count = self._at, left if size is None or size < 0 else min(size, left)
        if count > _MAX_BYTES:
            raise OSError("its directory is too large")
        self._at += count
        within = start - (self._size - len(self._tail))
        return bytes(self._tail[within : within + count] if within >= 0 else _part(self._file, start, count))

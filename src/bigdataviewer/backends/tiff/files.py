"""Finding single pages of TIFF files, for sets of files that say themselves which page is which plane."""

import logging
import threading
from functools import lru_cache
from pathlib import Path

import tifffile

from bigdataviewer.backends.tiff.pages import Page
from bigdataviewer.files import Stamp
from bigdataviewer.threads import after_fork

# tifffile logs what it works around. We raise for what matters, in one line.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def open_alone(path: Path) -> tifffile.TiffFile:
    """Without tifffile's own search for the other files of a set."""
    return tifffile.TiffFile(path, is_ome=False, is_mmstack=False, is_ndtiff=False)


class PagedFile:
    """Remembers where the pages that it has passed lie. The file is open only while one is looked up."""

    def __init__(self, path: Path) -> None:
        with open_alone(path) as self._file:
            self.first = self._file.pages.first
        self._lock = threading.Lock()

    def page(self, number: int = 0, *, offset: int | None = None, level: int = 0) -> Page:
        """By its number or by the offset of its directory. Further levels are in its sub-directories."""
        with self._lock:
            handle = self._file.filehandle
            handle.open()
            try:
                page = self._numbered(number) if offset is None else self._at(offset)
                if level:
                    page = self._at((page.subifds or ())[level - 1])
                return Page.of(page)
            finally:
                handle.close()

    def _numbered(self, number: int) -> tifffile.TiffPage:
        try:
            return self._file.pages[number].aspage()
        except IndexError:
            raise ValueError(f"{self._file.filehandle.name} is truncated: it has no page {number}") from None

    def _at(self, offset: int) -> tifffile.TiffPage:
        self._file.filehandle.seek(offset)
        return tifffile.TiffPage(self._file, index=1)


@lru_cache(64)
def paged_file(path: Path, _: Stamp | None) -> PagedFile:
    """The files used last, so that memory does not grow with their number."""
    return PagedFile(path)


after_fork(lambda: paged_file.cache_clear())

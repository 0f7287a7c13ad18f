"""Why a chunk did not load. Kernels return one of these in place of a byte count."""

UNREADABLE = -1
BAD_INDEX = -2
BAD_DEFLATE = -3
BAD_SCALE_OFFSET = -4
BAD_CHECKSUM = -5
BAD_SIZE = -6

CAUSES = {
    UNREADABLE: "its bytes cannot be read: they lie beyond the end of the file, or the drive failed",
    BAD_INDEX: "the index of chunks is damaged",
    BAD_DEFLATE: "its compressed data is damaged",
    BAD_SCALE_OFFSET: "its scale-offset data is damaged",
    BAD_CHECKSUM: "its checksum does not match",
    BAD_SIZE: "it has the wrong size",
}

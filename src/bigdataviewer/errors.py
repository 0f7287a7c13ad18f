"""What bad input raises."""


class BigDataViewerError(Exception):
    """Base of every error that bad input raises. The message is one line that names the file and the cause."""


class MissingViewError(BigDataViewerError):
    """A view has no pixels: the XML declares it missing, or lists it while the files lack it."""


class TooLargeError(BigDataViewerError, MemoryError):
    """More was asked for at once than fits into memory."""


class BigDataViewerWarning(UserWarning):
    """Something was odd about the input, and the work went on."""

"""Writing in the background, with a limit on what waits for the disk."""

from collections import deque
from concurrent.futures import Future

_QUEUED_BYTES = 2**26
_BYTES_PER_TASK = 2**16  # so that tiny tasks cannot queue without end


class Backlog:
    """Tasks that were submitted. A later call raises the error of one."""

    def __init__(self) -> None:
        self._queued: deque[tuple[Future[None], int]] = deque()
        self._bytes = 0

    def add(self, task: Future[None], size: int) -> None:
        """Waits while too much is queued. Chunks count at their size before compression, as their buffers do."""
        self._queued.append((task, size + _BYTES_PER_TASK))
        self._bytes += size + _BYTES_PER_TASK
        while self._queued and (
            self._queued[0][0].done() or (self._bytes > _QUEUED_BYTES and len(self._queued) > 1)
        ):
            task, size = self._queued.popleft()
            self._bytes -= size
            task.result()

    def wait(self) -> None:
        """For all. It changes nothing, so a thread that reads ahead may call it too."""
        for task, _ in self._queued.copy():
            task.result()

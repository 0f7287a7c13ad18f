"""Background loading: priority queues, and threads that live only while there is work."""

import atexit
import heapq
import threading
import time
import weakref
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from bigdataviewer.cache.slots import Indices
from bigdataviewer.threads import after_fork, sheltered

_LEFTOVER_BATCHES = 4096
_STOP_SECONDS = 2.0


@dataclass(eq=False)
class Request:
    """Chunks, which are cut into batches only as they are served: the next frame replaces most."""

    owner: object
    load: Callable[[Indices], None]
    """Must not raise."""
    indices: Indices
    batch: int
    cell_bytes: int

    @property
    def batches(self) -> int:
        return -(-len(self.indices) // self.batch)


class _Lane:
    """The requests of all volumes that want the same number of threads, so a stalled server blocks no disk."""

    def __init__(self) -> None:
        self.current: list[tuple[int, int, Request]] = []  # a heap by priority, then arrival
        self.leftover: deque[Request] = deque()
        self.threads = 0

    def pop(self) -> tuple[Request, Indices] | None:
        """The next batch."""
        if not (self.current or self.leftover):
            return None
        request = self.current[0][2] if self.current else self.leftover[0]
        batch, request.indices = request.indices[: request.batch], request.indices[request.batch :]
        if not len(request.indices) and self.current:
            heapq.heappop(self.current)
        elif not len(request.indices):
            self.leftover.popleft()
        return request, batch


class Fetchers:
    """Serves the current frame's requests, lowest priority number first, and then what earlier frames left."""

    def __init__(self, leftover_bytes: int) -> None:
        self._leftover_bytes = leftover_bytes
        self._reset()
        after_fork(self._reset)
        _all_fetchers.add(self)

    def _reset(self) -> None:
        self._lanes: dict[int, _Lane] = defaultdict(_Lane)
        self._running: Counter[object] = Counter()
        self._threads: list[threading.Thread] = []
        self._arrival = count()
        self._changed = threading.Condition()

    @sheltered
    def submit(self, request: Request, priority: int, threads: int) -> None:
        with self._changed:
            lane = self._lanes[threads]
            if request.batches:
                heapq.heappush(lane.current, (priority, next(self._arrival), request))
            self._threads = [thread for thread in self._threads if thread.is_alive()]
            for _ in range(min(threads - lane.threads, request.batches)):
                thread = threading.Thread(target=self._serve, args=(lane,), name="bdv-fetcher", daemon=True)
                thread.start()
                lane.threads += 1
                self._threads.append(thread)

    @sheltered
    def new_frame(self) -> None:
        """Turn all waiting requests into prefetches. Only so many stay that they cannot flush the cache."""
        with self._changed:
            for lane in self._lanes.values():
                waiting = [*(request for *_, request in sorted(lane.current)), *lane.leftover]
                lane.current.clear()
                lane.leftover.clear()
                room, batches = self._leftover_bytes, _LEFTOVER_BATCHES
                for request in waiting:
                    request.indices = request.indices[
                        : min(room // request.cell_bytes, batches * request.batch)
                    ]
                    if not request.batches:
                        break
                    room -= len(request.indices) * request.cell_bytes
                    batches -= request.batches
                    lane.leftover.append(request)

    @sheltered
    def cancel(self, owner: object) -> None:
        """Remove an owner's requests, and wait a little for its running ones; a server may be stalling."""
        with self._changed:
            for lane in self._lanes.values():
                lane.current = sorted(entry for entry in lane.current if entry[2].owner is not owner)
                lane.leftover = deque(request for request in lane.leftover if request.owner is not owner)
            self._changed.wait_for(lambda: owner not in self._running, _STOP_SECONDS)

    @sheltered
    def stop(self) -> None:
        """Remove all requests, and wait a little for the threads to end."""
        with self._changed:
            for lane in self._lanes.values():
                lane.current.clear()
                lane.leftover.clear()
            threads = list(self._threads)
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _serve(self, lane: _Lane) -> None:
        while True:
            with self._changed:
                if (work := lane.pop()) is None:
                    lane.threads -= 1
                    return
                request, batch = work
                self._running[request.owner] += 1
            request.load(batch)
            with self._changed:
                self._running -= Counter([request.owner])
                self._changed.notify_all()


_all_fetchers: weakref.WeakSet[Fetchers] = weakref.WeakSet()


@atexit.register
def _stop_all() -> None:
    """A daemon thread that the exit freezes inside a library could hold that library's lock for ever."""
    for fetchers in list(_all_fetchers):
        fetchers.stop()

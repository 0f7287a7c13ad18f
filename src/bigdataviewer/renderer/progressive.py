"""The render thread: shows something at once, improves it as cells arrive, and sleeps when it is done."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

from bigdataviewer.renderer.opener import RETRY_SECONDS, Opener
from bigdataviewer.renderer.scene import Frame, Scene
from bigdataviewer.renderer.screen_scales import ScreenScales, scaled

if TYPE_CHECKING:
    from bigdataviewer.renderer.passes import Passes

# All in seconds.
_COARSE_BUDGET, _FINE_BUDGET = 0.1, 0.01  # how long a first pass may wait for cells
_HOLD = 1.0  # how long the last picture stays up instead of one with large holes
_REQUEST_AGAIN = 0.5  # cells can be evicted before they are drawn, and failed ones deserve another try
_REPEAT_MESSAGE = 10.0

_LARGE_HOLE = 0.1


class ProgressiveRenderer:
    """Draws the scene last given to `show`. The callbacks run on the renderer's threads."""

    def __init__(self, on_frame: Callable[[Frame], None], on_message: Callable[[str], None]) -> None:
        self._on_frame, self._on_message = on_frame, on_message
        self._scales = ScreenScales()
        self._lock = threading.Lock()
        self._next: Scene | None = None
        self._closed = False
        self._input = threading.Event()
        self._input_or_cell = threading.Event()
        self._holding_since: float | None = None
        self._held = False
        self._said: dict[str, float] = {}
        self._opener = Opener(self._redraw, self._say)
        self._thread = threading.Thread(target=self._run, name="bdv-renderer", daemon=True)
        self._thread.start()

    def show(self, scene: Scene) -> None:
        """Abandon the current scene for this one. Returns at once."""
        with self._lock:
            self._next = scene
            self._redraw()

    def close(self) -> None:
        """End the thread. One that is busy compiling is left to end by itself, without callbacks."""
        with self._lock:
            self._closed = True
            self._redraw()
        if threading.current_thread() is not self._thread:
            self._thread.join(2.0)

    def _run(self) -> None:
        scene = None
        while True:
            self._input.wait(_HOLD if self._held else RETRY_SECONDS if self._opener.failing else None)
            with self._lock:
                if self._closed:
                    return
                scene, self._next = self._next or scene, None
                self._input.clear()
            if scene is not None and min(scene.size) > 0:
                try:
                    self._render(scene)
                except Exception as error:  # the thread must outlive a faulty source
                    logging.getLogger(__name__).exception("Rendering failed")
                    self._say(f"Rendering failed: {error!r}")

    def _render(self, scene: Scene) -> None:
        from bigdataviewer.renderer.passes import Passes  # loads numba, which must not hold up the window

        for i, scale in enumerate(self._scales.sequence(scene.size)):
            self._opener.reset()
            small = scaled(scene, scale)
            passes = Passes(small, self._opener.levels, self._say)
            with ExitStack() as watches:
                for cache in passes.caches:
                    watches.enter_context(cache.watching(self._input_or_cell))
                passes.request()
                self._spend_io_budget(passes)
                # The first pass always completes, or a steady drag would never show anything.
                seconds = self._pass(passes, scene, scale, self._input.is_set if i else lambda: self._closed)
                if self._input.is_set() and i:
                    return
                self._scales.record(small.size, seconds)
                if scale == 1:
                    self._complete(passes, scene, seconds)
            if self._input.is_set():
                return

    def _spend_io_budget(self, passes: "Passes") -> None:
        start = time.monotonic()
        for coarsest_only, budget in ((True, _COARSE_BUDGET), (False, _FINE_BUDGET)):
            deadline = min(time.monotonic() + budget, start + _COARSE_BUDGET)
            while True:
                self._input_or_cell.clear()
                if self._input.is_set():
                    deadline = min(deadline, start + _FINE_BUDGET)
                if time.monotonic() >= deadline or not passes.awaited(coarsest_only=coarsest_only):
                    break
                self._input_or_cell.wait(deadline - time.monotonic())
                time.sleep(0.001)  # lets arrivals gather, since each look takes the GIL from the fetchers

    def _complete(self, passes: "Passes", scene: Scene, last_seconds: float) -> None:
        requested_at = time.monotonic()
        while not passes.complete:
            # Pausing as long as a pass takes leaves the fetchers at least half of the processor.
            if self._input.wait(min(max(last_seconds, 0.005), 0.1)):
                return
            self._input_or_cell.clear()
            steps = passes.active_steps()
            last_seconds = self._pass(passes, scene, 1.0, self._input.is_set)
            if passes.complete or self._input.is_set():
                return
            now = time.monotonic()
            if now >= requested_at + _REQUEST_AGAIN or not set(passes.active_steps()) <= set(steps):
                passes.request()
                requested_at = now
            self._input_or_cell.wait(requested_at + _REQUEST_AGAIN - now)

    def _pass(self, passes: "Passes", scene: Scene, scale: float, cancelled: Callable[[], bool]) -> float:
        """Draw and show a pass, and return how long the drawing took."""
        start = time.monotonic()
        improved = passes.draw(cancelled)
        if cancelled():
            return 0.0
        failures = passes.failures()
        if failures:
            self._say(failures[0].message)
        if self._opener.waiting or (
            not failures and not passes.complete and passes.undrawn_share() > _LARGE_HOLE
        ):
            self._holding_since = self._holding_since or start
            if time.monotonic() < self._holding_since + _HOLD:
                self._held = True
                return time.monotonic() - start
        else:
            self._holding_since = None
        if not (improved or self._held):
            return 0.0
        self._held = False
        left_out = self._opener.waiting or self._opener.failing
        frame = Frame(scene, passes.image(), scale, scale == 1 and passes.complete and not left_out)
        seconds = time.monotonic() - start
        self._on_frame(frame)
        return seconds

    def _redraw(self) -> None:
        self._input.set()
        self._input_or_cell.set()

    def _say(self, message: str) -> None:
        now = time.monotonic()
        with self._lock:
            self._said = {text: at for text, at in self._said.items() if now - at < _REPEAT_MESSAGE}
            if self._closed or message in self._said:
                return
            self._said[message] = now
        self._on_message(message)

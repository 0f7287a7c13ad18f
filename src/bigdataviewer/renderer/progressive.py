"""The render thread: shows something at once, improves it as cells arrive, and sleeps when it is done."""

import logging
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

from bigdataviewer.renderer.opener import PATIENCE_SECONDS, RETRY_SECONDS, Opener
from bigdataviewer.renderer.scene import Frame, Scene
from bigdataviewer.renderer.screen_scales import ScreenScales, scaled
from bigdataviewer.threads import imported

if TYPE_CHECKING:
    from bigdataviewer.renderer.casting import Casting
    from bigdataviewer.renderer.passes import Passes

# All in seconds.
_COARSE_BUDGET, _FINE_BUDGET = 0.1, 0.01  # how long a first pass may wait for cells
_HOLD = 1.0  # how long the last picture stays up instead of one with large holes
_REQUEST_AGAIN = 0.5  # cells can be evicted before they are drawn, and failed ones deserve another try
_REPEAT_MESSAGE = 10.0

_LARGE_HOLE = 0.1
_ACTIVITY = "bigdataviewer.native.activity"
_COMPILING = "Compiling for this machine; later starts skip this"


class ProgressiveRenderer:
    """Draws the scene last given to `show`. The callbacks run on the renderer's threads.

    `on_waiting` is told what keeps the picture from the screen whenever that changes, and None when nothing does.
    """

    def __init__(
        self,
        on_frame: Callable[[Frame], None],
        on_message: Callable[[str], None],
        on_waiting: Callable[[str | None], None] | None = None,
    ) -> None:
        self._on_frame, self._on_message, self._on_waiting = on_frame, on_message, on_waiting
        self._awaited: str | None = None
        self._casting: Casting | None = None
        self._scales = ScreenScales()
        self.share = 1.0
        """Of a frame's time, that its first pass may take."""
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
        """End the thread. One that waits for the compiler is left to end by itself, without callbacks."""
        with self._lock:
            self._closed = True
            self._redraw()
        self._opener.close()
        deadline = time.monotonic() + 2.0
        while self._thread.is_alive() and threading.current_thread() is not self._thread:
            if self._awaited == _COMPILING or _is_compiling() or time.monotonic() > deadline:
                return
            self._thread.join(0.02)

    def _run(self) -> None:
        try:
            self._serve()
        finally:
            if activity := sys.modules.get(_ACTIVITY):
                activity.listeners.discard(self._note_compiling)

    def _serve(self) -> None:
        scene, spent = None, 0.0
        while True:
            if self._opener.waiting:  # drawing again takes the GIL from the opener
                self._input.wait(PATIENCE_SECONDS + 2 * min(spent, _HOLD))
            else:
                self._input.wait(_HOLD if self._held else RETRY_SECONDS if self._opener.failing else None)
            start = time.monotonic()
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
                    self._await(None)
            spent = time.monotonic() - start

    def _render(self, scene: Scene) -> None:
        if self._casting is None:  # loads numba, which must not hold up the window
            imported(_ACTIVITY).listeners.add(self._note_compiling)
            imported("bigdataviewer.renderer.warming").compile_ahead()
            self._casting = imported("bigdataviewer.renderer.casting").Casting(self._opener, self._say)
        for i, scale in enumerate(self._scales.sequence(scene.size, scene.thickness, self.share)):
            small = scaled(scene, scale)
            passes = imported("bigdataviewer.renderer.passes").Passes(
                small, self._casting.cast(scene), self._say
            )
            with ExitStack() as watches:
                for cache in passes.caches:
                    watches.enter_context(cache.watching(self._input_or_cell))
                passes.request(self._input.is_set)
                self._spend_io_budget(passes)
                # The first pass always completes, or a steady drag would never show anything.
                seconds = self._pass(passes, scene, scale, self._input.is_set if i else lambda: self._closed)
                if self._input.is_set() and i:
                    return
                if seconds:
                    self._scales.record(small.size, seconds, scene.thickness)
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
        requested_at, answers = time.monotonic(), self._opener.answers
        while not passes.complete:
            # Pausing as long as a pass takes leaves the fetchers at least half of the processor.
            if self._input.wait(min(max(last_seconds, 0.005), 0.1)):
                return
            self._input_or_cell.clear()
            last_seconds = self._pass(passes, scene, 1.0, self._input.is_set)
            if passes.complete or self._input.is_set():
                return
            now = time.monotonic()
            if now >= requested_at + _REQUEST_AGAIN or passes.moved_on:
                if self._opener.waiting:  # those that have opened meanwhile should show
                    self._opener.spur()
                    if self._opener.answers != answers:
                        return
                moved_on, requested_at = passes.moved_on, now
                passes.request(self._input.is_set)
                if moved_on:  # their cells may be there already
                    continue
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
        holey = not failures and not passes.complete and passes.undrawn_share() > _LARGE_HOLE
        waiting = self._opener.waiting
        if holey and _is_compiling():
            self._await(_COMPILING)
        else:
            self._await(f"Opening views: {waiting} to go" if waiting else "Loading" if holey else None)
        if waiting or holey:
            self._holding_since = self._holding_since or start
            if time.monotonic() < self._holding_since + _HOLD:
                self._held = True
                return time.monotonic() - start
        else:
            self._holding_since = None
        if not (improved or self._held):
            return 0.0
        self._held = False
        left_out = waiting or self._opener.failing
        frame = Frame(scene, passes.image(), scale, scale == 1 and passes.complete and not left_out)
        seconds = time.monotonic() - start
        if not self._closed:
            self._on_frame(frame)
        return seconds

    def _note_compiling(self) -> None:
        if threading.current_thread() is self._thread or self._awaited:
            self._await(_COMPILING)

    def _await(self, cause: str | None) -> None:
        if cause != self._awaited:
            self._awaited = cause
            if self._on_waiting and not self._closed:
                self._on_waiting(cause)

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


def _is_compiling() -> bool:
    return bool(getattr(sys.modules.get(_ACTIVITY), "is_compiling", bool)())

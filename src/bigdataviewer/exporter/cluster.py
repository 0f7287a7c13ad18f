"""Writing partitions on a dask.distributed cluster, one task each."""

import pickle
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.formats.protocol import Format
from bigdataviewer.exporter.inputs.conversion import extremes
from bigdataviewer.exporter.options import ValueRange
from bigdataviewer.exporter.plan import Part
from bigdataviewer.exporter.progress import Reporter
from bigdataviewer.exporter.staging import receipts

T = TypeVar("T")

_POLL_SECONDS = 0.05
_TASKS_PER_THREAD = 2  # submitted at a time, so that an array in memory is not copied to the scheduler whole


class Cluster:
    def __init__(self, client: Any, reporter: Reporter) -> None:
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise BigDataViewerError(f"client must be a dask.distributed.Client, not {client!r}")
        self._client, self._reporter = client, reporter

    def extremes(self, plans: Sequence[Part]) -> list[ValueRange]:
        return self._map(_scan, plans)

    def write(self, plans: Sequence[Part], format: Format, folder: Path) -> dict[Path, Part]:
        """Write the partitions that `folder` does not hold yet, and say where each one is."""
        with receipts.run_in(folder) as token:
            names = self._map(receipts.provide, plans, format, token, announce=True)
        return {folder / plan.name / name: plan for plan, name in zip(plans, names, strict=True)}

    def _map(
        self, task: Callable[..., T], plans: Sequence[Part], *arguments: object, announce: bool = False
    ) -> list[T]:
        results: dict[int, T] = {}
        running: dict[int, Any] = {}
        try:
            while len(results) < len(plans):
                submitted = len(results) + len(running)
                room = _TASKS_PER_THREAD * max(1, sum(self._client.nthreads().values())) - len(running)
                for index in range(submitted, min(submitted + room, len(plans))):
                    if announce:
                        self._reporter.begin("partition", index, len(plans))
                    key = f"bdv-export-{uuid.uuid4().hex}"
                    running[index] = self._client.submit(_run, task, _pack(plans[index]), *arguments, key=key)
                for index in self._wait(running):
                    results[index] = _result(running.pop(index), plans[index])
                    self._reporter.advance(plans[index].voxels)
        except BaseException:
            for future in running.values():
                future.release()
            raise
        return [results[index] for index in range(len(plans))]

    def _wait(self, running: dict[int, Any]) -> list[int]:
        """Those that ended within a second, after which new workers get their share and the caller may cancel."""
        for _ in range(round(1 / _POLL_SECONDS)):
            if done := [
                index for index, future in running.items() if future.status not in ("pending", "lost")
            ]:
                return done
            time.sleep(_POLL_SECONDS)
        self._reporter.advance(0)
        return []


def _pack(plan: Part) -> bytes:
    """Pickled here, so that dask does not look inside, and so that a failure can be explained."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(plan))
    except BigDataViewerError:
        raise
    except Exception as error:
        name = next(iter(plan.volumes.values())).name
        raise BigDataViewerError(f"Cannot send {name} to the cluster: {error!r}") from error


def _run(task: Callable[..., T], packed: bytes, *arguments: object) -> T:
    return task(pickle.loads(packed), *arguments)


def _scan(plan: Part) -> ValueRange:
    return extremes(plan.volumes.values(), lambda _: None)


def _result(future: Any, plan: Part) -> Any:
    try:
        return future.result()
    except BigDataViewerError:
        raise
    except Exception as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise BigDataViewerError(
            f"The cluster could not write {plan.name}: {type(error).__name__}: {cause}"
        ) from error

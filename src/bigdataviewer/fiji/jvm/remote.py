"""The bridge from a worker to the ImageJ that started it: py4j for calls, mapped files for pixels."""

import mmap
import tempfile
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from py4j import java_gateway
from py4j.protocol import Py4JJavaError

from bigdataviewer.fiji.jvm.compiling import PACKAGE
from bigdataviewer.fiji.jvm.java import JavaObject


class Remote:
    error = Py4JJavaError

    def __init__(self, gateway: Any) -> None:
        self._gateway = gateway

    def thrown(self, error: Any) -> JavaObject:
        return error.java_exception

    def raisable(self, exception: JavaObject) -> BaseException:
        error: BaseException = Py4JJavaError("A callback failed", exception)
        return error

    def java_class(self, name: str) -> JavaObject:
        return java_gateway.JavaClass(_qualified(name), self._gateway._gateway_client)

    def implement(self, interface: str, method: str, function: Callable[..., object]) -> JavaObject:
        return SimpleNamespace(Java=SimpleNamespace(implements=[_qualified(interface)]), **{method: function})

    def array(self, element: str, items: Sequence[object]) -> JavaObject:
        array = self._gateway.new_array(self.java_class(element), len(items))
        for index, item in enumerate(items):
            array[index] = item
        return array

    def get_field(self, owner: JavaObject, name: str) -> Any:
        return java_gateway.get_field(owner, name)

    def set_field(self, owner: JavaObject, name: str, value: object) -> None:
        java_gateway.set_field(owner, name, value)

    def shared_memory(self, size: int) -> tuple[NDArray[np.uint8], JavaObject]:
        """Nothing stays behind after a kill: the file loses its name here, or on Windows with its last mapping."""
        with tempfile.NamedTemporaryFile(prefix="bdv-pixels-") as file:
            # A full disk must fail now, since it would be a crash once the file is mapped.
            file.write(bytes(size))
            file.flush()
            memory = np.frombuffer(mmap.mmap(file.fileno(), size), np.uint8)
            return memory, self.java_class("BdvWorker").map(file.name)


def _qualified(name: str) -> str:
    return name if "." in name else f"{PACKAGE}.{name}"

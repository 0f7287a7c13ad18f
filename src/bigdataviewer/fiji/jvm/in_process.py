"""The bridge to a JVM in this process, through JPype. Nothing here starts one."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import jpype
import jpype.nio
import numpy as np
from numpy.typing import NDArray

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.jvm.compiling import compile_with_javassist, java_sources
from bigdataviewer.fiji.jvm.java import JavaObject

# A running JVM takes a new class only into the package of one that it has: the neighbour of these folders' classes.
_NEIGHBOURS = {
    ("imagej", "in_process"): "ij.plugin.PlugIn",
    ("imglib",): "net.imglib2.img.cell.LazyCellImg",
}


class InProcess:
    error = jpype.JException

    def __init__(self) -> None:
        self._classes: dict[str, JavaObject] = {}
        self._defining = threading.RLock()

    def thrown(self, error: BaseException) -> JavaObject:
        return error

    def raisable(self, exception: BaseException) -> BaseException:
        return exception

    def java_class(self, name: str) -> JavaObject:
        if name not in self._classes:
            if "." in name:
                self._classes[name] = _existing(name)
            else:
                self._define(name)
        return self._classes[name]

    def implement(self, interface: str, method: str, function: Callable[..., object]) -> JavaObject:
        return jpype.JProxy(self.java_class(interface), dict={method: function})

    def array(self, element: str, items: Sequence[object]) -> JavaObject:
        return jpype.JArray(self.java_class(element))(items)

    def get_field(self, owner: JavaObject, name: str) -> Any:
        return getattr(owner, name)

    def set_field(self, owner: JavaObject, name: str, value: object) -> None:
        setattr(owner, name, value)

    def shared_memory(self, size: int) -> tuple[NDArray[np.uint8], JavaObject]:
        memory = np.empty(size, np.uint8)
        return memory, jpype.nio.convertToDirectBuffer(memory)

    def _define(self, name: str) -> None:
        """Compile the class along with those of its folders, once per JVM."""
        with self._defining:
            for folders, neighbour_name in _NEIGHBOURS.items():
                sources = java_sources(*folders)
                if name in self._classes or name not in [source.name for source in sources]:
                    continue
                neighbour = self.java_class(neighbour_name).class_
                pool = self.java_class("javassist.ClassPool")(True)
                pool.appendClassPath(self.java_class("javassist.ClassClassPath")(neighbour))
                made = compile_with_javassist(
                    self.java_class, pool, sources, neighbour_name.rpartition(".")[0]
                )
                defined = {simple_name: each.toClass(neighbour) for simple_name, each in made.items()}
                self._classes.update(
                    {simple_name: jpype.JClass(each) for simple_name, each in defined.items()}
                )


def has_class(name: str) -> bool:
    """Whether a class is on the class path. Does not load it, since ImageJ2 must patch ImageJ's classes first."""
    loader = _existing("java.lang.ClassLoader").getSystemClassLoader()
    return loader.getResource(name.replace(".", "/") + ".class") is not None


def _existing(name: str) -> JavaObject:
    try:
        return jpype.JClass(name)
    except TypeError as error:
        raise BigDataViewerError(
            f"Java is running without the class {name}. Call fiji.start() before anything else starts Java, "
            "or give it a Fiji that has this class"
        ) from error

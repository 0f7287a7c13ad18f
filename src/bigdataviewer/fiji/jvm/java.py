"""The seam between our code and Java, which runs in this process or in the ImageJ whose worker this is.

Methods of Java objects are called directly. What the two ways spell differently goes through a `Bridge`.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.errors import BigDataViewerError

JavaObject: TypeAlias = Any


class Bridge(Protocol):
    """A class name without a package, such as "BdvStack", is one of ours, from the folder `fiji/java`."""

    @property
    def error(self) -> type[Exception]:
        """What a call raises when Java throws."""

    def thrown(self, error: BaseException) -> JavaObject:
        """The Java exception within an `error`."""

    def raisable(self, exception: JavaObject) -> BaseException:
        """The reverse."""

    def java_class(self, name: str) -> JavaObject: ...

    def implement(self, interface: str, method: str, function: Callable[..., object]) -> JavaObject: ...

    def array(self, element: str, items: Sequence[object]) -> JavaObject: ...

    def get_field(self, owner: JavaObject, name: str) -> Any: ...

    def set_field(self, owner: JavaObject, name: str, value: object) -> None: ...

    def shared_memory(self, size: int) -> tuple[NDArray[np.uint8], JavaObject]:
        """The same bytes as an array and as a `ByteBuffer`."""


_bridges: list[Bridge] = []


def bridge() -> Bridge:
    if not _bridges:
        from bigdataviewer.fiji.jvm.in_process import InProcess

        _bridges.append(InProcess())
    return _bridges[0]


def use_bridge(chosen: Bridge) -> None:
    _bridges[:] = [chosen]


def java_class(name: str) -> JavaObject:
    return bridge().java_class(name)


def is_instance(value: object, name: str) -> bool:
    """Like `isinstance` for an object of a JVM in this process, but loads no class."""
    return any(base.__name__ == name for base in type(value).__mro__)


def is_headless() -> bool:
    return bool(java_class("java.awt.GraphicsEnvironment").isHeadless())


def callback(interface: str, method: str, function: Callable[..., object]) -> JavaObject:
    """A Python function as a Java interface. Its errors reach Java with their message, not as blank ones."""

    def call(*arguments: object) -> object:
        try:
            return function(*arguments)
        except bridge().error:
            raise
        except Exception as error:
            raise bridge().raisable(java_class("java.lang.RuntimeException")(message_of(error))) from error

    return bridge().implement(interface, method, call)


def message_of(error: BaseException) -> str:
    """What an error of either language says, without its class name where it has a message meant for users."""
    if not isinstance(error, bridge().error):
        return str(error) if isinstance(error, BigDataViewerError) else repr(error)
    cause = bridge().thrown(error)
    while cause.getCause() is not None:
        cause = cause.getCause()
    return str(cause.getMessage() or cause.toString())

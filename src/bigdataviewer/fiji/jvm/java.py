"""Reaching Java classes, and making new ones. Nothing here starts a JVM."""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

import jpype

from bigdataviewer.errors import BigDataViewerError

JavaObject: TypeAlias = Any

_defining = threading.Lock()


@cache
def java_class(name: str) -> JavaObject:
    try:
        return jpype.JClass(name)
    except TypeError as error:
        raise BigDataViewerError(
            f"Java is running without the class {name}. Call fiji.start() before anything else starts Java, "
            "or give it a Fiji that has this class"
        ) from error


def has_class(name: str) -> bool:
    """Whether a class is on the class path. Does not load it, since ImageJ2 must patch ImageJ's classes first."""
    loader = java_class("java.lang.ClassLoader").getSystemClassLoader()
    return loader.getResource(name.replace(".", "/") + ".class") is not None


def is_instance(value: object, name: str) -> bool:
    """Like `isinstance`, but loads no class."""
    return any(base.__name__ == name for base in type(value).__mro__)


def is_headless() -> bool:
    return bool(java_class("java.awt.GraphicsEnvironment").isHeadless())


def generated_class(name: str, parent: str, members: Sequence[str]) -> JavaObject:
    """Compile a class once per JVM, since JPype cannot subclass. It must be in the package of `parent`.

    The members are Java source as Javassist reads it: no generics, lambdas or boxing.
    """
    with _defining:
        pool = java_class("javassist.ClassPool").getDefault()
        neighbour = java_class(parent).class_
        if pool.getOrNull(name) is None:
            pool.appendClassPath(java_class("javassist.ClassClassPath")(neighbour))
            made = pool.makeClass(name)
            (made.addInterface if neighbour.isInterface() else made.setSuperclass)(pool.get(parent))
            for source in members:
                if source.endswith(";"):
                    made.addField(java_class("javassist.CtField").make(source, made))
                elif source.startswith(f"public {made.getSimpleName()}("):
                    made.addConstructor(java_class("javassist.CtNewConstructor").make(source, made))
                else:
                    made.addMethod(java_class("javassist.CtNewMethod").make(source, made))
            made.toClass(neighbour)
    return jpype.JClass(name, loader=neighbour.getClassLoader())


def callback(interface: str, method: str, function: Callable[..., object]) -> JavaObject:
    """A Python function as a Java interface. Its errors reach Java with their message, not as blank ones."""

    def call(*arguments: object) -> object:
        try:
            return function(*arguments)
        except jpype.JException:
            raise
        except Exception as error:
            message = str(error) if isinstance(error, BigDataViewerError) else repr(error)
            raise java_class("java.lang.RuntimeException")(message) from error

    return jpype.JProxy(interface, dict={method: call})


def message_of(error: JavaObject) -> str:
    """What a Java exception says, without its class name where it has a message."""
    while error.getCause() is not None:
        error = error.getCause()
    return str(error.getMessage() or error.toString())

"""Moving voxels between NumPy and Java arrays in one bulk copy, where both share a process."""

from typing import Any

import jpype
import jpype.nio
import numpy as np

from bigdataviewer.cache import RGBA, Voxels
from bigdataviewer.fiji.jvm.java import JavaObject, java_class
from bigdataviewer.fiji.jvm.trays import as_argb


def primitive_of(dtype: np.dtype[Any]) -> str:
    """The Java primitive that holds the bits of a voxel, capitalised as in class names."""
    if dtype.kind == "f":
        return {4: "Float", 8: "Double"}[dtype.itemsize]
    return {1: "Byte", 2: "Short", 4: "Int", 8: "Long"}[dtype.itemsize]


def new_java_array(dtype: np.dtype[Any], length: int) -> JavaObject:
    return jpype.JArray(getattr(jpype, f"J{primitive_of(dtype)}"))(length)


def to_java_array(voxels: Voxels) -> JavaObject:
    """A flat copy of writable, contiguous voxels. Colours become ARGB integers."""
    if voxels.dtype == RGBA:
        voxels = as_argb(voxels)
    array = new_java_array(voxels.dtype, voxels.size)
    _typed_buffer(voxels).get(array)
    return array


def from_java_array(array: JavaObject, out: Voxels) -> None:
    """Fill contiguous voxels with the bits of a Java array of the same size."""
    _typed_buffer(out).put(array)


def _typed_buffer(voxels: Voxels) -> JavaObject:
    buffer = jpype.nio.convertToDirectBuffer(voxels.reshape(-1).view(np.uint8))
    buffer.order(java_class("java.nio.ByteOrder").nativeOrder())
    return buffer if voxels.itemsize == 1 else getattr(buffer, f"as{primitive_of(voxels.dtype)}Buffer")()

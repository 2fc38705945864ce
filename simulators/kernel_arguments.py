"""The types in which kernels take their arguments, and the check that an array is of its type.

numba works out the type of every argument in every call, which takes longer than most of our kernels run. Past that
it checks next to nothing, and would read whole numbers as fractions. So here the compiled code checks each array
itself, and can be called directly. One that does not fit raises a `TypeError` before anything is read or written.
Of a table, only the size of a row is checked, so a parameter must always be given the same kind of table.
"""

import ctypes
from inspect import get_annotations
from typing import Annotated, Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.boxing import unbox_array
from numba.core.types.containers import BaseTuple
from numba.extending import NativeValue, models, register_model, unbox
from numba.np.numpy_support import as_dtype
from numpy.typing import NDArray

Out = Annotated[NDArray[Any], "The caller owns it, and the kernel writes into it."]

_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64, complex: types.complex128}
_CONTIGUOUS = {"A": 0x0, "C": 0x1, "F": 0x2}
_ALIGNED, _WRITEABLE = 0x100, 0x400
_SWAPPED = ord(np.dtype(float).newbyteorder().byteorder)
_NDARRAY = "microgrid_testbed_ndarray"
llvmlite.binding.add_symbol(_NDARRAY, id(np.ndarray))


class _ArrayObject(ctypes.Structure):
    """The start of NumPy's `PyArrayObject`, as its C API documents it."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        ("data", ctypes.c_void_p),
        ("nd", ctypes.c_int),
        ("dimensions", ctypes.c_void_p),
        ("strides", ctypes.c_void_p),
        ("base", ctypes.c_void_p),
        ("descr", ctypes.c_void_p),
        ("flags", ctypes.c_int),
    )


class _DtypeObject(ctypes.Structure):
    """The start of NumPy's `PyArray_Descr`."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        ("typeobj", ctypes.c_void_p),
        ("kind", ctypes.c_char),
        ("type", ctypes.c_char),
        ("byteorder", ctypes.c_char),
    )


class CheckedArray(types.Array):
    """To compiled code, it is an array like any other."""


register_model(CheckedArray)(models.ArrayModel)


def type_of(argument: Any, annotation: Any, is_written: bool = False) -> Any:
    """A number goes by its annotation, lest a first call with a whole number have later fractions cut off."""
    if annotation in _NUMBERS:
        return _NUMBERS[annotation]
    if isinstance(argument, tuple):
        fields = zip(argument, get_annotations(type(argument)).values(), strict=True)
        return BaseTuple.from_types([type_of(*field, is_written=True) for field in fields], type(argument))
    if not isinstance(argument, np.ndarray):
        raise TypeError(f"a kernel takes arrays, annotated numbers and named tuples of them, not {argument!r}")
    found = numba.typeof(argument)
    if not (is_written or annotation is Out):
        found = found.copy(readonly=True, layout="A")
    return CheckedArray(found.dtype, found.ndim, found.layout, not found.mutable, aligned=argument.flags.aligned)


@unbox(CheckedArray)  # type: ignore[untyped-decorator]
def _unboxed(expected: Any, given: Any, c: Any) -> Any:
    """Write the code that takes in an array. numba's own part of it checks the size of an item."""
    builder = c.builder
    value = cgutils.alloca_once(builder, c.context.get_value_type(expected), zfill=True)
    is_refused = cgutils.alloca_once_value(builder, cgutils.true_bit)
    with builder.if_then(_is_array(given, c), likely=True), builder.if_then(_fits(expected, given, builder), True):
        native = unbox_array(expected, given, c)
        builder.store(native.value, value)
        builder.store(native.is_error, is_refused)
    with builder.if_then(builder.load(is_refused), likely=False):
        c.pyapi.err_set_string("PyExc_TypeError", "a kernel was given an array of another type")
    return NativeValue(builder.load(value), is_error=builder.load(is_refused))


def _is_array(given: Any, c: Any) -> Any:
    pointer = c.pyapi.pyobj
    signature = ir.FunctionType(cgutils.int32_t, [pointer, pointer])
    is_instance = cgutils.get_or_insert_function(c.builder.module, signature, "PyObject_IsInstance")
    answer = c.builder.call(is_instance, [given, c.pyapi.get_c_object(_NDARRAY)])
    return c.builder.icmp_signed("==", answer, answer.type(1))


def _fits(expected: Any, array: Any, builder: Any) -> Any:
    """Whether it has the dimensions, the kind of item and the flags of the expected type."""

    def read(owner: Any, field: Any, kind: Any) -> Any:
        return builder.load(cgutils.pointer_add(builder, owner, field.offset, kind.as_pointer()))

    def compare(value: Any, relation: str, number: int) -> Any:
        return builder.icmp_unsigned(relation, value, value.type(number))

    needed = _CONTIGUOUS[expected.layout] | _ALIGNED * expected.aligned | _WRITEABLE * expected.mutable
    flags = builder.and_(read(array, _ArrayObject.flags, cgutils.int32_t), cgutils.int32_t(needed))
    dtype = read(array, _ArrayObject.descr, cgutils.voidptr_t)
    fits = compare(flags, "==", needed)
    for holds in (
        compare(read(array, _ArrayObject.nd, cgutils.int32_t), "==", expected.ndim),
        compare(read(dtype, _DtypeObject.kind, cgutils.int8_t), "==", ord(as_dtype(expected.dtype).kind)),
        compare(read(dtype, _DtypeObject.byteorder, cgutils.int8_t), "!=", _SWAPPED),
    ):
        fits = builder.and_(fits, holds)
    return fits

"""How compiled functions call each other: by address, with C types.

A model's solver and the code around it are compiled apart and joined only by such addresses. So the large,
general part compiles once, and a new model adds only its own few lines.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

Item = TypeVar("Item")


class Pointer(Protocol[Item]):
    """For annotations: numbers at an address. Compiled code indexes them, and checks no bounds."""

    def __getitem__(self, index: int, /) -> Item: ...

    def __setitem__(self, index: int, value: Item, /) -> None: ...


class Fields(Protocol):
    """For annotations: a structure made by `fields`, whose members are all integers or addresses."""

    def __getattr__(self, name: str, /) -> int: ...


Floats = Pointer[float]
Integers = Pointer[int]
# What an intrinsic gives numba: its signature, and the function that writes its instructions.
_Intrinsic = tuple[Signature, Callable[..., ir.Value]]

# Full fastmath would drop the NaN checks, and numba's own error model would raise on a division by zero.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_REORDERING = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_TYPES = {"i": types.int64, "d": types.float64, "p": types.CPointer(types.float64)}

helper: Callable[[Any], Any] = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
inlined: Callable[[Any], Any] = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)
# For all that one entry does. It is pasted into the entry, and so is optimised once and not twice.
body: Callable[[Any], Any] = numba.njit(inline="always", **_OPTIONS)
# For sums, which vectorise only if their terms may be reordered.
# Inlined, or a process that has just compiled would call another copy, with another order, than the cache holds.
summing: Callable[[Any], Any] = numba.njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_REORDERING
)


def entry(signature: str, *, reorder: bool = False) -> Callable[[Any], Any]:
    """Compile a C function of integers or addresses (i), doubles (d) and pointers to doubles (p)."""
    options = _REORDERING if reorder else _OPTIONS
    return numba.cfunc(types.int64(*(_TYPES[letter] for letter in signature)), cache=True, **options)


def _call(context: object, address: types.Type, arguments: types.Type) -> _Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        passed = []
        for index, kind in enumerate(arguments):
            value = builder.extract_value(values[1], index)
            passed.append(
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            )
        function = ir.FunctionType(ir.IntType(64), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return types.int64(address, arguments), generate


def fields(names: str) -> np.dtype:
    """A C structure of integers and addresses."""
    return np.dtype([(name, np.int64) for name in names.split()])


def record(dtype: np.dtype) -> Any:
    """A function for compiled code that views an address as such a structure."""
    return _address_as(numba.from_dtype(dtype))


def _address_as(kind: types.Type) -> Any:
    def cast(context: object, address: types.Type) -> _Intrinsic:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
        ) -> ir.Value:
            return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

        return kind(address), generate

    return intrinsic(cast)


def _shift(context: object, pointer: types.Type, offset: types.Type) -> _Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), generate


def _data(context: object, array: types.Type) -> _Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


def _reinterpret(context: object, value: types.Type) -> _Intrinsic:
    other = types.float64 if isinstance(value, types.Integer) else types.int64

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        return builder.bitcast(values[0], context.get_value_type(other))

    return other(value), generate


# reinterpret(x) is a double's bits as an integer, or the reverse.
reinterpret: Any = intrinsic(_reinterpret)
# call(address, (a, b, ...)) calls an `entry`; arrays are passed as pointers to their data.
call: Any = intrinsic(_call)
# floats(address) and integers(address) are pointers that can be indexed; shift(pointer, n) moves one along.
floats: Any = _address_as(types.CPointer(types.float64))
integers: Any = _address_as(types.CPointer(types.int64))
shift: Any = intrinsic(_shift)
# data(array) points into an array without keeping it alive.
data: Any = intrinsic(_data)

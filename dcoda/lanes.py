"""Sixteen float32 values as one, for the few inner loops that numba does not keep in vector registers.

LLVM maps them onto whatever vector unit the processor has. Like numba's own indexing, loads and stores are
bounds-checked only with NUMBA_BOUNDSCHECK=1. With NUMBA_DISABLE_JIT=1 the lanes are a NumPy array, and always checked.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from dcoda.compiled import IS_INTERPRETED

WIDTH = 16
FIELDS = 8  # of `store_fields`

_WORD_BITS = 32
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSABLE = ("contract",)
_FLUSHING = 2.0**-66  # adding this to a float32 rounds away whatever is below 1e-27


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _Lanes()


def _operation(in_numpy: Callable[..., Any]) -> Callable[[Callable], Callable[..., Any]]:
    """Each operation is written twice: in NumPy, and as the instructions that numba is to put in its place."""
    return lambda in_llvm: in_numpy if IS_INTERPRETED else intrinsic(in_llvm)


def _view(array: np.ndarray, index: int, step: int = 1) -> np.ndarray:
    last = index + (WIDTH - 1) * step
    if index < 0 or last >= array.size:
        raise IndexError("index is out of bounds")
    return array.reshape(-1, copy=False)[index : last + 1 : step]


def _first_lane(context: Any, builder: Any, signature: Any, arguments: Any, step: int = 1) -> Any:
    """The address at which `_view` would begin."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = arguments[1]
    if context.enable_boundscheck:
        last = builder.add(index, index.type((WIDTH - 1) * step))
        cgutils.do_boundscheck(context, builder, index, array.nitems)
        cgutils.do_boundscheck(context, builder, last, array.nitems)
    return builder.gep(array.data, [index])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_first_lane(context, builder, signature, arguments), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@_operation(lambda: np.zeros(WIDTH, np.float32))
def zero(typing: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [0.0] * WIDTH)


@_operation(lambda array, index: _view(array, index).copy())
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_LANES(array, types.intp), generate) if _is_flat(array) else None


@_operation(lambda array, index, value: np.copyto(_view(array, index), value))
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, _LANES), generate) if _is_flat(array) else None


@_operation(np.add)
def add(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fadd(*values, flags=_FUSABLE)


@_operation(np.subtract)
def subtract(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fsub(*values, flags=_FUSABLE)


@_operation(lambda value: value + _FLUSHING - _FLUSHING)
def flush(typing: Any, value: Any) -> Any:
    """Values below 1e-27 become zero. Ahead of a wave they would be denormal, which some processors are slow at."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        small = ir.Constant(_VECTOR, [_FLUSHING] * WIDTH)
        return builder.fsub(builder.fadd(arguments[0], small, flags=_FUSABLE), small, flags=_FUSABLE)

    return _LANES(_LANES), generate


@_operation(np.multiply)
def multiply(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fmul(*values, flags=_FUSABLE)


@_operation(lambda first, second: np.where(first > second, first, second))
def maximum(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, pair: builder.select(builder.fcmp_ordered(">", *pair), *pair)


@_operation(lambda value, factor: value * np.float32(factor))
def scale(typing: Any, value: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(arguments[0], _repeated(builder, arguments[1], _VECTOR), flags=_FUSABLE)

    return _LANES(_LANES, types.float32), generate


@_operation(lambda value: np.concatenate([-value[WIDTH // 2 :], value[: WIDTH // 2]]))
def times_i(typing: Any, value: Any) -> Any:
    """The lanes are taken as eight complex numbers: first their real parts, and then their imaginary parts."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        negative = builder.fneg(arguments[0])
        half = WIDTH // 2
        order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(range(half, half + WIDTH)))
        return builder.shuffle_vector(negative, arguments[0], order)

    return _LANES(_LANES), generate


@_operation(lambda array, index: _view(array, index, WIDTH).copy())
def gather(typing: Any, array: Any, index: Any) -> Any:
    """A column of a table that is as wide as the lanes: the values at index, index + WIDTH, and so on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _first_lane(context, builder, signature, arguments, WIDTH)
        result = ir.Constant(_VECTOR, None)
        for lane in range(WIDTH):
            value = builder.load(builder.gep(first, [ir.IntType(64)(lane * WIDTH)]))
            result = builder.insert_element(result, value, ir.IntType(32)(lane))
        return result

    return (_LANES(array, types.intp), generate) if _is_flat(array) else None


@_operation(np.sum)
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""
    return types.float32(_LANES), lambda _, builder, __, values: _reduced(builder, values[0], builder.fadd)


@_operation(np.max)
def highest(typing: Any, value: Any) -> Any:
    """The highest of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _reduced(builder, arguments[0], lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

    return types.float32(_LANES), generate


def _store_fields(array: np.ndarray, index: int, word: int, starts: np.ndarray, row: int, width: int) -> None:
    if index < 0 or index + FIELDS > len(array):
        raise IndexError("index is out of bounds")
    array[index : index + FIELDS] = (np.uint32(word).view(np.int32) << starts[row]) >> (_WORD_BITS - width)


@_operation(_store_fields)
def store_fields(typing: Any, array: Any, index: Any, word: Any, starts: Any, row: Any, width: Any) -> Any:
    """Store eight signed fields of a 32-bit word as int32. A row of `starts` counts the bits above each."""
    integer = ir.IntType(_WORD_BITS)
    fields = ir.VectorType(integer, FIELDS)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(position: int, index: Any) -> Any:
            held = context.make_array(signature.args[position])(context, builder, arguments[position])
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, held.nitems)
                cgutils.do_boundscheck(context, builder, builder.add(index, index.type(FIELDS - 1)), held.nitems)
            return builder.bitcast(builder.gep(held.data, [index]), fields.as_pointer())

        _, index, word, _, row, width = arguments
        above = builder.load(address(3, builder.mul(row, row.type(FIELDS))), align=4)
        below = _repeated(builder, builder.sub(integer(_WORD_BITS), width), fields)
        values = builder.ashr(builder.shl(_repeated(builder, word, fields), above), below)
        builder.store(values, address(0, index), align=4)

    are_flat = all(own.dtype == types.int32 and own.layout == "C" for own in (array, starts))
    signature = types.void(array, types.intp, types.uint32, starts, types.intp, types.int32)
    return (signature, generate) if are_flat else None


def _repeated(builder: Any, value: Any, vector: Any) -> Any:
    one = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), vector.count), [0] * vector.count)
    return builder.shuffle_vector(one, one, first_lane)


def _reduced(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the two halves of the vector, until one value is left."""
    width = WIDTH
    while width > 1:
        width //= 2
        indices = ir.VectorType(ir.IntType(32), width)
        low = builder.shuffle_vector(vector, vector, ir.Constant(indices, list(range(width))))
        high = builder.shuffle_vector(vector, vector, ir.Constant(indices, list(range(width, 2 * width))))
        vector = combine(low, high)
    return builder.extract_element(vector, ir.IntType(32)(0))

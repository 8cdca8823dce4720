"""Sixteen float32 values as one, for the few inner loops that numba does not keep in vector registers.

LLVM maps them onto whatever vector unit the processor has. Loads and stores are not bounds-checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 16

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSABLE = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _Lanes()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@intrinsic
def zero(typing: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [0.0] * WIDTH)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_LANES(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, _LANES), generate) if _is_flat(array) else None


@intrinsic
def add(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fadd(*values, flags=_FUSABLE)


@intrinsic
def subtract(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fsub(*values, flags=_FUSABLE)


@intrinsic
def flush(typing: Any, value: Any) -> Any:
    """Values below 1e-27 become zero. Ahead of a wave they would be denormal, which some processors are slow at."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        small = ir.Constant(_VECTOR, [2.0**-66] * WIDTH)
        return builder.fsub(builder.fadd(arguments[0], small, flags=_FUSABLE), small, flags=_FUSABLE)

    return _LANES(_LANES), generate


@intrinsic
def multiply(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fmul(*values, flags=_FUSABLE)


@intrinsic
def maximum(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, pair: builder.select(builder.fcmp_ordered(">", *pair), *pair)


@intrinsic
def scale(typing: Any, value: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.insert_element(ir.Constant(_VECTOR, None), arguments[1], ir.IntType(32)(0))
        every = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [0] * WIDTH))
        return builder.fmul(arguments[0], every, flags=_FUSABLE)

    return _LANES(_LANES, types.float32), generate


@intrinsic
def times_i(typing: Any, value: Any) -> Any:
    """The lanes are taken as eight complex numbers: first their real parts, and then their imaginary parts."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        negative = builder.fneg(arguments[0])
        half = WIDTH // 2
        order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(range(half, half + WIDTH)))
        return builder.shuffle_vector(negative, arguments[0], order)

    return _LANES(_LANES), generate


@intrinsic
def gather(typing: Any, array: Any, index: Any) -> Any:
    """A column of a table that is as wide as the lanes: the values at index, index + WIDTH, and so on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])
        result = ir.Constant(_VECTOR, None)
        for lane in range(WIDTH):
            value = builder.load(builder.gep(first, [ir.IntType(64)(lane * WIDTH)]))
            result = builder.insert_element(result, value, ir.IntType(32)(lane))
        return result

    return (_LANES(array, types.intp), generate) if _is_flat(array) else None

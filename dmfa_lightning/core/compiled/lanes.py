"""A number type for Numba that holds `WIDTH` float64s in vector registers, and acts on all of them at once.

A loop over lanes reads as the formula for one row. Numba's own vectoriser would keep its sums in memory, which is
several times slower. LLVM turns these operations into the instructions of whichever processor this is.
"""

import inspect
import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, unpack_tuple
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

CPU_FEATURES: str = cpu_target.target_context.codegen().magic_tuple()[2]  # of this host, or as NUMBA_CPU_FEATURES says
# Six running sums of this width, and one operand, fill the registers of AVX-512, or those of AVX2 and NEON.
WIDTH = 32 if "+avx512f" in CPU_FEATURES else 8

_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_FUSED = ("contract",)  # a * b + c may be one instruction; nothing is reordered, and NaN stays NaN
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _LanesType("lanes")
_intrinsic: Any = intrinsic  # its functions are called without their first argument, which mypy cannot see


def _operation(*operators: Any, result: Any = _LANES) -> Callable[[Any], Any]:
    """Make `build(builder, *vectors)` a function of lanes, or these operators. A plain number fills every lane."""

    def define(build: Any) -> Any:
        operands = list(inspect.signature(build).parameters.values())[1:]

        def typer(*kinds: Any) -> Any:
            is_ours = not operators or _LANES in kinds
            return result if is_ours and all(isinstance(kind, _LanesType | types.Number) for kind in kinds) else None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vectors = [
                value if kind == _LANES else _fill(builder, context.cast(builder, value, kind, types.float64), _FLOATS)
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return build(builder, *vectors)

        typer.__signature__ = inspect.Signature(operands)  # type: ignore[attr-defined]
        for function in operators or [build]:
            type_callable(function)(lambda _: typer)
            for kinds in product((_LanesType, types.Number), repeat=len(operands)):
                if not operators or _LanesType in kinds:
                    lower_builtin(function, *kinds)(lower)
        return build

    return define


def _fill(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _llvm(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    function = get_or_insert_function(builder.module, ir.FunctionType(result, [each.type for each in values]), name)
    return builder.call(function, values, fastmath=flags)


_operation(operator.add, operator.iadd)(lambda builder, left, right: builder.fadd(left, right, flags=_FUSED))
_operation(operator.sub, operator.isub)(lambda builder, left, right: builder.fsub(left, right, flags=_FUSED))
_operation(operator.mul, operator.imul)(lambda builder, left, right: builder.fmul(left, right, flags=_FUSED))
_operation(operator.truediv)(lambda builder, left, right: builder.fdiv(left, right))


@_operation()
def filled(builder: Any, number: Any) -> Any:
    return number


@_operation()
def if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@_operation(result=types.boolean)
def all_less(builder: Any, left: Any, right: Any) -> Any:
    """False where any lane is NaN."""
    return _llvm(builder, f"llvm.vector.reduce.and.v{WIDTH}i1", ir.IntType(1), builder.fcmp_ordered("<", left, right))


@_operation()
def at_least(builder: Any, value: Any, lowest: Any) -> Any:
    """A `value` of NaN stays NaN."""
    return if_less(builder, value, lowest, lowest, value)


@_operation()
def zero_if_nan(builder: Any, value: Any) -> Any:
    return builder.select(builder.fcmp_ordered("==", value, value), value, _FLOATS(0.0))


@_operation(result=types.float64)
def lane_sum(builder: Any, value: Any) -> Any:
    name = f"llvm.vector.reduce.fadd.v{WIDTH}f64"
    return _llvm(builder, name, ir.DoubleType(), ir.DoubleType()(-0.0), value, flags=("reassoc",))


@_operation()
def power_of_two(builder: Any, whole: Any) -> Any:
    """Of a whole number. Adding 2^52 leaves it in the lowest bits, from where it is shifted into the exponent."""
    bits = builder.bitcast(builder.fadd(whole, _FLOATS(2.0**_MANTISSA_BITS + _EXPONENT_BIAS)), _INTEGERS)
    return builder.bitcast(builder.shl(bits, _INTEGERS(_MANTISSA_BITS)), _FLOATS)


@_operation()
def binary_exponent(builder: Any, value: Any) -> Any:
    """`floor(log2(value))`, of a positive number."""
    biased = builder.lshr(builder.bitcast(value, _INTEGERS), _INTEGERS(_MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, _INTEGERS(_EXPONENT_BIAS)), _FLOATS)


@_operation()
def rounded(builder: Any, value: Any) -> Any:
    return _llvm(builder, f"llvm.rint.v{WIDTH}f64", _FLOATS, value)


@_operation()
def square_root(builder: Any, value: Any) -> Any:
    return _llvm(builder, f"llvm.sqrt.v{WIDTH}f64", _FLOATS, value)


@_intrinsic
def as_lanes(_: Any, array: Any) -> Any:
    """View contiguous numbers [..., WIDTH] as lanes [...]."""
    if not (isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"):
        return None
    viewed = types.Array(_LANES, array.ndim - 1, "C", aligned=False)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers, view = context.make_array(array)(context, builder, values[0]), context.make_array(viewed)
        view = view(context, builder)
        shape, strides = (unpack_tuple(builder, sizes)[:-1] for sizes in (numbers.shape, numbers.strides))
        data = builder.bitcast(numbers.data, view.data.type)
        context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=8 * WIDTH, meminfo=None)
        return view._getvalue()

    return viewed(array), lower


@_intrinsic
def lanes_from(_: Any, vector: Any, start: Any) -> Any:
    """`WIDTH` numbers of a contiguous vector from `start` on, and zeros beyond its end."""
    if not (isinstance(vector, types.Array) and (vector.dtype, vector.ndim, vector.layout) == (types.float64, 1, "C")):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = context.make_array(vector)(context, builder, values[0])
        address = builder.bitcast(builder.gep(numbers.data, [values[1]]), _FLOATS.as_pointer())
        left = _fill(builder, builder.sub(numbers.nitems, values[1]), _INTEGERS)
        inside = builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), left)
        name = f"llvm.masked.load.v{WIDTH}f64.p0"
        return _llvm(builder, name, _FLOATS, address, ir.IntType(32)(8), inside, _FLOATS(0.0))

    return _LANES(vector, types.intp), lower

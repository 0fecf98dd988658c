"""`Lanes`: a number type for numba that holds one value for each of 32 draws.

Kernels are written as if for a single draw. Arithmetic on Lanes becomes LLVM vector
instructions, so the draws are vectorised by construction. A float mixes freely with Lanes;
a comparison gives 1.0 or 0.0 in each lane; `where` takes the place of `if`.

In Python the same memory is a float array whose last axis has length WIDTH.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numpy.typing import NDArray

from simstudy.lmm.kernels.jit import allocating

# Several hardware vectors wide, so that the short loops over random effects cost little.
# Random numbers are dealt to draws in batches of this size: changing it changes p-values.
WIDTH = 32
CACHE_LINE = 64

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Lanes: TypeAlias = Any  # exists in compiled code only
LaneArray: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZERO, _ONE = (ir.Constant(_VECTOR, [value] * WIDTH) for value in (0.0, 1.0))
_SCALARS = (types.Float, types.Integer, types.Boolean)


class _LanesType(types.Type):
    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _SCALARS) else None

    def unify(self, _: Any, other: Any) -> Any:
        return self if isinstance(other, _SCALARS) else None


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    index = ir.IntType(32)
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_ZERO, number, index(0))
    return builder.shuffle_vector(first, _ZERO, ir.VectorType(index, WIDTH)(None))


for _scalar in _SCALARS:
    lower_cast(_scalar, _LanesType)(_broadcast)


def _define(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Teach numba to apply a Python function or operator to Lanes."""

    class Template(AbstractTemplate):
        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return _lanes(*[_lanes] * arity) if _lanes in arguments else None

    infer_global(function, types.Function(type("Template", (Template,), {"key": function})))
    lower_builtin(function, *[_LanesType] * arity)(
        lambda context, builder, signature, values: emit(builder, *values)
    )


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" allows fused multiply-adds and nothing else: NaN checks keep working.
    return lambda builder, *values: getattr(builder, name)(*values, flags=["contract"])


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        full_name = f"llvm.{name}.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        return builder.call(function, values)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), _ONE, _ZERO)


for _plain, _in_place, _name in [
    (operator.add, operator.iadd, "fadd"),
    (operator.sub, operator.isub, "fsub"),
    (operator.mul, operator.imul, "fmul"),
    (operator.truediv, operator.itruediv, "fdiv"),
]:
    _define(_plain, 2, _arithmetic(_name))
    _define(_in_place, 2, _arithmetic(_name))
_define(operator.neg, 1, _arithmetic("fneg"))
_define(operator.lt, 2, _comparison("<"))
_define(operator.gt, 2, _comparison(">"))
_define(abs, 1, _llvm_function("fabs"))
_define(math.sqrt, 1, _llvm_function("sqrt"))
_define(math.log, 1, _llvm_function("log"))
_define(math.copysign, 2, _llvm_function("copysign"))
_define(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def where(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("!=", values[0], _ZERO), *values[1:])

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def any_lane(_: Any, condition: Any) -> Any:
    """Whether a comparison holds for at least one draw."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", values[0], _ZERO), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes), emit


def _reinterpret(source_type: Any, view_type: Any) -> Any:
    """The signature and code of a view that gains or loses the last axis, that of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(source_type)(context, builder, values[0])
        view = context.make_array(view_type)(context, builder)
        shape = [*cgutils.unpack_tuple(builder, source.shape), cgutils.intp_t(WIDTH)]
        strides = [*cgutils.unpack_tuple(builder, source.strides), cgutils.intp_t(8)]
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=shape[: view_type.ndim],
            strides=strides[: view_type.ndim],
            itemsize=8 * WIDTH if view_type.dtype == _lanes else 8,
            meminfo=source.meminfo,
        )
        return impl_ret_borrowed(context, builder, view_type, view._getvalue())

    return view_type(source_type), emit


@intrinsic
def as_lanes(_: Any, floats: Any) -> Any:
    """View a C-ordered float array, whose last axis is WIDTH long, as an array of Lanes."""
    if floats.layout != "C" or floats.dtype != types.float64:
        return None
    return _reinterpret(floats, types.Array(_lanes, floats.ndim - 1, "C", aligned=False))


@intrinsic
def as_floats(_: Any, lanes: Any) -> Any:
    """View an array of Lanes as floats, to reach single draws."""
    return _reinterpret(lanes, types.Array(types.float64, lanes.ndim + 1, lanes.layout))


def empty_batches(count: int, length: int) -> Floats:
    """Room for `count` vectors of Lanes. Vector loads are slower across cache lines."""
    size = count * length * WIDTH
    memory = np.empty(size + CACHE_LINE // 8)
    start = -np.int64(memory.ctypes.data) % CACHE_LINE // 8
    return memory[start : start + size].reshape((count, length, WIDTH))


new_batches = allocating(empty_batches)


@allocating
def lane_matrix(rows: int, columns: int) -> LaneArray:
    """An uninitialised matrix of Lanes."""
    return as_lanes(new_batches(rows, columns))


@allocating
def lane_vector(length: int) -> LaneArray:
    """An uninitialised vector of Lanes."""
    return as_lanes(new_batches(1, length)[0])


def repeat_in_lanes(vector: Floats, count: int = 1) -> Floats:
    """`count` batches in which every draw holds the same vector."""
    batches = empty_batches(count, len(vector))
    batches[:] = vector[:, None]
    return batches

"""`Lanes`: a number type for numba that holds one value for each of several draws.

Kernels are written as if for a single draw. Arithmetic on Lanes becomes LLVM vector
instructions, so the draws are vectorised by construction. A float mixes freely with Lanes;
a comparison gives 1.0 or 0.0 in each lane; `where` takes the place of `if`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numpy.typing import NDArray


def _has_wide_vectors() -> bool:
    """On the CPU that numba compiles for, which NUMBA_CPU_FEATURES can change."""
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    try:
        return bool(config.ENABLE_AVX and binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on some platforms
        return False


# Four hardware vectors: enough to hide their latency, and few enough to stay in registers.
WIDTH = 32 if _has_wide_vectors() else 16
# Random numbers are dealt to this many draws at a time, on any CPU. Changing it changes p-values.
DEALT = 32

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Lanes: TypeAlias = Any  # exists in compiled code only
LaneArray: TypeAlias = Any

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZERO, _ONE = (ir.Constant(VECTOR, [value] * WIDTH) for value in (0.0, 1.0))
_SCALARS = (types.Float, types.Integer, types.Boolean)


class _LanesType(types.Type):
    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _SCALARS) else None

    def unify(self, _: Any, other: Any) -> Any:
        return self if isinstance(other, _SCALARS) else None


lanes_type = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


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
            return lanes_type(*[lanes_type] * arity) if lanes_type in arguments else None

    infer_global(function, types.Function(type("Template", (Template,), {"key": function})))
    lower_builtin(function, *[_LanesType] * arity)(
        lambda context, builder, signature, values: emit(builder, *values)
    )


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        signature = ir.FunctionType(kind, [kind] * len(values))
        full_name = f"llvm.{name}.v{WIDTH}f64" if kind == VECTOR else f"llvm.{name}.f64"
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
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """ab + c in one instruction. LLVM gets no leave to fuse on its own: it would choose
    differently in freshly compiled and in cached code, and the last bits would differ.
    """
    kind = lanes_type if lanes_type in (a, b, c) else types.float64

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _llvm_function("fmuladd")(builder, *values)

    return kind(kind, kind, kind), emit


@intrinsic
def where(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose lane by lane."""
    kind = lanes_type if lanes_type in (condition, if_true, if_false) else types.float64

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = _ZERO if kind == lanes_type else values[0].type(0)
        return builder.select(builder.fcmp_ordered("!=", values[0], zero), *values[1:])

    return kind(kind, kind, kind), emit


@intrinsic
def any_lane(_: Any, condition: Any) -> Any:
    """Whether a comparison holds for at least one draw."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", values[0], _ZERO), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes_type), emit

"""Memory for Lanes. In Python a batch of draws is a float array whose last axis is WIDTH long."""

import mmap
import threading
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, overload

from simstudy.lanes.jit import allocating
from simstudy.lanes.number import VECTOR, WIDTH, Floats, LaneArray, lanes_type

CACHE_LINE = 64
MOST_KEPT = 2**24  # bytes that `reused_batches` keeps for one purpose
SMALL = 2  # the most rows of a matrix that `local` keeps on the stack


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
            itemsize=8 * WIDTH if view_type.dtype == lanes_type else 8,
            meminfo=source.meminfo,
        )
        return impl_ret_borrowed(context, builder, view_type, view._getvalue())

    return view_type(source_type), emit


@intrinsic
def as_lanes(_: Any, floats: Any) -> Any:
    """View a C-ordered float array, whose last axis is WIDTH long, as an array of Lanes."""
    if floats.layout != "C" or floats.dtype != types.float64:
        return None
    return _reinterpret(floats, types.Array(lanes_type, floats.ndim - 1, "C", aligned=False))


@intrinsic
def as_vector(_: Any, floats: Any) -> Any:
    """A vector of floats as it is, and a batch as Lanes: one kernel then serves both."""
    if floats.ndim == 2:
        return (
            _reinterpret(floats, types.Array(lanes_type, 1, "C", aligned=False))
            if floats.layout == "C"
            else None
        )

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return impl_ret_borrowed(context, builder, floats, values[0])

    return floats(floats), emit


def as_vectors(floats: Floats) -> Any:
    """Each of several batches that lie side by side, as Lanes; or a vector of floats, as one."""
    raise NotImplementedError("it exists in compiled code only")


@overload(as_vectors, strict=False)
def _as_vectors(floats: Any) -> Any:
    if floats.ndim == 1:
        return lambda floats: floats.reshape((1, len(floats)))
    return lambda floats: as_lanes(floats.reshape((len(floats), -1, WIDTH))).T


@intrinsic
def as_floats(_: Any, lanes: Any) -> Any:
    """View an array of Lanes as floats, to reach single draws."""
    return _reinterpret(lanes, types.Array(types.float64, lanes.ndim + 1, lanes.layout))


@intrinsic
def local(_: Any, spare: Any, size: Any) -> Any:
    """A working vector or square matrix: on the stack if it is small, or else in `spare`.

    Stores cost four times what multiplications do, and LLVM can keep a stack array in registers.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, length = context.make_array(spare)(context, builder, values[0]), values[1]
        view = context.make_array(spare)(context, builder)
        stack = cgutils.alloca_once(builder, VECTOR, size=SMALL**spare.ndim)
        small = builder.icmp_signed("<=", length, length.type(SMALL))
        itemsize = cgutils.intp_t(8 * WIDTH)
        context.populate_array(
            view,
            data=builder.select(small, stack, source.data),
            shape=[length] * spare.ndim,
            strides=[builder.mul(length, itemsize), itemsize][-spare.ndim :],
            itemsize=itemsize,
            meminfo=None,
        )
        return view._getvalue()

    return spare(spare, types.intp), emit


@intrinsic
def prefetch(_: Any, lanes: Any, place: Any) -> Any:
    """Start bringing an entry of a vector of Lanes into the cache."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = builder.gep(
            context.make_array(lanes)(context, builder, values[0]).data, [values[1]]
        )
        start, flag = builder.bitcast(entry, cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, 8 * WIDTH, CACHE_LINE):  # to read, into the second level, as data
            builder.call(function, [builder.gep(start, [flag(offset)]), flag(0), flag(2), flag(1)])

    return types.void(lanes, types.intp), emit


def empty_batches(count: int, length: int) -> Floats:
    """Memory for `count` vectors of Lanes. Vector loads are slower across cache lines."""
    size = count * length * WIDTH
    memory = np.empty(size + CACHE_LINE // 8)
    bytes_to_next_line = -np.int64(memory.ctypes.data) % CACHE_LINE
    start = bytes_to_next_line // 8
    return memory[start : start + size].reshape((count, length, WIDTH))


def reused_batches(purpose: str, count: int, length: int) -> Floats:
    """The same memory for a thread's every call: fresh pages would double a test's time."""
    size = count * length
    memory = getattr(_kept, purpose, None)
    if memory is None or len(memory) < size:
        memory = empty_batches(1, size)[0]
        setattr(_kept, purpose, memory if memory.nbytes < MOST_KEPT else None)
    return memory[:size].reshape(count, length, WIDTH)


_kept = threading.local()
_aligned_batches = allocating(empty_batches)
_madvise = types.ExternalFunction("madvise", types.intc(types.intp, types.intp, types.intc))
_MADV_HUGEPAGE = getattr(mmap, "MADV_HUGEPAGE", 0)  # Linux only
_HUGE_PAGE = 2**21


@allocating
def new_batches(count: Any, length: Any) -> Floats:
    """Ask for huge pages, as numpy does and numba does not: faults can double a test's time."""
    batches = _aligned_batches(count, length)
    if _MADV_HUGEPAGE and batches.nbytes > 2 * _HUGE_PAGE:
        start = np.int64(batches.ctypes.data)
        _madvise(start + -start % _HUGE_PAGE, batches.nbytes - _HUGE_PAGE, _MADV_HUGEPAGE)
    return batches


@allocating
def lane_matrix(rows: Any, columns: Any) -> LaneArray:
    """An uninitialised matrix of Lanes."""
    # numba would compile the callee again for each constant that it is given.
    return as_lanes(new_batches(np.int64(rows), np.int64(columns)))


@allocating
def lane_vector(length: int) -> LaneArray:
    """An uninitialised vector of Lanes."""
    return lane_matrix(np.int64(1), np.int64(length))[0]


def repeat_in_lanes(vector: Floats, count: int = 1) -> Floats:
    """`count` batches in which every draw holds the same vector."""
    batch = vector.repeat(WIDTH).reshape(1, len(vector), WIDTH)
    return batch if count == 1 else batch.repeat(count, axis=0)

"""The decorators for compiled loops, the array types that they work on, and some aids to speed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from monitor.compiler import compile_lazily

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Bools = NDArray[np.bool_]

_FLOATS_IN_A_LINE = 8
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba. There is no fast-math, so any batching gives the same bits."""
    return cast(_Function, compile_lazily(function, is_lean=False))


def lean_kernel(function: _Function) -> _Function:
    """For hot code that allocates nothing. Calls and reference counts would outweigh its sums."""
    return cast(_Function, compile_lazily(function, is_lean=True))


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = builder.inttoptr(arguments[0], cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(hint, [pointer, word(1), word(3), word(1)])  # To write, soon, as data.

    return numba.void(numba.intp), generate


@lean_kernel
def prefetch(row: Floats, start: int, end: int) -> None:
    """Have the processor fetch these columns while it works on something else."""
    for column in range(start, end, _FLOATS_IN_A_LINE):
        _prefetch(row.ctypes.data + 8 * column)


@intrinsic  # type: ignore[untyped-decorator]
def _trailing_zeros(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return numba.int64(numba.int64), generate


@lean_kernel
def lowest_bit(bits: int) -> int:
    """Its place. A loop over the set bits has fewer branches to guess than one over all."""
    return int(_trailing_zeros(bits)) & 63  # Which tells the compiler that it is not negative.


@lean_kernel
def unsigned(index: int) -> int:
    """An index that cannot be negative spares every look-up its test for that."""
    return np.uintp(index)  # type: ignore[return-value]

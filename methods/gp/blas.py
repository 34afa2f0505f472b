"""SciPy's BLAS and LAPACK, for compiled code to call in place on parts of matrices.

The surrogates work on many small blocks. With SciPy's and numba's own wrappers, which copy such blocks,
the runs of the published grid take an eighth longer.

A factor is the lower triangle of a column-major matrix. Any other matrix may be stored by rows or by columns, and may
be a block of a larger one, as long as one of its two axes is contiguous. Fortran would write past the end of an
array whose shape is wrong, so each function checks its shapes first.
"""

import math
import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from sweep.base.compiling import compiled
from sweep.contracts import Floats
from sweep.errors import SweepError

# A BLAS has integers of 32 or of 64 bits. Each is passed by its address, and with the low bytes first, either kind
# reads the same number there from one of 64 bits. A status starts at 0, since only its low half may be written.
if sys.byteorder != "little":
    raise SweepError("the methods with a Gaussian process need a little-endian processor, such as x86-64 or ARM64")

# Fortran reads a flag from the first byte of its argument, so a number with that letter in each byte will do.
_LEFT, _RIGHT, _PLAIN, _TURNED = (ord(letter) * 0x01010101 for letter in "LRNT")
_LOWER, _NOT_UNIT = _LEFT, _PLAIN
_SMALLEST_BLOCK = 16


def _routine(library: str, name: str) -> Any:
    """Make a compiled function that calls a Fortran routine with a tuple of numbers and arrays.

    A column-major matrix stands for two of Fortran's arguments: its address, and the distance between its columns.
    The routine is linked by name, because numba cannot cache code that holds an address.
    """
    symbol = f"trajsweep_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        addresses = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, given[0]), strict=True):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                addresses.append(array.data)
                if kind.ndim == 1:
                    continue
                rows, stride = builder.extract_value(array.shape, 0), builder.extract_value(array.strides, 1)
                # The stride of a single column may be anything, but Fortran still checks it.
                value = builder.sdiv(stride, array.itemsize)
                for least in (rows, rows.type(1)):
                    value = builder.select(builder.icmp_signed("<", value, least), least, value)
            number = value if isinstance(kind, types.Float) else builder.sext(value, ir.IntType(64))
            addresses.append(cgutils.alloca_once_value(builder, number))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        function = cgutils.get_or_insert_function(builder.module, shape, symbol)
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t) for address in addresses])
        return context.get_dummy_value()

    return intrinsic(lambda typing, arguments: (types.void(arguments), generate))


_dcopy, _dgemm, _dsymm, _dsyrk = (_routine("blas", name) for name in ("dcopy", "dgemm", "dsymm", "dsyrk"))
_dtrmm, _dtrsm, _dtrsv = (_routine("blas", name) for name in ("dtrmm", "dtrsm", "dtrsv"))
_dpotrf, _dlauum = (_routine("lapack", name) for name in ("dpotrf", "dlauum"))


@compiled("void(b1)")
def _require(shapes_agree: bool) -> None:
    if not shapes_agree:
        raise ValueError("the shapes of these matrices do not agree")


@compiled("b1(f8[:, :])")
def _is_by_columns(matrix: Floats) -> bool:
    if matrix.strides[0] == matrix.itemsize or len(matrix) == 1 or not matrix.size:
        return True
    if matrix.strides[1] == matrix.itemsize or matrix.shape[1] == 1:
        return False
    raise ValueError("neither the rows nor the columns of a matrix are contiguous")


@compiled("void(f8[:, :], i8)")
def _require_square(lower: Floats, size: int) -> None:
    _require(lower.shape == (size, size) and _is_by_columns(lower))


@compiled("void(f8[:, :], f8[:, :], f8[:, :], f8, f8)")
def add_product(out: Floats, first: Floats, second: Floats, scale: float, keep: float) -> None:
    """Set out = keep * out + scale * first @ second. With `keep` at 0, `out` need not hold numbers."""
    _require(first.shape[1] == len(second) and out.shape == (len(first), second.shape[1]))
    if not _is_by_columns(out):
        out, first, second = out.T, second.T, first.T
    a, turn_a = (first, _PLAIN) if _is_by_columns(first) else (first.T, _TURNED)
    b, turn_b = (second, _PLAIN) if _is_by_columns(second) else (second.T, _TURNED)
    _dgemm((turn_a, turn_b, out.shape[0], out.shape[1], len(second), scale, a, b, keep, out))


@compiled("void(f8[:, :], f8[:, :])")
def subtract_square(lower: Floats, rows: Floats) -> None:
    """Subtract rows @ rows' from the lower triangle of a column-major matrix."""
    _require_square(lower, len(rows))
    a, turn = (rows, _PLAIN) if _is_by_columns(rows) else (rows.T, _TURNED)
    _dsyrk((_LOWER, turn, len(lower), rows.shape[1], -1.0, a, 1.0, lower))


@compiled("void(f8[:, :], f8[:, :])")
def multiply_triangle(factor: Floats, right: Floats) -> None:
    """Set right = factor @ right."""
    _require_square(factor, len(right))
    b, side, turn = (right, _LEFT, _PLAIN) if _is_by_columns(right) else (right.T, _RIGHT, _TURNED)
    _dtrmm((side, _LOWER, turn, _NOT_UNIT, b.shape[0], b.shape[1], 1.0, factor, b))


@compiled("void(f8[:, :], f8[:, :], b1)")
def solve_triangle(factor: Floats, right: Floats, transposed: bool) -> None:
    """Set right = factor^-1 @ right, or factor'^-1 @ right if `transposed`."""
    _require_square(factor, len(right))
    b, side = (right, _LEFT) if _is_by_columns(right) else (right.T, _RIGHT)
    turn = _TURNED if transposed == (side == _LEFT) else _PLAIN
    _dtrsm((side, _LOWER, turn, _NOT_UNIT, b.shape[0], b.shape[1], 1.0, factor, b))


@compiled("f8[::1](f8[:, :], f8[:])")
def solve_vector(factor: Floats, right: Floats) -> Floats:
    """Give (factor @ factor')^-1 @ right, for one vector. That is twice as fast as solving for a matrix."""
    _require_square(factor, len(right))
    solved = right.copy()
    for turn in (_PLAIN, _TURNED):
        _dtrsv((_LOWER, turn, _NOT_UNIT, len(solved), factor, solved, 1))
    return solved


@compiled("f8(f8[:, :], f8)")
def factorise(lower: Floats, diagonal: float) -> float:
    """Replace the lower triangle of a column-major matrix by the Cholesky factor of that matrix + diagonal * I.

    Give half the logarithm of the determinant of that sum.
    """
    _require_square(lower, len(lower))
    failed_at = np.zeros(1, np.int64)
    for i in range(len(lower)):
        lower[i, i] += diagonal
    _dpotrf((_LOWER, len(lower), lower, failed_at))
    if failed_at[0]:
        raise np.linalg.LinAlgError("a covariance matrix is not positive definite")
    total = 0.0
    for i in range(len(lower)):
        total += math.log(lower[i, i])
    return total


@compiled("void(f8[:, :])", fastmath=True, error_model="numpy")
def invert(factor: Floats) -> None:
    """Replace a Cholesky factor by the lower triangle of the inverse of the matrix that it factors.

    The triangle is inverted in small blocks, which are then joined in pairs. OpenBLAS's dtrtri takes twice as long.
    """
    _require_square(factor, len(factor))
    size = len(factor)
    for start in range(0, size, _SMALLEST_BLOCK):
        end = min(start + _SMALLEST_BLOCK, size)
        for i in range(start, end):
            factor[i, i] = pivot = 1.0 / factor[i, i]
            for j in range(start, i):
                total = 0.0
                for k in range(j, i):
                    total += factor[i, k] * factor[k, j]
                factor[i, j] = -pivot * total
    width = _SMALLEST_BLOCK
    while width < size:
        for start in range(0, size - width, 2 * width):
            top, bottom = slice(start, start + width), slice(start + width, start + 2 * width)
            below = factor[bottom, top]
            _dtrmm((_RIGHT, _LOWER, _PLAIN, _NOT_UNIT, len(below), width, 1.0, factor[top, top], below))
            _dtrmm((_LEFT, _LOWER, _PLAIN, _NOT_UNIT, len(below), width, -1.0, factor[bottom, bottom], below))
        width *= 2
    status = np.zeros(1, np.int64)
    _dlauum((_LOWER, size, factor, status))


@compiled("void(f8[:, :])")
def mirror(lower: Floats) -> None:
    """Copy the lower triangle of a square matrix onto its upper one."""
    _require(len(lower) == lower.shape[1])
    for j in range(len(lower)):
        for i in range(j + 1, len(lower)):
            lower[j, i] = lower[i, j]


@compiled("void(f8[:, :], f8[:, :])")
def copy_triangle(lower: Floats, out: Floats) -> None:
    """Copy the lower triangle of a column-major matrix into the top left corner of another."""
    _require_square(lower, len(lower))
    _require(min(out.shape) >= len(lower) and _is_by_columns(out))
    for j in range(len(lower)):
        _dcopy((len(lower) - j, lower[j:, j], 1, out[j:, j], 1))


@compiled("f8[:, :](f8[:, :], f8[:, ::1])")
def rows_times_symmetric(lower: Floats, rows: Floats) -> Floats:
    """Give rows @ S, where S is the symmetric matrix that has this lower triangle."""
    _require_square(lower, rows.shape[1])
    out = np.empty_like(rows)
    _dsymm((_LEFT, _LOWER, len(lower), len(rows), 1.0, lower, rows.T, 0.0, out.T))
    return out


@compiled("void(f8[:, ::1])")
def clear_above(transposed: Floats) -> None:
    """Set to zero what lies above the diagonal of a column-major matrix, given its transpose."""
    _require(len(transposed) == transposed.shape[1])
    for j in range(len(transposed)):
        column = transposed[j]
        for i in range(j):
            column[i] = 0.0

"""The compiled calls to BLAS and LAPACK against NumPy, in every layout that they accept."""

import itertools
import runpy
import subprocess
import sys

import numpy as np
import pytest
from support import require
from sweep.methods.gp import blas
from threadpoolctl import threadpool_info

import sweep

SHAPES = [(1, 1, 1), (1, 4, 3), (5, 1, 3), (5, 4, 1), (37, 20, 6)]


def layouts(matrix):
    """Copies by rows and by columns, both whole and as a block of a larger matrix whose other values are NaN."""
    for order, margin in itertools.product("CF", (0, 2)):
        block = np.full(np.add(matrix.shape, margin), np.nan, order=order)[margin:, margin:]
        block[:] = matrix
        yield block


def covariance(size):
    root = np.random.default_rng(size).random((size, size))
    return root @ root.T + np.eye(size)


def as_factor(lower):
    """Whatever lies above the diagonal must never be read."""
    return np.asfortranarray(np.where(np.tri(len(lower), dtype=bool), lower, np.nan))


@pytest.mark.parametrize(("rows", "inner", "columns"), SHAPES)
def test_products(rows, inner, columns):
    rng = np.random.default_rng(0)
    first, second, start = rng.random((rows, inner)), rng.random((inner, columns)), rng.random((rows, columns))
    for left, right in itertools.product(layouts(first), layouts(second)):
        for out in layouts(start):
            blas.add_product(out, left, right, 2.0, 0.5)
            np.testing.assert_allclose(out, 0.5 * start + 2 * first @ second)
    for left in layouts(first):
        blas.subtract_square(lower := as_factor(covariance(rows)), left)
        np.testing.assert_allclose(lower, as_factor(covariance(rows) - first @ first.T))


@pytest.mark.parametrize(("size", "_", "columns"), SHAPES)
def test_triangles(size, _, columns):
    exact, right = np.linalg.cholesky(covariance(size)), np.random.default_rng(1).random((size, columns))
    factor = as_factor(covariance(size) - 0.25 * np.eye(size))
    assert blas.factorise(factor, 0.25) == pytest.approx(0.5 * np.linalg.slogdet(covariance(size))[1])
    np.testing.assert_allclose(factor, as_factor(exact))
    for out in layouts(right):
        blas.multiply_triangle(factor, out)
        np.testing.assert_allclose(out, exact @ right)
    for transposed in (False, True):
        for out in layouts(right):
            blas.solve_triangle(factor, out, transposed)
            np.testing.assert_allclose(out, np.linalg.solve(exact.T if transposed else exact, right))
    np.testing.assert_allclose(blas.solve_vector(factor, right[:, 0]), np.linalg.solve(covariance(size), right[:, 0]))
    blas.invert(factor)
    blas.mirror(factor)
    np.testing.assert_allclose(factor, np.linalg.inv(covariance(size)), atol=1e-12)


def test_what_fortran_cannot_take_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        blas.multiply_triangle(np.eye(3, order="F"), np.ones((6, 6))[::2, ::2])
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        blas.factorise(np.ones((3, 3), order="F"), -0.5)


@pytest.mark.parametrize(
    ("name", "shapes", "more"),
    [
        ("add_product", [(2, 3), (2, 4), (5, 3)], (1.0, 0.0)),
        ("add_product", [(3, 3), (2, 4), (4, 3)], (1.0, 0.0)),
        ("subtract_square", [(3, 3), (4, 2)], ()),
        ("multiply_triangle", [(3, 3), (4, 2)], ()),
        ("solve_triangle", [(3, 4), (3, 2)], (False,)),
        ("solve_vector", [(3, 3), (4,)], ()),
        ("factorise", [(4, 3)], (0.0,)),
        ("invert", [(4, 3)], ()),
        ("mirror", [(4, 3)], ()),
        ("copy_triangle", [(4, 4), (3, 3)], ()),
        ("rows_times_symmetric", [(3, 3), (1, 4)], ()),
        ("clear_above", [(4, 1)], ()),
    ],
)
def test_shapes_that_do_not_agree_are_refused(name, shapes, more):
    with pytest.raises(ValueError, match="shapes"):
        getattr(blas, name)(*(np.ones(shape, order="F") for shape in shapes), *more)


# NumPy's wheels bring an OpenBLAS whose integers have 64 bits, while SciPy's has 32.
ON_THE_WIDE_BLAS = """
import ctypes, sys, numba.extending, pytest, scipy.linalg
wide, used = ctypes.CDLL(sys.argv[1]), []
def address(module, name):
    used.append(name)
    return ctypes.cast(wide[f"scipy_{name}_64_"], ctypes.c_void_p).value
numba.extending.get_cython_function_address = address
sys.exit(pytest.main([sys.argv[2], "-k", "not integers"]) or "dpotrf" not in used)
"""


def test_a_blas_with_integers_of_64_bits_gives_the_same():
    libraries = [one["filepath"] for one in threadpool_info() if "scipy_openblas64_" in one["filepath"]]
    require(libraries, "needs the OpenBLAS of NumPy's wheels")
    done = subprocess.run([sys.executable, "-Pc", ON_THE_WIDE_BLAS, libraries[0], __file__], capture_output=True)
    assert done.returncode == 0, done.stdout.decode() + done.stderr.decode()


def test_a_processor_that_orders_the_bytes_of_integers_otherwise_is_refused(monkeypatch):
    monkeypatch.setattr(sys, "byteorder", "big")
    with pytest.raises(sweep.SweepError, match="little-endian"):
        runpy.run_path(blas.__file__)

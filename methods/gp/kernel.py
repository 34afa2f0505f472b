"""The product Matérn 5/2 kernel and its gradient, compiled.

Symmetric matrices are Fortran-ordered and hold only their lower triangle, which is all that LAPACK reads.
"""

import math

import numpy as np
from numba import njit

from sweep.contracts import Floats, Ints

_FAST = {"cache": True, "nogil": True, "fastmath": True, "error_model": "numpy"}


@njit(inline="always", **_FAST)
def _decay(distance: float) -> float:
    """exp(-distance) to 1e-12, in a form that vectorises, as calls to libm do not."""
    x = min(distance, 256.0) * (-1.0 / 1024.0)
    value = 1.0
    for term in range(11, 0, -1):
        value = 1.0 + value * (x * (1.0 / term))
    for _ in range(10):
        value *= value
    return value if distance < 256.0 else 0.0


@njit(inline="always", **_FAST)
def _fill_row(point: Floats, others: Floats, start: int, row: Floats, distance: Floats) -> None:
    """Correlations of a scaled point (d,) with the scaled points others[:, start:]."""
    for j in range(row.size):
        row[j] = 1.0
        distance[j] = 0.0
    for axis in range(point.size):
        here, there = point[axis], others[axis, start:]
        for j in range(row.size):
            gap = abs(here - there[j])
            row[j] *= 1.0 + gap + gap * gap * (1.0 / 3.0)
            distance[j] += gap
    for j in range(row.size):
        value = row[j] * _decay(distance[j])
        # Denormal numbers would slow the factorisation down many times.
        row[j] = value if value > 1e-30 else 0.0


@njit("f8[:, ::1](f8[:, ::1], f8[:, ::1])", **_FAST)
def _cross(first: Floats, second: Floats) -> Floats:
    out = np.empty((first.shape[1], second.shape[1]))
    distance = np.empty(second.shape[1])
    for i in range(first.shape[1]):
        _fill_row(first[:, i], second, 0, out[i], distance)
    return out


@njit("f8[:, ::1](f8[:, ::1])", **_FAST)
def _triangle(scaled: Floats) -> Floats:
    n = scaled.shape[1]
    out, distance = np.zeros((n, n)), np.empty(n)
    for i in range(n):
        _fill_row(scaled[:, i], scaled, i, out[i, i:], distance)
    return out


@njit("f8[::1](f8[:, ::1], f8[:, ::1])", **_FAST)
def _length_gradient(weighted: Floats, scaled: Floats) -> Floats:
    gradient = np.zeros(scaled.shape[0])
    for i in range(scaled.shape[1]):
        row = weighted[i, i:]
        for axis in range(scaled.shape[0]):
            here, there, total = scaled[axis, i], scaled[axis, i:], 0.0
            for j in range(row.size):
                gap = abs(here - there[j])
                total += row[j] * gap * gap * (1.0 + gap) / (3.0 + gap * (3.0 + gap))
            gradient[axis] += total
    return gradient


@njit("void(f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8)", **_FAST)
def _weigh(matrix: Floats, inverse: Floats, left: Floats, right: Floats, share: float) -> None:
    for i in range(left.size):
        row, inverse_row, lefts, rights = matrix[i, i:], inverse[i, i:], left[i:], right[i:]
        half_left, half_right = 0.5 * left[i], 0.5 * right[i]
        for j in range(row.size):
            row[j] *= half_left * rights[j] + half_right * lefts[j] - share * inverse_row[j]


@njit("f8(f8[:, ::1], i8[::1], f8)", **_FAST)
def _scale_across_seeds(matrix: Floats, seeds: Ints, factor: float) -> float:
    total = 0.0
    for i in range(seeds.size):
        row, others, seed = matrix[i, i:], seeds[i:], seeds[i]
        for j in range(row.size):
            differs = others[j] != seed
            total += row[j] if differs else 0.0
            row[j] *= factor if differs else 1.0
    return total


@njit("f8[:, ::1](f8[:, :], f8[:])", **_FAST)
def _scaled(points: Floats, length_scales: Floats) -> Floats:
    out = np.empty((points.shape[1], points.shape[0]))
    for axis in range(points.shape[1]):
        for i in range(points.shape[0]):
            out[axis, i] = points[i, axis] * (math.sqrt(5.0) / length_scales[axis])
    return out


def correlation(first: Floats, second: Floats, length_scales: Floats) -> Floats:
    """(n, d) and (m, d) points -> (n, m) correlations."""
    return _cross(_scaled(first, length_scales), _scaled(second, length_scales))


def lower_correlation(points: Floats, length_scales: Floats) -> Floats:
    """The lower triangle of the correlations among (n, d) points."""
    return _triangle(_scaled(points, length_scales)).T


def scale_across_seeds(matrix: Floats, seeds: Ints, factor: float) -> float:
    """Multiply, in place, the entries whose two seeds differ. Returns their sum before that."""
    return _scale_across_seeds(matrix.T, seeds, factor)


def weigh(matrix: Floats, inverse: Floats, left: Floats, right: Floats, share: float = 1.0) -> None:
    """Multiply a matrix, in place, by sym(left right') - share * inverse, as likelihood gradients need."""
    _weigh(matrix.T, inverse.T, left, right, share)


def length_gradient(weighted: Floats, points: Floats, length_scales: Floats) -> Floats:
    """The gradient in log(length_scales), given the matrix that `weigh` left."""
    return _length_gradient(weighted.T, _scaled(points, length_scales))

"""The built-in discrepancies. Arrays of observations are (time, output), with NaN where there is none."""

import numpy as np

from ...contracts import Floats

FOR_COUNTS = ("sqrt", "log", "poisson")  # These need observations of zero or more.


def smallest_unit(values: Floats) -> Floats:
    """(time, output): one, or the output's smallest observation other than zero where that is less."""
    sizes = np.abs(np.nan_to_num(values))
    return np.broadcast_to(np.where(sizes > 0, sizes, 1.0).min(axis=0, initial=1.0), values.shape)


def weighting(discrepancy: str, values: Floats, weights: list[float] | None) -> Floats:
    """(time, output) factors on the residuals, whose mean size or root mean square is the discrepancy."""
    factors, sizes, seen = np.ones_like(values) * (weights or 1.0), np.abs(np.nan_to_num(values)), np.isfinite(values)
    if discrepancy == "relative":
        return factors * seen.sum() / np.where(sizes > 0, sizes, smallest_unit(values))
    if discrepancy == "scaled":
        size = np.sqrt((sizes**2).sum(axis=0) / seen.sum(axis=0).clip(min=1))
        return np.sqrt(factors) / np.where(size > 0, size, 1.0)
    return np.sqrt(factors) if discrepancy in ("rmse", *FOR_COUNTS) else factors


def residuals(discrepancy: str, simulated: Floats, observed: Floats, unit: Floats) -> Floats:
    """The residual at each observation o of a simulated value s, where u is `unit`.

    It is sqrt(s) - sqrt(o) for "sqrt", ln(s + u) - ln(o + u) for "log", and s - o for those that are not for counts.
    For "poisson" it is the root of the deviance 2 (o ln(o / s) - o + s). For counts, a negative s counts as zero,
    and in the deviance of a positive o, s counts as at least u / 2, which keeps it finite.
    """
    if discrepancy not in FOR_COUNTS:
        return simulated - observed
    simulated = np.where(np.isfinite(simulated), np.maximum(simulated, 0), np.nan)
    if discrepancy == "sqrt":
        return np.sqrt(simulated) - np.sqrt(observed)
    if discrepancy == "log":
        return np.log(simulated + unit) - np.log(observed + unit)
    floored, positive = np.maximum(simulated, unit / 2), np.where(observed > 0, observed, 1.0)
    halves = np.where(observed > 0, positive * np.log(positive / floored) - positive + floored, simulated)
    return np.sqrt(2 * np.maximum(halves, 0))


def slopes(discrepancy: str, values: Floats) -> Floats:
    """(time, output): how much a residual grows with the simulated value, over one unit above the observation."""
    if discrepancy not in FOR_COUNTS:
        return np.ones_like(values)
    observed, unit = np.nan_to_num(values), smallest_unit(values)
    return residuals(discrepancy, observed + unit, observed, unit) / unit

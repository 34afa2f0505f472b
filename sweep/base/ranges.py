"""One side of the search box, which is also its parameter's prior."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .distributions import TAIL, score_table
from .distributions import Floats as Floats

FENCE = 5  # How far a figure follows a prior past its quartiles, in units of the distance between them.


def normal_on_scale(mean: float, sd: float, scale: str) -> tuple[float, float]:
    """Give the centre and the width, on its scale, of the normal or lognormal distribution with this mean and sd."""
    if scale == "linear":
        return mean, sd
    variance = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


@dataclass(frozen=True)
class Range:
    """One side of the search box, in the model's own units, with its prior. By default that is uniform on its scale.

    With `mean` and `sd` the prior is normal, or lognormal on a log scale. With `distribution` it is one of SciPy's.
    Both are cut off at the ends. Searches and samplers share the prior's quantile function `from_unit`, its
    distribution function `to_unit` and its density `log_prior`.

    Parameters
    ----------
    low, high
        The ends, which are both included.
    scale
        ``"linear"``, or ``"log"`` to give each factor of ten the same room.
    integer
        Whether only whole numbers are searched.
    mean, sd
        Of a normal or lognormal prior.
    step
        For whole numbers on a linear scale: only `low`, `low + step` and so on up to `high` are searched.
    choices
        The values that the model may get. The side itself is then their index, a whole number from 0.
    element
        The side's place in an array that the model gets as one parameter. Such a side is named like `rates[0]`.
    distribution, arguments
        The name of a continuous distribution in `scipy.stats`, and its arguments by name. The ends must be finite
        values that it can give. `scale` then sets only the axis of figures.

    Examples
    --------
    >>> round(float(sweep.Range(1, 100, scale="log").from_unit(np.array(0.5))), 6)
    10.0
    """

    low: float
    high: float
    scale: Literal["linear", "log"] = "linear"
    integer: bool = False
    mean: float | None = None
    sd: float | None = None
    step: int | None = None
    choices: list[Any] | None = field(default=None, hash=False)  # A list, to equal what a store's JSON gives back.
    element: int | None = None
    distribution: str | None = None
    arguments: dict[str, float] | None = field(default=None, hash=False)

    def value_of(self, number: float) -> Any:
        """Turn a stored number into what the model gets: a choice, an int or a float."""
        if self.choices is not None:
            return self.choices[int(number)]
        return int(number) if self.integer else float(number)

    def holds(self, values: Floats) -> NDArray[np.bool_]:
        """Tell for each value whether a search of this side could have proposed it."""
        values = np.asarray(values, dtype=float)
        inside = (self.low <= values) & (values <= self.high)
        if not self.integer:
            return np.asarray(inside)
        return np.asarray(inside & ((np.where(inside, values, self.low) - self.low) % self._spacing == 0))

    @property
    def _spacing(self) -> int:
        """The distance between neighbouring values, which is zero unless they are whole numbers."""
        return (self.step or 1) * self.integer

    def _whole(self, values: Floats, rounding: Any) -> Floats:
        if self.step is None:
            return np.asarray(rounding(values))
        return np.asarray(self.low + self.step * rounding((values - self.low) / self.step))

    # Every prior is uniform or normal on some scale: that of the values, their logarithms or their normal scores.

    @property
    def normal(self) -> tuple[float, float] | None:
        """The prior's centre and width on its scale, or None if it is uniform there."""
        if self.distribution:
            return 0.0, 1.0
        return None if self.mean is None or self.sd is None else normal_on_scale(self.mean, self.sd, self.scale)

    @property
    def _shift(self) -> float:
        """How far the middle of the stretch that a whole number owns lies above that number.

        Under a uniform prior it owns the stretch up to the next one. Under any other it owns what rounds to it.
        """
        return 0.0 if self.normal else self._spacing / 2

    @property
    def _reach(self) -> tuple[float, float]:
        return self.low - self._spacing / 2, self.high + self._spacing / 2

    @property
    def _table(self) -> tuple[Floats, Floats]:
        return score_table(self.distribution, tuple((self.arguments or {}).items()), *self._reach)

    def _on_scale(self, values: Any) -> Any:
        if self.distribution:
            return np.interp(values, *self._table)
        return np.log(values + self._shift) if self.scale == "log" else values

    def _off_scale(self, places: Any) -> Any:
        if self.distribution:
            values, scores = self._table
            return np.interp(places, scores, values)
        return np.exp(places) - self._shift if self.scale == "log" else places

    @property
    def _ends(self) -> Floats:
        return self._table[1][[0, -1]] if self.distribution else np.asarray(self._on_scale(np.array(self._reach)))

    def scaled(self, values: Floats) -> Floats:
        """Place values from 0 to 1, evenly on the prior's scale. Emulators and their samplers work on these places."""
        low, high = self._ends
        return np.asarray((self._on_scale(values) - low) / (high - low))

    def unscaled(self, scaled: Floats, whole: bool = True) -> Floats:
        """Give the values at the places that `scaled` gives. Whole numbers are rounded, unless `whole` is false."""
        low, high = self._ends
        values = self._off_scale(low + (high - low) * scaled)
        return np.asarray(self._whole(values, np.rint).clip(self.low, self.high) if self.integer and whole else values)

    def log_prior(self, scaled: Floats) -> Floats:
        """Give the logarithm of the prior's density over the places that `scaled` gives, up to a constant."""
        (low, high), (centre, width) = self._ends, self.normal or (0.0, math.inf)
        return np.asarray(-0.5 * ((low + (high - low) * scaled - centre) / width) ** 2)

    def from_unit(self, unit: Floats) -> Floats:
        """Give the prior's quantiles. Stored runs depend on every digit of them."""
        if self.normal:
            from scipy.special import ndtr, ndtri

            (centre, width), (low, high) = self.normal, self._ends
            first, last = ndtr((self._ends - centre) / width)
            scaled = (centre + width * ndtri(first + (last - first) * unit) - low) / (high - low)
            return np.asarray(self.unscaled(np.clip(scaled, 0, 1)).clip(self.low, self.high))
        top = self.high + self._spacing
        values = self.low * (top / self.low) ** unit if self.scale == "log" else self.low + (top - self.low) * unit
        return np.clip(self._whole(values, np.floor) if self.integer else values, self.low, self.high)

    def to_unit(self, values: Floats) -> Floats:
        """Give the share of the prior below values. A whole number gets the middle of the share that it owns."""
        if not self.integer:
            return self._share_below(values)
        return (self._share_below(values - self._spacing / 2) + self._share_below(values + self._spacing / 2)) / 2

    def _share_below(self, values: Floats) -> Floats:
        """Give the prior's distribution function, before whole numbers are rounded."""
        (first, last), here = self._ends, self._on_scale(values)
        if self.normal:
            from scipy.special import ndtr

            centre, width = self.normal
            first, last, here = (ndtr((place - centre) / width) for place in (first, last, here))
        return np.asarray(np.clip((here - first) / (last - first), 0, 1))

    def is_cut_at(self, end: Literal["lower", "upper"]) -> bool:
        """Tell whether an end can be widened. Where a distribution ends or fades out by itself, it cannot."""
        if not self.distribution:
            return True
        from scipy.special import ndtr

        below, above = ndtr(self._ends * [1, -1])
        return bool((below if end == "lower" else above) > 2 * TAIL * (1 - below - above))

    def axis(self, *shown: Floats) -> "Range":
        """Give the range that a figure should span: the bulk of the prior, and that of any values which it shows."""
        if not self.distribution:
            return self
        first, lower, upper, last = self.from_unit(np.array([0.001, 0.25, 0.75, 0.999]))
        if self.scale == "linear":  # A heavy tail would squeeze all the rest into a line.
            fence = FENCE * max(upper - lower, self._spacing)
            first, last = max(first, lower - fence), min(last, upper + fence)
        ends = np.concatenate([[first, last], *(np.quantile(one, [0.01, 0.99], method="nearest") for one in shown)])
        return Range(float(ends.min()), float(ends.max()), self.scale, self.integer)

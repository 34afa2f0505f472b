"""A forecast that allows for the model being wrong.

On logs, the models' quantiles are averaged with those of a statistical trend, and lean on the other places. One number
from 0 to 1, the doubt, says how far all that goes. It is learnt from the errors of earlier dates, so where the model
is right the ensemble comes to follow it.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..contracts import Floats
from .blend_scale import BlendScale
from .scores import MEDIAN, weighted_interval_score
from .series import Observed
from .trend import trends

# At full doubt: the trend's weight, the share of a model's growth that is replaced by that of all places, and the
# share of the places' latest common error that is taken to go on.
TREND_SHARE, BORROWED, LASTING_ERROR = 0.5, 0.6, 0.25
DOUBTS = np.linspace(0, 1, 5)
FIRST_ODDS = 3.0  # The log odds of full doubt against none, before any error is known.
LEARNING_RATE = 2.0
FEW_PLACES = 4  # What so many other places have in common counts half.
UNITS_AHEAD = 4  # The unit of time is this part of the forecast's length, unless the data's periods are longer.


class Round(NamedTuple):
    """One output's forecasts from one date, for the places that `data` names.

    `ends` is (place, period), and `models` is (model, place, period, level). Both are NaN where there is no forecast.
    """

    data: Mapping[str, Observed]
    ends: Floats
    models: Floats
    never_falls: bool


class _Blend:
    """One round on the scale for averaging, where arrays are (..., place, period, level)."""

    def __init__(self, given: Round, weights: Floats) -> None:
        self.given, data = given, list(given.data.values())
        ahead = given.ends - np.array([[one.known] for one in data])
        unit = max(np.nanmedian(ahead[:, 0]), np.nanmedian(np.nanmax(ahead, axis=1)) / UNITS_AHEAD)
        self.scales = [BlendScale(*pair, unit, given.never_falls) for pair in zip(data, given.ends, strict=True)]
        self.ahead = np.array([one.ahead for one in self.scales])
        trend = trends([one.past for one in self.scales], self.ahead)
        self.trend = np.array([one.of_trend(own) for one, own in zip(self.scales, trend, strict=True)])
        self.models = self.scaled(given.models)
        weights = weights[:, None, None, None] * np.isfinite(self.models)
        self.model = np.nansum(weights * self.models, axis=0) / weights.sum(axis=0)
        growth = self.model[..., MEDIAN] - np.array([[one.past.values[-1]] for one in self.scales])
        self.pooling = (len(data) - 1) / (len(data) - 1 + FEW_PLACES)
        self.to_common = self.pooling * (np.nanmean(growth, axis=0) - growth)[..., None]
        self.candidates = np.array(list(map(self.at, DOUBTS)))

    def scaled(self, values: Floats) -> Floats:
        return np.stack([one.of(values[..., place, :, :]) for place, one in enumerate(self.scales)], axis=-3)

    def unscaled(self, quantiles: Floats) -> Floats:
        return np.array([one.back(quantiles[i], self.given.models[:, i]) for i, one in enumerate(self.scales)])

    def at(self, doubt: float) -> Floats:
        share = doubt * TREND_SHARE
        return np.asarray((1 - share) * (self.model + doubt * BORROWED * self.to_common) + share * self.trend)

    def outcomes(self, later: Mapping[str, Observed]) -> Floats:
        """Give what later data say of the forecast periods (place, period), with NaN where they say nothing yet."""
        none = Observed(np.empty(0), np.empty(0))
        values = [later.get(place, none).at(ends) for place, ends in zip(self.given.data, self.given.ends, strict=True)]
        return np.where(np.isfinite(self.model[..., 0]), self.scaled(np.array(values)[..., None])[..., 0], np.nan)

    def evidence(self, candidates: Floats, outcomes: Floats) -> Floats:
        """Give the log of each candidate's score, times the number of places that it rests on.

        The error that the places have in common is taken out first. It is a single draw, and would lead the ensemble
        to trust a model most at the end of a long rise, just before the turn.
        """
        is_known = np.isfinite(outcomes) & np.isfinite(candidates[..., 0]).all(axis=0)
        common = np.nanmedian(np.where(is_known, outcomes - candidates[..., MEDIAN], np.nan), axis=1)
        shifted = (candidates + self.pooling * common[:, None, :, None])[:, is_known]
        totals = [weighted_interval_score(one.T, outcomes[is_known]).sum() for one in shifted]
        return np.asarray(np.log(np.array(totals) + 1e-9) * is_known.sum() / outcomes.shape[1])

    def common_error(self, doubt: float, outcomes: Floats) -> float:
        """Give the places' median error for each unit of time ahead."""
        errors = (outcomes - self.at(doubt)[..., MEDIAN]) / np.maximum(self.ahead, 1)
        return float(self.pooling * np.nan_to_num(np.nanmedian(errors)))


def ensembles(rounds: Sequence[Round]) -> Iterator[tuple[Floats, Floats]]:
    """Yield the ensemble and the trend (place, period, level) of each round, from it and the rounds before it alone."""
    earlier, doubt = list[_Blend](), 1.0
    for given in rounds:
        made = np.full((2, *given.models.shape[1:]), np.nan)
        # Data that end in a bound show no trend, so there the ensemble is the models' mean.
        has_level = np.array([one.has_level for one in given.data.values()], dtype=bool)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Of the gaps' NaN.
            made[0, ~has_level] = np.nanmean(given.models[:, ~has_level], axis=0)
        is_there = np.isfinite(given.ends[:, 0]) & has_level
        if periods := np.isfinite(given.ends[is_there]).any(axis=0).sum():
            # The arrays are cut to this round's own forecasts, so that not even a sum's rounding depends on others.
            data = {place: one for (place, one), kept in zip(given.data.items(), is_there, strict=True) if kept}
            own = Round(data, given.ends[is_there, :periods], given.models[:, is_there, :periods], given.never_falls)
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Of the gaps' NaN.
                blend, doubt, made[0, is_there, :periods] = _next(own, earlier, doubt)
                made[1, is_there, :periods] = blend.unscaled(blend.trend)
            earlier.append(blend)
        yield made[0], made[1]


def _next(given: Round, earlier: Sequence[_Blend], last_doubt: float) -> tuple[_Blend, float, Floats]:
    """Give a round's blend, its doubt and its ensemble."""
    of_doubts, of_models, error = np.zeros(len(DOUBTS)), np.zeros(len(given.models)), 0.0
    for blend in earlier:
        outcomes = blend.outcomes(given.data)
        of_doubts += blend.evidence(blend.candidates, outcomes)
        if len(given.models) > 1:  # Models are often wrong in different ways, so none is dropped in haste.
            of_models += blend.evidence(blend.models, outcomes) / np.sqrt(len(blend.scales))
        if blend is earlier[-1]:
            error = blend.common_error(last_doubt, outcomes)
    doubt = float(softmax(FIRST_ODDS * DOUBTS - LEARNING_RATE * of_doubts) @ DOUBTS)
    blend = _Blend(given, softmax(-of_models) + 1e-9)
    return (
        blend,
        doubt,
        blend.unscaled(blend.at(doubt) + doubt * LASTING_ERROR * error * np.sqrt(blend.ahead)[..., None]),
    )


def alone(data: Observed, ends: Floats, quantiles: Floats, never_falls: bool) -> Floats:
    """Give the ensemble (period, level) of one fit, which has no other place or earlier date to learn from."""
    return np.asarray(next(ensembles([Round({"": data}, ends[None], quantiles[None, None], never_falls)]))[0][0])

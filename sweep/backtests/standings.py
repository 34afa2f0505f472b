"""How a backtest's forecasters score on one output, each beside the others on the very same forecasts."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from ..contracts import Floats
from ..forecasts.scores import LEVELS, MEDIAN
from ..plan.origins import BASELINE

SCORES = ("wis", "log_wis")
PARTS = ("width", "too_high", "too_low")
LEAST_SHARE = 0.5  # A model that made less of the forecasts than this would leave too few to rank the others on.


def scores_of(forecasts: xr.Dataset) -> xr.Dataset:
    """Score each forecast of a backtest's dataset. A score is NaN where there is no forecast, or no data for it.

    The weighted interval score has three parts: the `width` of the intervals, and the penalties for being `too_high`
    and `too_low`. `log_wis` is taken on log(1 + value).
    """
    quantiles, observed, level = forecasts.quantiles, forecasts.observed, forecasts["quantile"]

    def wis(quantiles: xr.DataArray, observed: xr.DataArray) -> xr.DataArray:
        return 2 * (((observed < quantiles) - level) * (quantiles - observed)).mean("quantile", skipna=False)

    total, median = wis(quantiles, observed), quantiles.isel(quantile=MEDIAN, drop=True)
    width = wis(quantiles, median).where(total.notnull())
    scores = {
        "wis": total,
        "log_wis": wis(np.log1p(quantiles.clip(min=0)), np.log1p(observed.where(observed >= 0))),
        "width": width,
        "too_high": (total - width) * (observed < median),
        "too_low": (total - width) * (observed > median),
    }
    for name, tail in (("inside_50", 0.25), ("inside_90", 0.05)):
        low, high = (quantiles.sel(quantile=one, method="nearest", drop=True) for one in (tail, 1 - tail))
        scores[name] = ((low <= observed) & (observed <= high)).where(total.notnull())
    return xr.Dataset(scores).transpose("forecaster", ...)


class Ratio(NamedTuple):
    """One total score over another, with its 95% interval. The ends are NaN if there are too few dates for one."""

    value: float
    low: float
    high: float


def ratio_of(ours: Floats, theirs: Floats, overlap: int) -> Ratio:
    """Compare two forecasters' scores (place, origin), which are zero where they are not compared.

    One date's places share their luck, and so do one place's dates, above all the `overlap` neighbours that forecast
    the same days. So the variance of the ratio's logarithm is the sum of two jackknives: one leaves out each place,
    and the other each stretch of dates. Satterthwaite's rule gives its degrees of freedom.
    """
    is_used = ours + theirs > 0
    both = np.array([ours, theirs])[:, is_used.any(axis=1)]
    dates = np.flatnonzero(is_used.any(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(np.divide(*both.sum(axis=(1, 2))))
        if len(dates) < 2 or (count := min(len(dates), int(np.ptp(dates) + 1) // overlap)) < 2:
            return Ratio(value, np.nan, np.nan)
        by_dates = np.array([both[:, :, own].sum(axis=(1, 2)) for own in np.array_split(dates, count)])
        groups = [one for one in (by_dates, both.sum(axis=2).T) if len(one) > 1]
        variances = np.array([(len(one) - 1) * np.log(np.divide(*(one.sum(axis=0) - one).T)).var() for one in groups])
        freedom = variances.sum() ** 2 / (variances**2 / [len(one) - 1 for one in groups]).sum()
        factor = np.exp(stdtrit(freedom, 0.975) * np.sqrt(variances.sum())) if variances.sum() else 1.0
    return Ratio(value, float(value / factor), float(value * factor))


class Standings:
    """The forecasters of one output, ranked by `score` on the forecasts that they all made.

    Parameters
    ----------
    forecasts
        A backtest's dataset, for one output.
    teams
        The forecasters that are other teams. One that lacks any of those forecasts is only compared with the leader.
    """

    def __init__(self, forecasts: xr.Dataset, teams: list[str], score: str) -> None:
        self.forecasts, self.scores = forecasts, scores_of(forecasts)
        made = self.scores.wis.notnull()
        counts = made.sum(made.dims[1:]).to_series()
        ranked = [name for name, n in counts.items() if name not in teams and n >= LEAST_SHARE * counts[BASELINE]]
        self.shared = made.sel(forecaster=ranked).all("forecaster")
        ranked += [name for name in teams if (made.sel(forecaster=name) >= self.shared).all()]
        self.count, self.left_out = int(self.shared.sum()), int(counts[BASELINE] - self.shared.sum())
        self.kinds = [
            one for one in SCORES if (self.scores[one].sel(forecaster=BASELINE).notnull() >= self.shared).all()
        ]
        self.score = score if score in self.kinds else SCORES[0]
        self.ranked = sorted(ranked, key=lambda name: float(self._of(name, self.score, self.shared).sum()))
        self.others = [name for name, count in counts.items() if name not in ranked and count]

    @cached_property
    def _overlap(self) -> int:
        """How many dates in a row forecast the same period."""
        ends = self.forecasts.end.values[self.shared.values.any(axis=(1, 2)).argmax()]
        return int(np.unique(ends[pd.notna(ends)], return_counts=True)[1].max(initial=1))

    def _of(self, name: str, score: str, cells: xr.DataArray) -> xr.DataArray:
        return self.scores[score].sel(forecaster=name, drop=True).where(cells)

    def cells_of(self, name: str, rival: str) -> xr.DataArray:
        """Give the forecasts on which two forecasters are compared."""
        if name in self.ranked and rival in self.ranked:
            return self.shared
        return self.scores.wis.sel(forecaster=[name, rival]).notnull().all("forecaster")

    def ratio(self, name: str, rival: str, score: str, cells: xr.DataArray | None = None) -> Ratio:
        cells = self.cells_of(name, rival) if cells is None else cells
        ours, theirs = (self._of(one, score, cells).sum("horizon").values for one in (name, rival))
        return ratio_of(ours, theirs, self._overlap)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each ranked forecaster, best first."""
        rows = []
        for name in self.ranked:
            row: dict[str, object] = {"forecaster": name}
            for score in self.kinds:
                titles = f"relative_{score}", f"{score}_low", f"{score}_high"
                row |= zip(titles, self.ratio(name, BASELINE, score), strict=True)
            means = ("inside_50", "inside_90", "wis", *PARTS)
            rows.append(row | {one: float(self._of(name, one, self.shared).mean()) for one in means})
        return pd.DataFrame(rows)

    @cached_property
    def against_leader(self) -> pd.DataFrame:
        """A row for each other forecaster: the leader's score over its score, on the forecasts that they share."""
        leader, rows = self.ranked[0], []
        for name in [*self.ranked[1:], *self.others]:
            row: dict[str, object] = {"rival": name, "forecasts": int(self.cells_of(leader, name).sum())}
            for score in self.kinds:
                row |= zip(
                    (f"{score}_ratio", f"{score}_low", f"{score}_high"), self.ratio(leader, name, score), strict=True
                )
            rows += [row] if row["forecasts"] else []
        return pd.DataFrame(rows)

    def by(self, dimension: str, score: str | None = None) -> pd.DataFrame:
        """Give the ranked forecasters' scores over the baseline's, with a row for each horizon, origin or place."""
        scores = self.scores[score or self.score].sel(forecaster=self.ranked).where(self.shared)
        totals = scores.sum([one for one in self.shared.dims if one != dimension], min_count=1).to_pandas().T
        return totals.div(totals[BASELINE].where(totals[BASELINE] > 0), axis=0).dropna()

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """The share of the observations inside each central band, with a row for each band's nominal share."""
        quantiles, observed = (
            self.forecasts.quantiles.sel(forecaster=self.ranked).values,
            self.forecasts.observed.values,
        )
        quantiles, observed = quantiles[:, self.shared.values], observed[self.shared.values][:, None]
        is_inside = (quantiles[..., :MEDIAN] <= observed) & (observed <= quantiles[..., :MEDIAN:-1])
        return pd.DataFrame(is_inside.mean(axis=1).T, 1 - 2 * LEVELS[:MEDIAN], self.ranked)

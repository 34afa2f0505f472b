"""Posterior draws in the model's own units, and the table of their intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from ..base.posterior import NoiseEstimate
from ..contracts import Floats, Range

LEVELS = {"5%": 0.05, "50%": 0.5, "95%": 0.95}
MAX_CHOICES = 12  # The likeliest of one parameter's choices that get a row.
ABOUT_CHOICES = "A choice has a row of its own, whose mean is its probability."


def label_of(side: Range, number: float) -> str:
    """Write a parameter's stored value for people. A choice is written as itself, and not as its index."""
    value = side.value_of(number)
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def choice_shares(side: Range, indexes: Floats) -> Floats:
    """Give the share of the draws that each of a side's choices has."""
    return np.bincount(indexes.astype(int).ravel(), minlength=len(side.choices or ())) / indexes.size


def interval_table(box: Mapping[str, Range], draws: Floats, with_convergence: bool = False) -> pd.DataFrame:
    """Summarise draws (chains, draws, dimensions) in a row for each parameter, or for each of its choices.

    Choices have no order, so they have no quantiles. With `with_convergence` the table also has R-hat and the bulk
    effective sample size.
    """
    rows = []
    for column, (name, side) in enumerate(box.items()):
        values = draws[..., column]
        checks = _convergence(values) if with_convergence else {}
        if side.choices is None:
            quantiles = dict(zip(LEVELS, np.quantile(values, list(LEVELS.values())), strict=True))
            rows.append({"parameter": name, "mean": values.mean(), "sd": values.std(), **quantiles, **checks})
            continue
        shares, blanks = choice_shares(side, values), dict.fromkeys(["sd", *LEVELS], np.nan)
        for index in np.argsort(-shares, kind="stable")[:MAX_CHOICES]:
            rows.append({"parameter": f"{name} = {side.choices[index]}", "mean": shares[index], **blanks, **checks})
    return pd.DataFrame(rows)


def _convergence(chains: Floats) -> dict[str, Any]:
    from arviz_stats.base import array_stats

    with np.errstate(invalid="ignore", divide="ignore"):  # A parameter with few values may be constant in a chain.
        r_hat = float(array_stats.rhat(chains)) if np.ptp(chains) else 1.0
        return {"r_hat": r_hat, "ess": round(float(array_stats.ess(chains, method="bulk")))}


def noise_table(sizes: Sequence[NoiseEstimate]) -> pd.DataFrame:
    """Give a row for each output whose size of observation noise was estimated, with its 90% interval."""
    return pd.DataFrame(list(map(astuple, sizes)), columns=["output", "noise", "noise_size", "5%", "95%"])

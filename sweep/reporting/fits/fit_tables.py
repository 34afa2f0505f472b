"""The tables of a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...fits.fit import Fit
from ...inference.draws import Draws
from ...inference.intervals import interval_table
from ...store.dataset import free_name
from .fit_words import output_name, verdict_of


def miss_table(fit: Fit) -> pd.DataFrame:
    """Give a row for each observed output, with its miss beside the size of its data and beside its noise."""
    rows = [
        {
            "output": output_name(one.name),
            "observations": one.observations,
            "size of data": one.size,
            "miss of closest": one.miss,
            "share of size": one.share if one.size else np.nan,
            "miss of mean curve": one.mean_miss,
            "noise": one.noise,
        }
        for one in fit.misses
    ]
    return pd.DataFrame(rows)


def overview_table(fits: Sequence[Fit]) -> pd.DataFrame:
    """Give a row for each fit, with its verdict and the figures of its worst output."""
    rows = []
    for fit in fits:
        worst = miss_table(fit).iloc[fit.misses.index(fit.worst)].drop("observations")
        rows.append({"problem": fit.ledger.problem, "verdict": verdict_of(fit).word, **worst})
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def best_table(fit: Fit) -> pd.DataFrame:
    """Give the closest matches, with the very values that the model got."""
    matches = fit.matches
    columns = {
        name: [side.value_of(number) for number in numbers]
        for (name, side), numbers in zip(fit.box.items(), matches.parameters.T, strict=True)
    }
    own = {"discrepancy": matches.discrepancies, "seed": matches.seeds}
    return pd.DataFrame({**{free_name(name, fit.box): values for name, values in own.items()}, **columns})


def posterior_table(fit: Fit, learnt: Draws) -> pd.DataFrame:
    """Give each parameter's intervals beside those of its prior."""
    table = interval_table(fit.box, learnt.parameters)
    for title, level in (("prior 5%", 0.05), ("prior 95%", 0.95)):
        ends = {name: float(side.from_unit(np.array(level))) for name, side in fit.box.items()}
        table[title] = table.parameter.map(ends)
    return table[["parameter", "5%", "50%", "95%", "prior 5%", "prior 95%", "mean", "sd"]]


def residual_table(fit: Fit) -> pd.DataFrame:
    """Give a row for each observation, with the closest simulation and any predictive band."""
    target, order = fit.target, np.argsort(fit.target.readings.outputs, kind="stable")
    own = target.readings[order]
    steps, outputs, observed = own.steps, own.outputs, own.values
    best = fit.best.trajectories[0, steps, outputs]
    columns = {
        "output": [output_name(target.outputs[one]) for one in outputs],
        "time": (target.time_axis if target.dates is None else np.array(target.dates))[steps],
        "observed": observed,
        **own.details,
        "closest": best,
        "residual": observed - own.censored(best),
    }
    band = {} if fit.band is None else dict(zip(["5%", "50%", "95%"], fit.band[:, steps, outputs], strict=True))
    return pd.DataFrame(columns | band)

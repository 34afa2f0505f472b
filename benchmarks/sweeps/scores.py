"""Scores of how widely a run's matches lie, for ablation.toml."""

import numpy as np
import xarray as xr


def cells(run: xr.Dataset) -> float:
    """Count, in hundreds, the cells of a 40 by 40 grid over the SIR's box in which the run has a match below 15."""
    matches = run.parameters.values[run.discrepancy.values < 15]
    return len(np.unique(np.floor(40 * (matches - [0.2, 0.1]) / 0.3), axis=0)) / 100


def lesser_mode(run: xr.Dataset) -> float:
    """Give the share of the budget that matched in whichever mode of `two-modes` has fewer matches."""
    north, south = run.parameters.values[run.discrepancy.values < 40.3].T
    return min((north > south).sum(), (north < south).sum()) / run.sizes["evaluation"]


cells.higher_is_better = lesser_mode.higher_is_better = True
lesser_mode.bounds = (0, 0.5)

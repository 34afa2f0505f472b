"""Judge the claims of Fadikar and others, on the store of sweeps/study.toml.

Each claim is a family of differences that it says are positive. They are worked out from the methods' means and again
from their medians, over runs in which each of the grid's 36 settings has the same weight. The intervals of a family
hold together, by the largest standardised error in a bootstrap of whole repeats.
"""

import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import sweep

from .common import PUBLISHED, Bench, Rows, content_of, measure, signed

KEYS = ["initial_points", "replicates", "batch", "grid_size"]
RIVALS, BUDGETS, LEVELS = PUBLISHED[1:], [300, 500, 700], [15, 20, 25, 30]
CELLS = [(b, t, f"budget {BUDGETS[b]}, < {LEVELS[t]}") for b, t in np.ndindex(len(BUDGETS), len(LEVELS))]
BOUND = 0.03  # A difference that is known to be smaller than this is too small to matter.
CHOOSING = 72  # A pilot of the first repeats chose each method's best setting, so only the later ones score it.
RESAMPLES = 2000

Summaries = dict[str, np.ndarray]  # By method: (resample, budget, threshold). Resample 0 is the data itself.
Contrasts = dict[str, np.ndarray]  # By label: (resample,).


class Target:
    """The runs on one of the study's targets, summed up by the mean or by the median."""

    def __init__(self, store: Path, problem: str) -> None:
        runs = sweep.open(store, problem=problem)
        self.scores = sweep.measure(runs)[["proportion", "rauc"]].compute()
        self.runs = pd.DataFrame({name: runs[name].values for name in ["method", "repeat", *KEYS]})
        self.repeats = int(self.runs.repeat.max())
        drawn = np.random.default_rng(1).multinomial(self.repeats, np.full(self.repeats, 1 / self.repeats), RESAMPLES)
        self._times_drawn = np.vstack([np.ones(self.repeats), drawn])

    def summaries(self, by: str, metric: str = "proportion", among: pd.Series | None = None) -> Summaries:
        found = {}
        for method, runs in (self.runs if among is None else self.runs[among]).groupby("method"):
            alike = runs.groupby(KEYS).repeat.transform("size").to_numpy()
            weights = self._times_drawn[:, runs.repeat - 1] / alike
            weights /= weights.sum(axis=1, keepdims=True)
            values = self.scores[metric].values[runs.index].reshape(len(runs), -1)
            summed = weights @ values if by == "mean" else np.column_stack([_medians(x, weights) for x in values.T])
            found[str(method)] = summed.reshape(-1, len(BUDGETS), len(LEVELS))
        return found

    def best_settings(self) -> pd.DataFrame:
        """Give the settings that the study's file fixed beforehand as each method's best."""
        grids = content_of("sweeps/study.toml")["problem"][0]["grid"]
        return pd.DataFrame([grid for grid in grids if isinstance(grid["method"], str)])[["method", *KEYS]]

    def at_best(self) -> pd.Series:
        """Tell which runs have their method's best setting, in the repeats that did not choose it."""
        is_best = self.runs.merge(self.best_settings(), how="left", indicator=True)["_merge"] == "both"
        return is_best & (self.runs.repeat > CHOOSING)


def _medians(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    return values[order][(weights[:, order].cumsum(axis=1) < 0.5).sum(axis=1)]


def leads(scores: Summaries) -> Contrasts:
    return {
        f"aCRN less {rival}, {label}": (scores["aCRN"] - scores[rival])[:, b, t]
        for rival in RIVALS
        for b, t, label in CELLS
    }


def growth(scores: Summaries) -> Contrasts:
    return {
        f"lead over {rival} at 700 less that at 300, < {level}": lead[:, -1, t] - lead[:, 0, t]
        for rival in RIVALS
        for lead in [scores["aCRN"] - scores[rival]]
        for t, level in enumerate(LEVELS)
    }


def crossing(scores: Summaries) -> Contrasts:
    return {
        f"{first} less {second}, {label}": (scores[first] - scores[second])[:, b, t]
        for rival in ("aHet", "fHet")
        for b, t, label in CELLS
        for first, second in [("fgCRN", rival) if b == 0 else (rival, "fgCRN")]
    }


def strictness(scores: Summaries) -> Contrasts:
    typical = np.mean(list(scores.values()), axis=0)  # As a share, because all proportions shrink with the threshold.
    return {
        f"relative lead over {rival} at < 15 less that at < 30": lead[:, -1, 0] - lead[:, -1, -1]
        for rival in RIVALS
        for lead in [(scores["aCRN"] - scores[rival]) / typical]
    }


def designs(target: Target, by: str) -> Contrasts:
    sizes = target.runs.initial_points * target.runs.replicates
    small, large = (target.summaries(by, among=sizes == size) for size in (50, 200))
    return {f"{name}, 50 less 200 initial simulations": (small[name] - large[name]).mean(axis=(1, 2)) for name in small}


def pairs(scores: Summaries) -> Contrasts:
    last = {name: values[:, -1].mean(axis=1) for name, values in scores.items()}
    ranked = sorted(last, key=lambda name: -last[name][0])
    return {f"{a} less {b}, budget 700": last[a] - last[b] for a, b in itertools.combinations(ranked, 2)}


def intervals(contrasts: Contrasts) -> pd.DataFrame:
    found, *resampled = np.column_stack(list(contrasts.values()))
    errors = np.std(resampled, axis=0).clip(min=1e-12)
    half = np.quantile((np.abs(resampled - found) / errors).max(axis=1), 0.95) * errors
    return pd.DataFrame({"value": found, "low": found - half, "high": found + half}, index=list(contrasts))


def judge(contrasts: Contrasts, says_alike: bool) -> list[str]:
    """Give the verdict, the counts for, open and against, and the least favourable comparison with its interval."""
    found = intervals(contrasts)
    is_small = (found.low > -BOUND) & (found.high < BOUND)
    if says_alike:
        supporting, opposing, order = is_small, ~is_small & ((found.low > 0) | (found.high < 0)), -found.value.abs()
    else:
        supporting, opposing, order = found.low > 0, found.high < 0, found.value
    is_open = ~supporting & ~opposing
    verdict = "cannot tell" if (is_open & ~is_small).any() else f"open within {BOUND}" if is_open.any() else "holds"
    worst = order[opposing if opposing.any() else is_open if is_open.any() else supporting].idxmin()
    counts = f"{supporting.sum()} / {is_open.sum()} / {opposing.sum()}"
    return [f"**{'does not hold' if opposing.any() else verdict}**", counts, f"{worst}: {signed(*found.loc[worst])}"]


@cache
def targets_of(bench: Bench) -> dict[str, Target]:
    store = bench.run("sweeps/study.toml")
    return {name: Target(store, name) for name in ("main", "fast", "faint")}


def families_of(bench: Bench, by: str) -> dict[str, Contrasts]:
    main, fast, faint = targets_of(bench).values()
    usual, tuned = main.summaries(by), main.summaries(by, among=main.at_best())
    return {
        "1. aCRN has the highest proportion, at every threshold and budget": leads(usual),
        "2. aCRN has the highest rAUC, at every threshold and budget": leads(main.summaries(by, "rauc")),
        "3. aCRN's lead grows with the budget": growth(usual),
        "4. fgCRN beats both het methods at 300, and loses to them at 500 and 700": crossing(usual),
        "5a. With each method at its best settings, aCRN still leads": leads(tuned),
        "5b. It leads most at strict thresholds": strictness(tuned),
        "6. Smaller initial designs do better, for every method": designs(main, by),
        "7a. aCRN also leads on `fast`": leads(fast.summaries(by)),
        "7b. On `faint` the methods cannot be told apart": pairs(faint.summaries(by)),
    }


@measure("study.md")
def claims(bench: Bench) -> Rows:
    rows = [["Claim", "By the mean", "For / open / against", "Least favourable (95% interval)", "By the median"]]
    medians = families_of(bench, "median")
    for claim, means in families_of(bench, "mean").items():
        says_alike = claim.startswith("7b")
        rows.append([claim, *judge(means, says_alike), judge(medians[claim], says_alike)[0].strip("*")])
    return rows


@measure("study.md")
def levels(bench: Bench) -> Rows:
    rows = [["Target", "Threshold", *PUBLISHED]]
    for (name, target), t in itertools.product(targets_of(bench).items(), (0, -1)):
        means, medians = target.summaries("mean"), target.summaries("median")
        cells = [f"{means[method][0, -1, t]:.3f} ({medians[method][0, -1, t]:.3f})" for method in PUBLISHED]
        rows.append([f"`{name}`", f"< {LEVELS[t]}", *cells])
    return rows

"""What a race saves against fixed repeats, and how often it is wrong.

The savings are found by drawing whole repeats, with replacement, from those of the study in which all five methods ran.
The fixed design is the smallest that reaches a right verdict as often as the race does. It gets the narrower intervals
of a single look, and the same margin. The errors are counted on made-up methods whose true means are equal.
"""

from pathlib import Path

import numpy as np
from scipy import stats

import sweep
from sweep.compare.metric import LOWER, Metric
from sweep.compare.race import ALPHA, Race, Verdict
from sweep.compare.search_metrics import BEST, PROPORTION
from sweep.plan.grid_sampling import sampled_cells
from sweep.sweepfile.schema import RaceTable

from .common import PUBLISHED, Bench, Rows, measure

RULE, TRIALS = RaceTable(max=400, margin=0.02), 1000
GRID = {"batch": [10, 20, 30], "grid_size": [100, 200, 300], "initial_points": [5, 10], "replicates": [10, 20]}


def raced(scores: np.ndarray, rule: RaceTable = RULE, metric: Metric = PROPORTION) -> Race:
    race = Race(rule, [str(i) for i in range(scores.shape[1])], metric)
    while race.verdict is Verdict.OPEN:
        race.look(scores[: race.next_look, race.is_in])
    return race


def whole_repeats(store: Path, problem: str) -> np.ndarray:
    """Give the (repeats, methods) scores of the sampled settings, without the extra runs at the best ones."""
    runs = sweep.measure(store, problem=problem).proportion.sel(budget=700).mean("threshold").to_dataframe()
    cells = sampled_cells(tuple(map(len, GRID.values())), 2, runs.repeat.max(), 1)
    places = np.column_stack([runs[key].map(values.index) for key, values in GRID.items()])
    runs = runs[(cells[runs.repeat - 1] == places[:, None]).all(axis=2).any(axis=1)]
    by_repeat = runs.groupby(["repeat", "method"]).proportion
    return by_repeat.mean()[by_repeat.size() == 2].unstack()[PUBLISHED].dropna().to_numpy()


def is_right(leaders: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Tell whether (..., methods) leaders have the best among them, and none that is behind it by the margin."""
    return leaders[..., means.argmax()] & ~(leaders & (means <= means.max() - RULE.margin)).any(axis=-1)


def fixed_powers(draws: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Give the share of right verdicts with 2, 3 and so on fixed repeats. `draws` is (trial, repeat, method)."""
    n, pairs, right = np.arange(2, draws.shape[1] + 1)[:, None, None], len(means) * (len(means) - 1) / 2, []
    multipliers = stats.t.isf(ALPHA / 2 / pairs, n - 1)
    for scores in draws:
        differences = scores[:, :, None] - scores[:, None]
        lead, square = differences.cumsum(axis=0)[1:] / n, (differences**2).cumsum(axis=0)[1:] / n
        upper = lead + multipliers * np.sqrt((square - lead**2).clip(min=0) / (n - 1))
        leaders = ~(upper < 0).any(axis=2)
        is_decided = ((upper < RULE.margin) | ~(leaders[:, :, None] & leaders[:, None])).all(axis=(1, 2))
        right.append(is_decided & is_right(leaders, means))
    return np.mean(right, axis=0)


@measure("verdicts.md")
def savings(bench: Bench) -> Rows:
    store = bench.run("sweeps/study.toml")
    rows = [["Target", "Right verdicts", "Wrong verdicts", "Runs of a race", "Runs of a fixed design", "Ratio"]]
    for problem in ("main", "fast", "faint"):
        scores = whole_repeats(store, problem)
        draws = scores[np.random.default_rng(1).integers(len(scores), size=(TRIALS, RULE.max))]
        races, means = [raced(one) for one in draws], scores.mean(axis=0)
        decided = np.array([race.verdict is Verdict.DECIDED for race in races])
        right = decided & is_right(np.array([race.is_in for race in races]), means)
        power = min(right.mean(), 0.99)  # A thousand trials cannot tell higher powers apart.
        repeats = 2 + np.argmax(fixed_powers(draws, means) >= power)
        spent, fixed = 2 * np.mean([race.wanted.sum() for race in races]), 2 * len(means) * repeats
        shares = f"{right.mean():.1%}", f"{(decided & ~right).mean():.1%}"
        against = [f"{fixed:,}", f"{spent / fixed:.2f}"] if power else ["", ""]  # Any design has a power of nothing.
        rows.append([f"`{problem}`", *shares, f"{spent:,.0f}", *against])
        print(problem, len(scores), "repeats, means", means.round(3), flush=True)
    return rows


@measure("verdicts.md")
def false_wins(_: Bench) -> Rows:
    rows, rng = [["Scores", "Of each method", "Races that put any method ahead of another"]], np.random.default_rng(2)

    def add_row(kind: str, each: list[str], draws: np.ndarray, metric: Metric) -> None:
        wrong = [(raced(one, RaceTable(max=RULE.max, margin=0), metric).bounds() < 0).any() for one in draws]
        rows.append([kind, ", ".join(each), f"{np.mean(wrong):.1%}"])

    for stalls in map(np.array, ([0, 0], [0.25, 0.25], [0.25] * 5, [0.02, 0], [0.1, 0], [0.3, 0.1, 0])):
        shape = TRIALS, RULE.max, len(stalls)
        draws = rng.normal(0.45 / (1 - stalls), 0.03, shape) * (rng.random(shape) >= stalls)
        add_row("Shares, with runs that stall at 0", [f"{share:.0%}" for share in stalls], draws, PROPORTION)
    for spreads in map(np.array, ([1, 1], [1.5] * 5, [1, 0.1], [1.5, 0.1], [2, 0.1])):
        draws = rng.lognormal(-(spreads**2) / 2, spreads, (TRIALS, RULE.max, len(spreads)))
        add_row("Lognormal losses, with a log-sd", [f"{spread:g}" for spread in spreads], draws, BEST)
    for spreads in map(np.array, ([1, 0.1], [1.5, 0.5])):
        draws = rng.lognormal(-(spreads**2) / 2, spreads, (TRIALS, RULE.max, len(spreads))) - 1
        add_row("The same less 1, so with no bound", [f"{x:g}" for x in spreads], draws, Metric("own", "", LOWER))
    return rows

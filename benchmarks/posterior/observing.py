"""Kinds of observation beside exact posteriors, the warning of late reports, and unseen outputs beside smoothers.

python benchmarks/posterior/observing.py {kinds,late,walk,flu,seasons} [--repeats 20] [--first 0]
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats
from tasks import Task, fit, flu, in_box

from sweep.contracts import Floats, Range, Readings

DAYS = np.arange(24)
GRID = np.stack(np.meshgrid(*[(np.arange(160) + 0.5) / 160] * 2), axis=-1).reshape(-1, 2)
TRIALS = np.rint(np.geomspace(10, 900, 24))[DAYS * 7 % 24]
ERRORS = np.geomspace(0.5, 15, 24)[DAYS * 7 % 24]


def decay(points: Floats) -> Floats:
    return (5 + 15 * points[..., :1]) * np.exp((0.15 * points[..., 1:] - 0.15) * DAYS)


def share(points: Floats) -> Floats:
    return special.expit(3 * points[..., :1] - 4 + (0.05 + 0.25 * points[..., 1:]) * DAYS)


@dataclass(frozen=True)
class Case:
    """A `curve` of two parameters, the `law` of an observation given its value and a size, and how it is declared."""

    curve: Callable[[Floats], Floats]
    law: Callable[[Floats, Any], Any]
    keys: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Floats] = field(default_factory=dict)
    below: float = -np.inf
    above: float = np.inf
    repeats: int = 1
    incomplete: int = 0
    is_total: bool = False

    def simulate(self, point: Floats, seed: int) -> Floats:
        values = (
            self.curve(point) if self.keys or self.columns else np.random.default_rng(seed).poisson(self.curve(point))
        )
        return (values.cumsum() if self.is_total else values)[:, None]

    def observe(self, rng: np.random.Generator) -> tuple[Readings, Floats]:
        """Return data from a truth that is drawn from the prior, and their exact log likelihood on the grid."""
        steps, prior = np.tile(DAYS, self.repeats), self.keys.get("noise_size")
        size, sizes = prior, [prior]
        if isinstance(prior, Range):
            size, sizes = prior.from_unit(rng.random()), prior.from_unit((np.arange(30) + 0.5) / 30)
        drawn = self.law(self.curve(rng.random(2))[steps], size).rvs(random_state=rng).astype(float)
        relations = np.select([drawn < self.below, drawn > self.above], ["<", ">"], "=").astype("U10")
        values = drawn.clip(self.below, self.above)
        if self.incomplete:
            relations[-3:], values[-3:] = "incomplete", np.floor(values[-3:] * [0.9, 0.75, 0.5])

        def log_likelihood(size: Any) -> Floats:
            law = self.law(self.curve(GRID)[:, steps], size)
            step = float(hasattr(law, "logpmf"))
            logs = law.logpmf(values) if step else law.logpdf(values)
            for relation, tail, end in [("<", law.logcdf, step), (">", law.logsf, 0), ("incomplete", law.logsf, step)]:
                logs = np.where(relations == relation, tail(values - end), logs) if relation in relations else logs
            return logs.sum(axis=1)

        shown = values.cumsum() if self.is_total else values / self.columns.get("trials", 1)
        logs = special.logsumexp([log_likelihood(size) for size in sizes], axis=0)
        return Readings.of(steps, 0, shown, relations, **self.columns), logs


def poisson(means: Floats, _: Any) -> Any:
    return stats.poisson(means)


def negative_binomial(means: Floats, k: Any) -> Any:
    return stats.nbinom(k, k / (k + means))


COUNTS, NORMAL = {"noise": "poisson"}, {"noise": "normal", "noise_size": 2.0}
CASES = {
    "Exact counts": Case(decay, poisson, COUNTS),
    "Exact counts, with the model's own noise": Case(decay, poisson),
    "Counts under 5 hidden": Case(decay, poisson, COUNTS, below=5),
    "The same, with the model's own noise": Case(decay, poisson, below=5),
    "A limit of detection": Case(
        decay, lambda means, sd: stats.lognorm(sd, scale=means), {"noise": "lognormal", "noise_size": 0.4}, below=4
    ),
    "Values over 8 hidden": Case(decay, stats.norm, NORMAL, above=8),
    "Three incomplete counts": Case(lambda points: 10 * decay(points), poisson, COUNTS, incomplete=3),
    "Binomial": Case(share, lambda p, _: stats.binom(TRIALS.astype(int), p), {"noise": "binomial"}, {"trials": TRIALS}),
    "Beta binomial": Case(
        share,
        lambda p, k: stats.betabinom(TRIALS.astype(int), p * k, (1 - p) * k),
        {"noise": "beta_binomial", "noise_size": 30.0},
        {"trials": TRIALS},
    ),
    "An error for each row": Case(decay, lambda means, _: stats.norm(means, ERRORS), columns={"errors": ERRORS}),
    "Three observations of each time": Case(decay, stats.norm, NORMAL, repeats=3),
    "A running total": Case(decay, poisson, COUNTS, is_total=True),
    "A prior on the sd": Case(decay, stats.norm, NORMAL | {"noise_size": Range(0.3, 5, "log")}),
    "A prior on k": Case(decay, negative_binomial, {"noise": "negative_binomial", "noise_size": Range(2, 50, "log")}),
}


def kinds(numbers: range) -> Iterator[list[str]]:
    yield ["Observations", "Error of the mean", "Within 0.3", "Spread", "From 0.8 to 1.25", "Warned"]
    for name, case in CASES.items():
        errors, ratios, warned = [], [], 0
        for number in numbers:
            readings, logs = case.observe(np.random.default_rng([number, 6]))
            target = readings.values[: len(DAYS), None]
            task = Task(("a", "b"), np.asarray, case.simulate)
            inference = fit(task, target, 400, number, readings=readings, **case.keys)[0]
            draws, weights = inference.draws(4000), np.exp(logs - logs.max())
            mean = np.average(GRID, axis=0, weights=weights)
            deviation = np.sqrt(np.average((GRID - mean) ** 2, axis=0, weights=weights))
            errors += list(np.abs(draws.mean(axis=0) - mean) / deviation)
            ratios += list(draws.std(axis=0) / deviation)
            warned += bool(inference.warnings)
        error, ratio = np.array(errors), np.array(ratios)
        close, as_wide = (error < 0.3).mean(), ((ratio > 0.8) & (ratio < 1.25)).mean()
        yield [name, f"{rms(error):.2f}", f"{close:.0%}", f"{np.median(ratio):.2f}", f"{as_wide:.0%}", str(warned)]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def wandering(values: Floats, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    return rng.poisson(values[1] * np.exp(values[0] * np.arange(28) + rng.normal(0, 0.04, 28).cumsum()))[:, None]


def late(numbers: range) -> Iterator[list[str]]:
    yield ["Further noise", "Warned, of late reports", "Warned, of complete data"]
    task = in_box({"growth": Range(-0.05, 0.08), "level": Range(50, 200)}, wandering)
    for k in (None, 50, 10):
        warned = np.zeros(2, dtype=int)
        for number in numbers:
            rng = np.random.default_rng([number, 7])
            data = task.run(rng.random((1, 2)), rng.integers(1, 2**31, 1))[0]
            data = rng.negative_binomial(k, k / (k + data)).astype(float) if k else data
            for column, shares in enumerate([(0.9, 0.75, 0.5), (1, 1, 1)]):
                target = np.rint(data * np.append(np.ones(25), shares)[:, None])
                inference = fit(task, target, 300, number, noise="negative_binomial")[0]
                warned[column] += "incomplete" in inference.warnings
        yield [f"k = {k}" if k else "None", *(f"{count} of {len(numbers)}" for count in warned)]


def beside(draws: Floats, mean: Floats, deviation: Floats) -> list[float]:
    """Compare draws (draws, time) with exact moments: the error of the mean, and the spread, in exact deviations."""
    return [rms((draws.mean(axis=0) - mean) / deviation), float(np.median(draws.std(axis=0) / deviation))]


def noisy_walk(values: Floats, seed: int, length: int) -> Floats:
    rng = np.random.default_rng(seed)
    level = np.cumsum(values[0] + rng.standard_normal(length))
    return np.column_stack([level + 2 * rng.standard_normal(length), level])


def walk(numbers: range) -> Iterator[list[str]]:
    yield ["Observations", "Error of the mean", "Spread"]
    for length in (30, 100, 300):
        task = in_box({"drift": Range(-2.5, 2.5, mean=0, sd=0.5)}, lambda v, seed, n=length: noisy_walk(v, seed, n))
        # The Kalman smoother's answer is this conditional of one joint normal distribution.
        times, rows = 1 + np.arange(length), []
        prior = np.minimum.outer(times, times) + 0.25 * np.outer(times, times)
        gain = prior @ np.linalg.inv(prior + 4 * np.eye(length))
        for number in numbers:
            rng = np.random.default_rng([number, 8])
            target = task.run(rng.random((1, 1)), rng.integers(1, 2**31, 1))[0] * [1, np.nan]
            inference, runs, _ = fit(task, target, 1000, number)
            level = inference.paths(runs.points, runs.trajectories).values[:, :, 1]
            rows.append(beside(level, gain @ target[:, 0], np.sqrt(np.diag(prior - gain @ prior))))
        yield [str(length), *(f"{value:.2f}" for value in np.mean(rows, axis=0))]


def _weekly_flu(values: Floats, seed: int) -> Floats:
    found = flu.simulate(*values, seed)
    return np.column_stack([np.convolve(found["admissions"], np.ones(7))[:245], found["Rt"], found["attack_rate"]])


FLU = in_box(
    {
        "R0": Range(1.0, 2.6, "log", mean=1.6, sd=0.2),
        "immune": Range(0.1, 0.6, mean=0.35, sd=0.08),
        "seed_per_100k": Range(0.3, 100, "log"),
        "ihr": Range(0.001, 0.045, "log", mean=0.008, sd=0.004),
        "amplitude": Range(0, 0.3),
        "rw_sd": Range(0.01, 0.2, "log", mean=0.05, sd=0.02),
    },
    _weekly_flu,
)
K = 20.0


def season(number: int) -> tuple[Floats, Floats, int]:
    """Return a season from the prior, its noisy weekly admissions for 12 to 30 weeks, and the days that those cover."""
    rng, days = np.random.default_rng([number, 9]), 7 * (12 + 6 * (number % 4))
    truth, target = FLU.run(rng.random((1, 6)), rng.integers(1, 2**31, 1))[0], np.full((245, 3), np.nan)
    target[6:days:7, 0] = rng.negative_binomial(K, K / (K + truth[6:days:7, 0]))
    return truth, target, days


def particle_smoother(weeks: Floats, rng: np.random.Generator, count: int = 300_000) -> Floats:
    """Return draws of Rt (count, weeks) on each week's last day. A particle holds parameters, a state and its past."""
    rates, people = FLU.values(rng.random((count, 6))), 1_000_000
    first = np.maximum(1, np.rint(rates[:, 2] * people / 2e5)).astype(int)
    state = np.array([(people * (1 - rates[:, 1])).astype(int) - 2 * first, first, first, 0 * first])
    drift, past = np.zeros(count), np.zeros((count, 0), dtype=np.float32)
    for week, observed in enumerate(weeks):
        drift, admissions = 0.9 * drift + rates[:, 5] * rng.standard_normal(count), 0
        for day in range(7 * week, 7 * week + 7):
            r = rates[:, 0] * np.exp(drift + rates[:, 4] * np.cos(2 * np.pi * (day - 108) / 365))
            new = rng.binomial(state[0], -np.expm1(-r / 2 * (state[2] + people * 2e-7) / people))
            onset, recovered, admitted = rng.binomial(state[1:], [[1 / 1.5], [1 / 2], [1 / 4]])
            state += [-new, new - onset, onset - recovered, rng.binomial(onset, rates[:, 3]) - admitted]
            admissions += admitted
        weights = negative_binomial(admissions, K).pmf(observed)
        kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(count) + rng.random()) / count).clip(
            0, count - 1
        )
        past = np.column_stack([past, (r * state[0] / people).astype(np.float32)])[kept]
        rates, state, drift = rates[kept], state[:, kept], drift[kept]
    return past.astype(float)


def flu_beside_smoother(numbers: range) -> Iterator[list[str]]:
    yield ["Weeks", "Error of the mean", "Spread"]
    for number in numbers:
        _, target, days = season(number)
        exact = particle_smoother(target[6:days:7, 0], np.random.default_rng([number, 10]))
        inference, runs, _ = fit(FLU, target, 1000, number, noise="negative_binomial", noise_size=K)
        rt = inference.paths(runs.points, runs.trajectories).values[:, 6:days:7, 1]
        yield [str(days // 7), *(f"{value:.2f}" for value in beside(rt, exact.mean(axis=0), exact.std(axis=0)))]


def seasons(numbers: range) -> Iterator[list[str]]:
    yield ["Admissions", "Rt", "Attack rate", "k", "k has no upper end"]
    rows = []
    for number in numbers:
        truth, target, days = season(number)
        inference, runs, _ = fit(FLU, target, 1000, number, noise="negative_binomial")
        low, high = np.quantile(inference.paths(runs.points, runs.trajectories).values, [0.05, 0.95], axis=0)
        size = inference.posterior.noise_sizes[0]
        inside = ((low <= truth) & (truth <= high))[:days].mean(axis=0)
        rows.append([*inside, size.low <= K <= size.high, np.isinf(size.high)])
    yield [f"{value:.1%}" for value in np.mean(rows, axis=0)]


def main() -> None:
    tables = {"kinds": kinds, "late": late, "walk": walk, "flu": flu_beside_smoother, "seasons": seasons}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the number of the first repeat")
    arguments = parser.parse_args()
    for place, row in enumerate(tables[arguments.table](range(arguments.first, arguments.first + arguments.repeats))):
        print(f"| {' | '.join(row)} |", flush=True)
        if not place:
            print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()

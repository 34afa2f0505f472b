"""The emulator's example against brute-force simulation, and the trial of the methods for two objectives."""

import time

import numpy as np
from scipy.stats import ks_2samp
from sweep.models.diffusion import Diffusion
from threadpoolctl import threadpool_limits

import sweep
from sweep.compare.repeat_statistics import estimate
from sweep.plan.planner import make_plans

from .common import ROOT, Bench, Rows, content_of, measure, signed

FILE = "sweeps/emulate.toml"
HELD_OUT, HELD_OUT_RUNS, OUTER, INNER = 6, 4000, 300, 40
MODEL, RNG, BOX = Diffusion(Diffusion.Options()), np.random.default_rng(1), make_plans(ROOT / FILE)[0].box


def from_priors() -> dict[str, float]:
    return {name: float(side.from_unit(np.array(RNG.random()))) for name, side in BOX.items()}


def simulate(parameters: dict[str, float], count: int) -> np.ndarray:
    kept: list[list[float]] = []
    while len(kept) < count:
        if (outputs := MODEL.simulate(parameters, int(RNG.integers(2**31))))["ever_infected"] >= 0.1:
            kept.append(list(outputs.values()))
    return np.array(kept)


def listed(values: np.ndarray, form: str) -> str:
    return ", ".join(f"{one:{form}}" for one in values)


@measure("no-target.md")
@threadpool_limits.wrap(limits=1)
def emulator(bench: Bench) -> Rows:
    grid, own_shares = content_of(FILE)["grid"], []
    for size in (10, 20, grid["design_size"]):
        smaller = grid | {"design_size": size, "budget": size * grid["replicates"]}
        fitted = sweep.emulate(bench.run(FILE, f"emulate-{size}", grid=smaller))
        own_shares.append(float(fitted.shares.sel(source="emulator").mean()))

    distances, gaps, began = [], [], time.process_time()
    truths = [(point, simulate(point, HELD_OUT_RUNS)) for point in (from_priors() for _ in range(HELD_OUT))]
    simulating = (time.process_time() - began) / (HELD_OUT * HELD_OUT_RUNS)
    for point, truth in truths:
        samples = fitted.sample(20_000, point).outputs.values
        distances.append(ks_2samp(samples, truth, method="asymp").statistic)
        gaps.append(np.abs(np.corrcoef(samples.T) - np.corrcoef(truth.T)).max())

    nested = np.array([simulate(from_priors(), INNER) for _ in range(OUTER)])
    intrinsic = nested.var(axis=1, ddof=1).mean(axis=0)
    parametric = nested.mean(axis=1).var(axis=0, ddof=1) - intrinsic / INNER
    shares = fitted.shares.sel(source="intrinsic").values, intrinsic / (intrinsic + parametric)

    speeds = []
    for point in (truths[0][0], None):
        began = time.process_time()
        fitted.sample(200_000, point)
        speeds.append(round(simulating * 200_000 / (time.process_time() - began), -1))
    return [
        ["Against brute-force simulation", "Result"],
        [
            "Largest Kolmogorov\N{EN DASH}Smirnov distance, at 6 held-out points of 4,000 runs",
            f"{np.max(distances):.3f}",
        ],
        ["Largest error in a correlation there", f"{max(gaps):.2f}"],
        ["Intrinsic shares; those of nested Monte Carlo", "; ".join(listed(one, ".2f") for one in shares)],
        ["The emulator's mean share, with 10, 20 and 40 points", listed(np.array(own_shares), ".2%")],
        ["Times faster than simulating, at one point and over the priors", "{:,.0f} and {:,.0f}".format(*speeds)],
    ]


@measure("no-target.md")
def fronts(bench: Bench) -> Rows:
    found = sweep.fronts(bench.run("benchmarks/sweeps/fronts.toml")).squeeze("budget").sortby("repeat")
    baseline, quantiles = found.sel(run=found.method == "MO-E-EI"), (0.5, 0.7, 0.9)
    rivals = [found.sel(run=found["quantile"] == quantile) for quantile in quantiles]
    digits = {"points": 1, "distance": 3, "estimate_distance": 3, "penalised_5": 3, "penalised_10": 3}
    gaps = estimate(np.column_stack([one[name].values - baseline[name].values for name in digits for one in rivals]))
    gaps_left, rows = gaps.itertuples(), [["Metric", "MO-E-EI", *(f"MO-E-EQI at {one}" for one in quantiles)]]
    for name, count in digits.items():
        cells = [signed(gap.mean, gap.low, gap.high, count) for _, gap in zip(rivals, gaps_left, strict=False)]
        rows.append([f"`{name}`", f"{baseline[name].mean():.{count}f}", *cells])
    return rows

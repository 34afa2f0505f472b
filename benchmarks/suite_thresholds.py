"""The rule that fixes the thresholds of sweeps/suite.toml. It runs no search method.

Each problem's model is run with 2,000 seeds at its reference parameters. Outbreaks that died out, with under a tenth of
the target's total, are left out. The thresholds are the discrepancies that 10%, 25%, 50% and 75% of the others meet, to
three digits. The reference is the truth where there is one. For real data it is the point of a 31 by 31 grid over the
box with the lowest median discrepancy in 100 seeds.

Usage: python benchmarks/suite_thresholds.py    It exits with status 1 if the file has other thresholds.
"""

import sys
from pathlib import Path

import numpy as np

from sweep.driver.truths import new_target
from sweep.plan.planner import Plan, make_plans
from sweep.runner.simulation import parameters_at, whole_trajectory
from sweep.simulators.output import read_output
from sweep.simulators.user_models import make_model

SUITE = Path(__file__).resolve().parent.parent / "sweeps/suite.toml"
SHARES, SEEDS, DIED_OUT = [0.1, 0.25, 0.5, 0.75], range(1001, 3001), 0.1
GRID_SIDE, GRID_SEEDS = 31, range(5001, 5101)
# The study made these targets with R, so the sweep file has only their curves.
STUDY = {"main": (0.335, 0.205), "fast": (0.41, 0.16), "faint": (0.29, 0.34)}


class Rule:
    """The rule at work on one problem."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.target = plan, new_target(plan)
        self.model = make_model(plan.model, plan.file.folder, list(plan.box), plan.model_options)

    def simulate(self, values: np.ndarray, seeds: range) -> np.ndarray:
        named = self.plan.model.arguments(self.plan.box, values)
        return np.array(
            [whole_trajectory(read_output(self.model.simulate(named, seed)), self.target) for seed in seeds]
        )

    def reference(self) -> np.ndarray:
        table, box = self.plan.file.content.target, self.plan.box
        if table.parameters:
            return np.hstack([table.parameters[name] for name in dict.fromkeys(key.partition("[")[0] for key in box)])
        if table.column in STUDY:
            return np.array(STUDY[table.column])
        grid = parameters_at(box, np.indices([GRID_SIDE] * len(box)).reshape(len(box), -1).T / (GRID_SIDE - 1))
        return min(grid, key=lambda values: np.median(self.target.score(self.simulate(values, GRID_SEEDS))))

    def thresholds(self) -> tuple[list[float], float]:
        """Give the thresholds, and the share of the seeds that died out."""
        curves, observed = self.simulate(self.reference(), SEEDS), self.target.observed
        lived = curves[:, observed].sum(axis=1) >= DIED_OUT * self.target.values[observed].sum()
        levels = np.quantile(self.target.score(curves[lived]), SHARES)
        return [float(f"{level:.3g}") for level in levels], 1 - lived.mean()


if __name__ == "__main__":
    agrees = True
    for plan in make_plans(SUITE):
        rule = Rule(plan)
        (thresholds, died), nothing = rule.thresholds(), rule.target.score(0 * rule.target.values[None])[0]
        print(f"{plan.file.problem}: {thresholds}; {died:.0%} died out, and a curve of zeros scores {nothing:.3g}")
        agrees &= thresholds == plan.file.content.metrics.thresholds
    sys.exit(0 if agrees else f"{SUITE} has other thresholds")

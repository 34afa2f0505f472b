"""The rule that fixes the thresholds of sweeps/suite.toml. It runs no search method.

Each problem's model is run with 2,000 seeds at its reference parameters. Outbreaks that died out, with under a tenth of
the target's total, are left out. The thresholds are the discrepancies that 10%, 25%, 50% and 75% of the others meet, to
three digits. The reference is the truth where there is one. For real data it is the point of a 31 by 31 grid over the
box with the lowest median discrepancy in 100 seeds.
"""

import numpy as np

from sweep.driver.trying.truths import new_target
from sweep.plan.planner import Plan, make_plans
from sweep.runner.simulation import parameters_at, whole_trajectory
from sweep.simulators.output import read_output
from sweep.simulators.user_models import make_model

from .common import ROOT, Bench, Rows, measure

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


@measure(None)
def thresholds(_: Bench) -> Rows:
    rows = [["Problem", "By the rule", "In the file", "Died out", "A curve of zeros scores"]]
    for plan in make_plans(ROOT / "sweeps/suite.toml"):
        rule = Rule(plan)
        (levels, died), nothing = rule.thresholds(), rule.target.score(0 * rule.target.values[None])[0]
        in_file = "the same" if levels == plan.file.content.metrics.thresholds else "**others**"
        rows.append([plan.file.problem, str(levels), in_file, f"{died:.0%}", f"{nothing:.3g}"])
    return rows

"""How often aPost warns of its wrong fits and of its good ones, on the problems of sbibm.toml, and what a fit costs.

python benchmarks/posterior/doubts.py [--budgets 200 300 500 1000] [--repeats 1] [--first 0]

A fit is wrong if its 90% intervals hold under 75% of the true posterior: on average, or for the worst parameter.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import sbibm
from tasks import Task, fit, in_box

from sweep.contracts import Floats
from sweep.plan.planner import make_plans

FOLDER, LEAST_HELD = Path(__file__).parent, 0.75


def problem(task: str, number: int) -> tuple[Task, Floats, Floats]:
    """Return a task with its priors, an observation (time, output), and draws (n, parameters) of the true posterior."""
    name, model = f"{task}-{number}", getattr(sbibm, task.removesuffix("_uniform"))

    def simulate(values: Floats, seed: int) -> Floats:
        found = model(values, seed)
        return np.column_stack(list(found.values()) if isinstance(found, dict) else [found])

    target, true = (
        np.loadtxt(FOLDER / f"data/{name}{end}.csv", delimiter=",", skiprows=1) for end in ("", "-posterior")
    )
    return in_box(make_plans(FOLDER / "sbibm.toml", problem=name)[0].box, simulate), target[:, 1:], true


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=int, nargs="+", default=[200, 300, 500, 1000])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--first", type=int, default=0, help="the number of the first repeat")
    arguments, rows = parser.parse_args(), []
    for name, number in itertools.product(sbibm.TASKS, (1, 2)):
        task, target, true = problem(name, number)
        for budget, repeat in itertools.product(arguments.budgets, range(arguments.repeats)):
            found, _, seconds = fit(task, target, budget, arguments.first + repeat)
            low, high = np.quantile(task.values(found.draws()), [0.05, 0.95], axis=0)
            held = ((low < true) & (true < high)).mean(axis=0)
            rows.append((held.mean(), held.min(), bool(found.warnings)))
            print(f"{name}-{number} at {budget}: {held.min():.0%} held, {seconds:.1f} s", *found.warnings, flush=True)
    average, worst, warned = np.array(rows).T
    print("\n| Judged by | Wrong fits that warn | Good fits that warn |\n|---|---|---|")
    for label, held in (("The average parameter", average), ("The worst parameter", worst)):
        counts = (f"{warned[which].sum():.0f} of {which.sum()}" for which in (held < LEAST_HELD, held >= LEAST_HELD))
        print(f"| {label} | {' | '.join(counts)} |")


if __name__ == "__main__":
    main()

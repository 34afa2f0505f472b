"""How often aPost's 90% intervals hold the truth, over truths that are drawn from the prior of three built-in models.

python benchmarks/posterior/intervals.py [--truths 100] [--first 0] [--models sir seir agents]
"""

import argparse
from collections import Counter

import numpy as np
from sweep.models.agents import Agents
from sweep.models.seir import SEIR
from sweep.models.sir import SIR
from tasks import Task, built_in, fit

from sweep.contracts import Floats

MODELS = {
    "sir": built_in(SIR),
    "seir": built_in(SEIR, ("hospital", "deaths")),
    "agents": built_in(Agents, ("infections", "infected")),
}


def truth(task: Task, number: int) -> tuple[Floats, Floats]:
    """Draw a point (dimensions,) from the prior, and one run there (time, output). No run is rejected."""
    rng = np.random.default_rng([number, 5])
    point = rng.random((1, len(task.names)))
    return point[0], task.run(point, rng.integers(1, 2**31, 1))[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the number of the first truth")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    arguments = parser.parse_args()
    print("| Model | 90% intervals hold | By parameter | 50% intervals hold | Width over the prior's | Warnings |")
    print("|---|---|---|---|---|---|")
    for name in arguments.models:
        task, ranks, widths, warned = MODELS[name], [], [], Counter[str]()
        for number in range(arguments.first, arguments.first + arguments.truths):
            point, target = truth(task, number)
            inference = fit(task, target, 700, number)[0]
            # Quantiles of the prior are compared, which breaks the ties of a whole-number parameter at random.
            draws = inference.draws(2000)
            ranks.append((draws < point).mean(axis=0))
            widths.append(np.ptp(np.quantile(draws, [0.05, 0.95], axis=0), axis=0) / 0.9)
            warned.update(inference.warnings.keys())
        off = np.abs(np.array(ranks) - 0.5)
        each = ", ".join(f"{share:.0%}" for share in (off <= 0.45).mean(axis=0))
        wide = ", ".join(f"{width:.2f}" for width in np.median(widths, axis=0))
        said = ", ".join(f"{count} {key}" for key, count in warned.items()) or "none"
        print(
            f"| `{name}` | {(off <= 0.45).mean():.1%} | {each} | {(off <= 0.25).mean():.1%} | {wide} | {said} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

"""aPost on two tasks of the simulation-based inference benchmark, scored by C2ST against the true posteriors.

python benchmarks/posterior/sbibm_scores.py FOLDER [--draws 10000]

FOLDER holds TASK/N/observation.csv and TASK/N/reference_posterior_samples.csv.bz2 for N from 1 to 10. They are the
files in sbibm/tasks/TASK/files/num_observation_N of github.com/sbi-benchmark/sbibm. The score needs scikit-learn.
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier
from tasks import SBIBM, fit

from sweep.contracts import Floats


def read(folder: Path, task: str, number: int) -> tuple[Floats, Floats]:
    """Return an observation (time, output), and the true posterior's draws (10,000, parameters)."""
    observed, true = (
        np.loadtxt(folder / task / str(number) / name, delimiter=",", skiprows=1)
        for name in ("observation.csv", "reference_posterior_samples.csv.bz2")
    )
    return observed.reshape(-1, 10).T, true


def c2st(true: Floats, draws: Floats) -> float:
    """Return the accuracy with which sbibm's classifier tells the draws from as many true ones. The best is 0.5."""
    true, width = true[: len(draws)], 10 * true.shape[1]
    both = (np.vstack([true, draws]) - true.mean(axis=0)) / true.std(axis=0, ddof=1)
    classifier = MLPClassifier((width, width), max_iter=10_000, random_state=1)
    folds = KFold(5, shuffle=True, random_state=1)
    return float(cross_val_score(classifier, both.astype(np.float32), np.repeat([0, 1], len(draws)), cv=folds).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=10_000)
    arguments = parser.parse_args()
    print("| Task | Mean C2ST | Worst | Each observation | Warnings |\n|---|---|---|---|---|")
    for name, task in SBIBM.items():
        scores, warned = [], []
        for number in range(1, 11):
            target, true = read(arguments.folder, name, number)
            inference = fit(task, target, 1000, number)[0]
            scores.append(c2st(true, task.values(inference.draws(arguments.draws))))
            warned += [f"{key} on {number}" for key in inference.warnings]
        each, said = " ".join(f"{one:.2f}" for one in scores), ", ".join(warned) or "none"
        print(f"| `{name}` | {np.mean(scores):.3f} | {max(scores):.3f} | {each} | {said} |", flush=True)


if __name__ == "__main__":
    main()

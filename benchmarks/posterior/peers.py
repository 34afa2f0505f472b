"""aPost beside pyABC and the sbi package, each with 1,000 simulations of sbibm's tasks, in accuracy and CPU time.

python benchmarks/posterior/peers.py FOLDER [--observations 1 2 3] [--methods aPost pyABC SNPE SNLE]

FOLDER is as for sbibm_scores.py. Run it in an environment of its own, which has this project, scikit-learn, pyabc and
sbi. Every method works in the space where the prior is standard normal. The peers are given the transform that suits
each task's noise, which aPost has to learn. The time runs from the first simulation to the last posterior draw.
"""

import argparse
import contextlib
import io
import logging
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyabc
import torch
from sbi.inference import NLE, NPE
from sbi.inference.posteriors import MCMCPosteriorParameters
from sbibm_scores import c2st, read
from scipy.special import ndtr
from tasks import SBIBM, fit

from sweep.contracts import Floats

BUDGET, DRAWS, ROUNDS = 1000, 2000, 4
TRANSFORMS: dict[str, Callable[[Floats], Floats]] = {"sir": np.sqrt, "lotka_volterra": np.log}


def simulate(name: str, scores: Floats, rng: np.random.Generator) -> Floats:
    """Return transformed outputs (n, values) at normal scores (n, parameters)."""
    curves = SBIBM[name].run(ndtr(scores.astype(float)), rng.integers(1, 2**31, len(scores)))
    return TRANSFORMS[name](np.nan_to_num(curves, nan=1e-10)).reshape(len(scores), -1)


def by_apost(name: str, target: Floats, number: int) -> Floats:
    return fit(SBIBM[name], target, BUDGET, number)[0].draws(DRAWS)


def by_pyabc(name: str, target: Floats, number: int) -> Floats:
    """Run ABC-SMC with populations of 50. The generation that passes the budget is finished, which favours it."""
    keys, rng = SBIBM[name].names, np.random.default_rng(number)
    np.random.seed(number)
    sampler = pyabc.ABCSMC(
        lambda drawn: {"y": simulate(name, np.array([[drawn[key] for key in keys]]), rng)[0]},
        pyabc.Distribution(**{key: pyabc.RV("norm", 0, 1) for key in keys}),
        pyabc.PNormDistance(p=2),
        population_size=50,
        eps=pyabc.QuantileEpsilon(alpha=0.3),
        sampler=pyabc.SingleCoreSampler(),
    )
    sampler.new("sqlite://", {"y": TRANSFORMS[name](target).ravel()})
    particles, weights = sampler.run(max_total_nr_simulations=BUDGET).get_distribution()
    smooth = pyabc.MultivariateNormalTransition()
    smooth.fit(particles, weights)
    return ndtr(smooth.rvs(DRAWS)[list(keys)].to_numpy())


def by_sbi(kind: Any, name: str, target: Floats, number: int) -> Floats:
    """Run a sequential neural method with the package's default networks and training."""
    torch.manual_seed(number)
    count, rng = len(SBIBM[name].names), np.random.default_rng(number)
    prior = proposal = torch.distributions.MultivariateNormal(torch.zeros(count), torch.eye(count))
    trainer = kind(prior, show_progress_bars=False)
    observed = torch.tensor(TRANSFORMS[name](target).reshape(1, -1), dtype=torch.float32)
    chains = MCMCPosteriorParameters(method="slice_np_vectorized", num_chains=100, warmup_steps=25)
    scores = prior.sample((BUDGET // ROUNDS,))
    for left in reversed(range(ROUNDS)):
        outputs = torch.tensor(simulate(name, scores.numpy(), rng), dtype=torch.float32)
        trainer.append_simulations(scores, outputs, **({"proposal": proposal} if kind is NPE else {})).train()
        proposal = trainer.build_posterior(posterior_parameters=None if kind is NPE else chains).set_default_x(observed)
        scores = proposal.sample((BUDGET // ROUNDS if left else DRAWS,), show_progress_bars=False)
    return ndtr(scores.numpy().astype(float))


METHODS = {"aPost": by_apost, "pyABC": by_pyabc, "SNPE": partial(by_sbi, NPE), "SNLE": partial(by_sbi, NLE)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--observations", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    logging.getLogger("ABC").setLevel(logging.ERROR)
    print("| Method | Task | C2ST of each observation | Median CPU seconds |\n|---|---|---|---|")
    for method in arguments.methods:
        for name, task in SBIBM.items():
            task.run(np.full((1, len(task.names)), 0.5), np.ones(1, dtype=int))  # Compiles the simulator.
            scores, seconds = [], []
            for number in arguments.observations:
                target, true = read(arguments.folder, name, number)
                began = time.process_time()
                # sbi prints as it trains, and writes logs in the current folder.
                with (
                    tempfile.TemporaryDirectory() as folder,
                    contextlib.chdir(folder),
                    contextlib.redirect_stdout(io.StringIO()),
                ):
                    points = METHODS[method](name, target, number)
                seconds.append(time.process_time() - began)
                scores.append(f"{c2st(true, task.values(points)):.2f}")
            print(f"| {method} | `{name}` | {' '.join(scores)} | {np.median(seconds):.1f} |", flush=True)


if __name__ == "__main__":
    main()

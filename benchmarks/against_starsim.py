"""aFun against Starsim's own calibration, on Starsim's agent-based SIR, at budgets of 100 and 200.

Starsim's class `Calibration` runs with its defaults: Optuna's TPE, one trial at a time, and a new seed for each. Both
minimise the RMSE from the same target, over the same box.
"""

import contextlib
from typing import Any

import numpy as np

import sweep
from sweep.compare.repeat_statistics import estimate

from .common import WORKERS, Bench, Rows, measure, require

BOX = {"beta": [0.02, 0.15], "infectious_days": [3, 10], "seeded": [0.003, 0.03]}
TRUTH, BUDGETS = {"beta": 0.07, "infectious_days": 6, "seeded": 0.01}, [100, 200]
REPEATS = 10


def outbreak(beta: float, infectious_days: float, seeded: float, seed: int) -> Any:
    import starsim as ss

    disease = ss.SIR(beta=ss.perday(beta), dur_inf=ss.days(infectious_days), init_prev=seeded, p_death=0)
    days = {"start": "2020-03-01", "stop": "2020-04-09", "dt": "day"}
    return ss.Sim(
        n_agents=1000, diseases=disease, networks=ss.RandomNet(n_contacts=4), rand_seed=seed, verbose=0, **days
    )


def simulate(beta: float, infectious_days: float, seeded: float, seed: int) -> np.ndarray:
    return outbreak(beta, infectious_days, seeded, seed).run().results.sir.n_infected.values


def by_starsim(target: np.ndarray, repeat: int) -> np.ndarray:
    """Give the discrepancies of one calibration, in the order of its trials."""
    import optuna
    import starsim as ss

    def build(_: ss.Sim, calib_pars: dict[str, Any]) -> ss.Sim:
        return outbreak(**{name: calib_pars[name]["value"] for name in BOX}, seed=calib_pars["rand_seed"])

    calibration = ss.Calibration(
        outbreak(**TRUTH, seed=0),
        {name: {"low": low, "high": high, "guess": (low + high) / 2} for name, (low, high) in BOX.items()},
        total_trials=BUDGETS[-1],
        build_fn=build,
        eval_fn=lambda sim: float(np.sqrt(np.mean((sim.results.sir.n_infected.values - target) ** 2))),
        sampler=optuna.samplers.TPESampler(seed=repeat),
        storage=optuna.storages.InMemoryStorage(),
        debug=True,
        verbose=False,
        keep_db=True,
        continue_db=True,
        die=True,
    ).calibrate()
    return np.array([trial.value for trial in calibration.study.trials])


@measure("afun.md")
def starsim(bench: Bench) -> Rows:
    require("starsim", "optuna")
    target = simulate(**TRUTH, seed=50)
    with contextlib.chdir(bench.work):
        theirs = np.array([by_starsim(target, repeat) for repeat in range(REPEATS)])
        content = {"parameters": BOX, "target": {"data": target}, "repeats": REPEATS, "budget": BUDGETS[-1]}
        ours = sweep.run(
            content | {"parallel": "runs"}, "starsim.zarr", model=simulate, workers=WORKERS
        ).discrepancy.values
    rows = [["Budget", "aFun", "Starsim's calibration", "Ratio (95% interval)"]]
    for budget in BUDGETS:
        best = [one[:, :budget].min(axis=1) for one in (ours, theirs)]
        ratio = np.exp(estimate(np.log(best[0] / best[1])[:, None]).iloc[0][["mean", "low", "high"]])
        rows.append([str(budget), *(f"{one.mean():.2f}" for one in best), "{:.2f} ({:.2f} to {:.2f})".format(*ratio)])
    return rows

"""A modeller's weekly routine: how close are the best twenty matches if each refit inherits the earlier ones?

There are eight weekly cut-offs. A cold search spends 400 simulations at each. The inheriting search spends 400 at the
first, 100 at the second and 94 at each of the others, which is a third as many in all. Each repeat of it has one store,
on which `sweep.run` is called again with a later `until`.
"""

import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from sweep.models.seir import SEIR

import sweep
from sweep.compare.repeat_statistics import estimate

from .common import WORKERS, Bench, Rows, content_of, measure

BEST, COLD, WARM = 20, 400, [400, 100, *[94] * 6]
REPEATS = 16


def weeks_of(name: str, bench: Bench, folder: Path) -> list[dict[str, Any]]:
    """Give the problem as it stands at each cut-off, as the content of a sweep file."""
    ready = bench.chicago() if name == "chicago" else content_of("sweeps/seir.toml")
    content = {key: ready[key] for key in ("model", "parameters", "target") if key in ready}
    target, weeks_back = content["target"], range(len(WARM) - 1, -1, -1)
    if name == "chicago":
        cut_offs = [target["until"] - datetime.timedelta(weeks=back) for back in weeks_back]
    else:
        series = pd.DataFrame(SEIR(SEIR.Options()).simulate(target["parameters"], target["seed"]))[target["columns"]]
        series.to_csv(folder / "seir.csv", index_label="time")
        target = {"file": str(folder / "seir.csv"), "columns": target["columns"], "weights": target["weights"]}
        cut_offs = [len(series) - 1 - 7 * back for back in weeks_back]
    return [{**content, "name": name, "target": target | {"until": until}} for until in cut_offs]


def closeness(content: dict[str, Any], budget: int, seed: int, store: Path, client: Client) -> float:
    """Run one search on a store, and return the mean discrepancy of the best matches that the store then gives."""
    sweep.run({**content, "seed": seed, "grid": {"method": "aFun", "budget": budget}}, store, client, progress=False)
    return float(sweep.export(store, BEST).discrepancy.mean())


def cold_closeness(content: dict[str, Any], repeats: int, store: Path, client: Client) -> np.ndarray:
    """The same for each of several searches that start from nothing."""
    grid = {"method": "aFun", "budget": COLD}
    runs = sweep.run({**content, "repeats": repeats, "reuse": False, "grid": grid}, store, client, progress=False)
    return np.sort(runs.discrepancy.compute(scheduler="sync").values, axis=1)[:, :BEST].mean(axis=1)


def ratios(name: str, bench: Bench, client: Client) -> np.ndarray:
    """Give the logarithms of the inheriting search's closeness over the cold one's, as (week, repeat)."""
    folder, cold, warm = bench.empty_folder(f"refits-{name}"), [], []
    for week, (content, budget) in enumerate(zip(weeks_of(name, bench, folder), WARM, strict=True)):
        cold.append(cold_closeness(content | {"seed": 1000 + week}, REPEATS, folder / f"cold{week}.zarr", client))
        warm.append([closeness(content, budget, seed, folder / f"warm{seed}.zarr", client) for seed in range(REPEATS)])
    return np.log(np.divide(warm, cold))


@measure("refitting.md")
def refits(bench: Bench) -> Rows:
    rows = [["Data", "Inheriting over cold, in weeks 2 to 8 (95% interval)", "In the worst week"]]
    cluster = LocalCluster(n_workers=WORKERS, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster, set_as_default=False) as client:
        for name, title in (("chicago", "Chicago, five parameters"), ("seir", "A simulated SEIR, three parameters")):
            logs = ratios(name, bench, client)[1:]
            overall = np.exp(estimate(logs.mean(axis=0)[:, None]).iloc[0][["mean", "low", "high"]])
            rows.append([title, "{:.2f} ({:.2f} to {:.2f})".format(*overall), f"{np.exp(logs.mean(axis=1).max()):.2f}"])
    return rows

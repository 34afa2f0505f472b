"""A modeller's weekly routine: how close are the best twenty matches if each refit inherits the earlier ones?

There are eight weekly cut-offs. A cold search spends 400 simulations at each. The inheriting search spends 400 at the
first, 100 at the second and 94 at each of the others, which is a third as many in all. Each repeat of it has one store,
on which `sweep.run` is called again with a later `until`. The result rewrites the tables of docs/refit-evidence.md.

Usage: python benchmarks/refits.py [--chicago DATA] [--repeats N] [--workers N] [PROBLEM ...]
"""

import argparse
import datetime
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import ROOT, markdown, rewrite_table
from distributed import Client, LocalCluster
from sweep.models.seir import SEIR

import sweep
from sweep.compare.repeat_statistics import estimate

BEST, COLD, WARM = 20, 400, [400, 100, *[94] * 6]


def weekly(name: str, chicago: Path | None, folder: Path) -> list[dict[str, Any]]:
    """The problem as it stands at each cut-off, as the content of a sweep file."""
    ready = tomllib.loads((ROOT / f"sweeps/{name}.toml").read_text())
    content = {key: ready[key] for key in ("model", "parameters", "target") if key in ready}
    target, weeks_back = content["target"], range(len(WARM) - 1, -1, -1)
    if name == "chicago":
        if chicago is None:
            raise SystemExit("chicago needs --chicago, the folder with the city's two files")
        for source in target["outputs"].values():
            source["file"] = str(chicago.resolve() / Path(source["file"]).name)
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


def measure(name: str, chicago: Path | None, repeats: int, folder: Path, client: Client) -> list[list[str]]:
    weeks, cold, warm = weekly(name, chicago, folder), [], []
    for week, (content, budget) in enumerate(zip(weeks, WARM, strict=True)):
        cold.append(
            cold_closeness(content | {"seed": 1000 + week}, repeats, folder / f"{name}-cold{week}.zarr", client)
        )
        warm.append([closeness(content, budget, r, folder / f"{name}-warm{r}.zarr", client) for r in range(repeats)])
        print(name, f"week {week + 1}: cold {np.mean(cold[-1]):.4g}, inheriting {np.mean(warm[-1]):.4g}", flush=True)
    logs = np.log(np.divide(warm, cold))  # (week, repeat)

    def ratio(of: np.ndarray) -> str:
        return "{:.3f} ({:.3f} to {:.3f})".format(*np.exp(estimate(of[:, None]).iloc[0][["mean", "low", "high"]]))

    rows = [["Week", "Data until", "New simulations", "Cold", "Inheriting", "Ratio (95% interval)"]]
    for week, (content, budget) in enumerate(zip(weeks, WARM, strict=True)):
        means = (f"{np.mean(one[week]):.3g}" for one in (cold, warm))
        rows.append([str(week + 1), str(content["target"]["until"]), str(budget), *means, ratio(logs[week])])
    return [*rows, ["2 to 8", "", str(sum(WARM[1:])), "", "", ratio(logs[1:].mean(axis=0))]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("problems", nargs="*", help="seir, chicago, or by default both")
    parser.add_argument("--chicago", type=Path, help="the folder with the city's two files")
    parser.add_argument("--repeats", type=int, default=8)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(n_workers=arguments.workers, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for name in arguments.problems or ["seir", *["chicago"] * bool(arguments.chicago)]:
            table = measure(name, arguments.chicago, arguments.repeats, Path(scratch), client)
            print(markdown(table), flush=True)
            rewrite_table(ROOT / "docs/refit-evidence.md", name, table)

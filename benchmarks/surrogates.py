"""What the published methods cost: against hetgpy, against plain library calls, and as a run grows."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from sweep.models.sir import SIR
from threadpoolctl import threadpool_limits

from sweep import Problem, Results
from sweep.base.streams import stream
from sweep.data.target import Target
from sweep.plugins import load_class

from .common import PUBLISHED, ROOT, Bench, Rows, content_of, measure, require, sweep_command

REPEATS = {"aCRN": 2, "fCRN": 2, "fgCRN": 2, "aHet": 6, "fHet": 6}  # On hetgpy, a run of a CRN method takes minutes.
BUDGET = 700
DEFAULTS, SAME_SCHEDULE, BASELINE = {}, {"refit_growth": 0.0}, {"surrogate": "hetgpy"}
TARGET = Target(("y",), pd.read_csv(ROOT / "sweeps/data/sir-targets.csv")[["main"]].to_numpy(float))


def seconds_of_run(name: str, options: dict[str, object], repeat: int, budget: int = BUDGET) -> float:
    began, kind, model, count = time.process_time(), load_class("method", name, Path()), SIR(SIR.Options()), 0
    method = kind(kind.Options(**options), Problem(2, TARGET.values, str(repeat), TARGET.scale, TARGET.score))
    while count < budget and (batch := method.ask(stream("speed", repeat, count))):
        points, seeds = batch.points[: budget - count], batch.seeds[: budget - count]
        columns = [side.from_unit(unit) for side, unit in zip(SIR.parameters.values(), points.T, strict=True)]
        named = [dict(zip(SIR.parameters, values, strict=True)) for values in zip(*columns, strict=True)]
        curves = np.array([model.simulate(*pair) for pair in zip(named, seeds.tolist(), strict=True)], float)[..., None]
        method.tell(Results(points, seeds, curves, TARGET.score(curves)))
        count += len(seeds)
    return time.process_time() - began


@measure("performance.md")
def hetgpy(_: Bench) -> Rows:
    require("hetgpy")
    rows = [["Method", "Repeats", "On hetgpy, s", "Ours, s", "Ratio", "Ours at the same schedule, s", "Ratio"]]
    settings = DEFAULTS, SAME_SCHEDULE, BASELINE
    for name, repeats in REPEATS.items():
        for options in settings:  # Imports and compiling are not timed.
            seconds_of_run(name, options, 0, 70 if options is BASELINE else 250)
        with threadpool_limits(1):
            times = [[seconds_of_run(name, options, repeat) for options in settings] for repeat in range(repeats)]
        *ours, baseline = np.mean(times, axis=0)
        cells = [cell for one in ours for cell in (f"{one:.2f}", f"{baseline / one:.0f}")]
        rows.append([name, str(repeats), f"{baseline:.1f}", *cells])
    return rows


@measure("performance.md")
def growth(bench: Bench) -> Rows:
    content, rows = content_of("sweeps/paper.toml") | {"repeats": 1}, [["Method", "One run with", "Time", "Memory"]]
    content["target"]["file"] = str(ROOT / "sweeps" / content["target"]["file"])
    cases = [(name, "a budget of 7,000", {"budget": 7000}) for name in ("aFun", "aCRN")]
    large = {"budget": 700, "grid_size": 3000, "replicates": 50}
    for name, title, grid in cases + [(name, "3,000 points and 50 seeds", large) for name in PUBLISHED]:
        file = bench.empty_folder("growth") / "growth.toml"
        file.write_text(tomli_w.dumps(content | {"grid": grid | {"method": name}}))
        usage = sweep_command("run", file, "--workers", 1, "--no-report")
        rows.append([name, title, f"{usage.seconds:.0f} s", f"{usage.worker_megabytes:,.0f} MB"])
    return rows

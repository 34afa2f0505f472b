"""Whole commands, as a user waits for them."""

import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

from sweep.store.format.ledger import read_ledger

from .common import ROOT, WORKERS, Bench, Rows, measure, sweep_command


def tutorial_fit(bench: Bench, python: str) -> float:
    """Time the first `sweep run` of the tutorial, with its page."""
    folder, page = bench.empty_folder("tutorial"), (ROOT / "docs/tutorial.md").read_text()
    for name, kind in (("flu.py", "python"), ("cases.csv", "csv"), ("flu.toml", "toml")):
        (folder / name).write_text(re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL)[0])
    return sweep_command("run", folder / "flu.toml", python=python).seconds


def first_run_of_demo(bench: Bench, python: str) -> float:
    """Time the demo until its first run is stored, in a copy of the package that has compiled nothing."""
    folder = bench.empty_folder("demo")
    where = (
        "import sweep.methods, sweep.models; print(*sweep.__path__, *sweep.methods.__path__, *sweep.models.__path__)"
    )
    engine, *plug_ins = subprocess.check_output([python, "-Pc", where], text=True).split()[-3:]
    for source, name in zip([engine, *plug_ins], ("sweep", "sweep/methods", "sweep/models"), strict=True):
        shutil.copytree(source, folder / name, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    subprocess.run([python, "-m", "compileall", "-q", folder / "sweep"], check=True)  # As pip does.
    words = [
        python,
        "-m",
        "sweep",
        "run",
        ROOT / "sweeps/quick.toml",
        "--store",
        "demo.zarr",
        "--workers",
        str(WORKERS),
    ]
    began = time.perf_counter()
    with subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL) as demo:
        while demo.poll() is None and not any(folder.glob("demo.zarr/seed/c*")):
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        demo.terminate()
    return seconds


def published_grid(bench: Bench, python: str) -> float:
    store = bench.empty_folder("paper") / "paper.zarr"
    arguments = ROOT / "sweeps/paper.toml", "--store", store, "--workers", WORKERS, "--no-report"
    return sweep_command("run", *arguments, python=python).seconds


WAITS: dict[str, tuple[Callable[[Bench, str], float], int]] = {
    "The tutorial's fit of 500 simulations, with its page": (tutorial_fit, 3),
    "The demo's first finished run, on a new installation": (first_run_of_demo, 3),
    "The published grid, of 1,800 runs and 1.26 million simulations": (published_grid, 1),
}


def warm_up(bench: Bench, python: str) -> None:
    """Compile, so that no later timing includes it."""
    file = bench.empty_folder("warm") / "warm.toml"
    file.write_text(
        'model.name = "sir"\ntarget = { parameters = { beta = 0.35, gamma = 0.2 }, seed = 1 }\n'
        'grid = { method = ["aCRN", "fgCRN", "aHet", "fHet", "aPost"], budget = 200 }\n'
    )
    sweep_command("run", file, python=python)


@measure("performance.md")
def waits(bench: Bench) -> Rows:
    warm_up(bench, sys.executable)
    rows = [["What", "Result"]]
    for title, (wait, repeats) in WAITS.items():
        rows.append([title, f"{statistics.median(wait(bench, sys.executable) for _ in range(repeats)):.1f} s"])
    store = bench.work / "paper/paper.zarr"
    working = sum(record.seconds for record in read_ledger(store).records.values())
    return [
        *rows,
        ["Its workers are busy", f"{working / WORKERS / float(rows[-1][1][:-2]):.0%}"],
        ["Its store", f"{sum(path.stat().st_blocks * 512 for path in store.rglob('*')) / 1e6:.0f} MB"],
        ["Its report", f"{sweep_command('report', store).seconds:.0f} s"],
    ]


@measure(None)
def waits_against(bench: Bench) -> Rows:
    other, rows = bench.other_python(), [["What", "The other version, s", "This one, s", "Ratio"]]
    for python in (other, sys.executable):
        warm_up(bench, python)
    for title, (wait, repeats) in WAITS.items():
        # In this order, a machine that drifts favours neither.
        times = [wait(bench, python) for python in (other, sys.executable, sys.executable, other) * repeats]
        theirs, ours = statistics.median(times[::4] + times[3::4]), statistics.median(times[1::4] + times[2::4])
        rows.append([title, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}"])
    return rows

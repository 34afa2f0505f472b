"""What a sweep will cost, from a short pilot that stores nothing."""

import itertools
import math
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from threading import Event

import numpy as np

from ..base.streams import digest
from ..base.terminal import clock, printable, size, table
from ..errors import plural
from ..futures.task import Ending, Outcome, Task, perform
from ..plan.runs import Evaluations, Run
from ..runner.process import Runner
from ..runner.work import Assignment, advance
from ..store.format.chunks import arrays_of
from ..store.simulations import read_row
from .jobs.idleness import idle_advice
from .jobs.inquiries import workplace_of
from .jobs.pace import DRIVER_SECONDS, SLOW_SECONDS, USUAL_BATCH, is_worth_spreading
from .placing.reconcile import Placement

BLOCK_BYTES = 4096
RECORD_BYTES = 600
FILES_PER_CHUNK = 5  # One for each of a run's arrays.
MAX_KINDS_PILOTED = 40  # Whatever the time, at least one run of so many pairs of a method and a model is tried.
START_SECONDS = 4.0  # For workers to start.


@dataclass
class Estimate:
    """For each method: the core-seconds and the bytes that its missing runs will take."""

    seconds: dict[str, float] = field(default_factory=dict)
    disk: dict[str, float] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    longest_run: float = 0.0
    simulation_seconds: float = 0.0
    batch: int = 1
    piloted: int = 0
    extrapolated: bool = False


Planned = tuple[Placement, Run]


def _inherited(placement: Placement, run: Run) -> Evaluations | None:
    ledger, new = placement.ledger, {update.run.id: update.evaluations for update in placement.new_rows}
    if run.start is None or run.start in new:
        return new.get(run.start or "")
    return read_row(ledger, ledger.manifest.row_of[run.start])


def _left(placement: Placement, run: Run) -> int:
    return run.budget - placement.ledger.record(run).stored


def _pilot(order: list[Planned], at_least: int, seconds: float, threads: int) -> list[tuple[Planned, Outcome]]:
    """Several at once, as in the sweep, because busy cores slow each other down."""
    folder = order[0][0].plan.file.folder
    waiting, stop = iter(enumerate(order)), Event()
    results: list[tuple[Planned, Outcome]] = []
    spent = [0.0]

    def work() -> None:
        process = Runner(folder)
        try:
            for number, (placement, run) in waiting:
                if stop.is_set() or (number >= at_least and spent[0] >= seconds * threads):
                    return
                if not process.is_alive:
                    process = Runner(folder)
                began = time.monotonic()
                given = Assignment("pilot", placement.problem, run, inherited=_inherited(placement, run))
                task = Task(workplace_of([placement.plan]), advance, (given,), 4 * seconds, seconds / 3)
                results.append(((placement, run), perform(task, process, lambda: not stop.is_set())))
                spent[0] += time.monotonic() - began
        finally:
            process.kill()

    with ThreadPoolExecutor(threads) as executor:
        try:
            for future in [executor.submit(work) for _ in range(threads)]:
                future.result()
        finally:
            stop.set()
    return results


def estimate(runs: list[Planned], seconds: float, threads: int) -> Estimate:
    """A run is costed by the pilot's runs of its method and model, or if there are none by those of its method."""
    kinds: dict[tuple[str, str], list[Planned]] = defaultdict(list)
    # Ids are hashes, so this order is a random one.
    for placement, run in sorted(runs, key=lambda pair: digest([pair[1].id, pair[0].problem.group])):
        kinds[run.setting.method, placement.problem.model.label].append((placement, run))
    rounds = itertools.islice(itertools.zip_longest(*kinds.values()), 20)
    order = [pair for pairs in rounds for pair in pairs if pair]
    results = _pilot(order, min(len(kinds), MAX_KINDS_PILOTED), seconds, min(threads, len(order)))

    found, costs = Estimate(piloted=len(results)), defaultdict(list)
    for (placement, run), outcome in results:
        if cost := _cost(placement, run, outcome, found):
            for label in (placement.problem.model.label, None):
                costs[run.setting.method, label].append(cost)
    for (method, label), pending in kinds.items():
        if known := costs[method, label] or costs[method, None]:
            pace, each = map(statistics.mean, zip(*known, strict=True))
            left = [_left(*pair) for pair in pending]
            files = FILES_PER_CHUNK * sum(
                math.ceil(_left(one, run) / one.ledger.manifest.chunk_length) for one, run in pending
            )
            # A file takes whole blocks: half a block more on average, and at least one.
            disk = max(each * sum(left) + files * BLOCK_BYTES / 2, files * BLOCK_BYTES) + RECORD_BYTES * len(left)
            found.seconds[method] = found.seconds.get(method, 0) + pace * sum(left)
            found.disk[method] = found.disk.get(method, 0) + disk
            found.longest_run = max(found.longest_run, pace * max(left))
    return found


def _cost(placement: Placement, run: Run, outcome: Outcome, found: Estimate) -> tuple[float, float] | None:
    """The seconds and the bytes of each of a piloted run's simulations. What else it shows is added to `found`."""
    method, new = run.setting.method, outcome.new
    if problem := outcome.cause or (not new and "no simulation ended in time"):
        found.failures[method] = problem.splitlines()[0]
    if not new:
        return None
    if not new.any_worked:
        found.failures[method] = " ".join(f"every simulation failed: {new.error[0]}".split())
    count = run.budget if outcome.ending is Ending.EXHAUSTED else len(new)
    found.extrapolated |= count < run.budget
    found.simulation_seconds = max(found.simulation_seconds, outcome.simulation_seconds)
    batches = np.bincount(new.iteration)[1:-1]  # The first is a design, and the last may be cut short.
    found.batch = max(found.batch, int(batches.max()) if len(batches) else USUAL_BATCH)
    arrays = arrays_of(placement.ledger.manifest).items()
    stored = sum(len(chunk) for name, array in arrays for _, chunk in array.encode(0, getattr(new, name)))
    return outcome.seconds / count, stored / count


def describe(everything: list[Planned], runs: list[Planned], found: Estimate | None, workers: int) -> str:
    """Write what `sweep plan` prints. `runs` are those of `everything` that are yet to be done."""
    left = Counter[str]()
    for placement, run in runs:
        left[run.setting.method] += _left(placement, run)
    lines = [_totals(everything), "", _by_method(everything, runs, left, found.seconds if found else {}), ""]
    lines.append(f"To do: {plural(len(runs), 'run')}, {plural(left.total(), 'simulation')}")
    if found and found.seconds:
        lines += _disk_and_time(runs, found, workers)
    if found:
        lines += [f"In the pilot, {method} did not finish: {why}" for method, why in found.failures.items()]
    return printable("\n".join(lines))


def _totals(everything: list[Planned]) -> str:
    problems = len({(one.problem.group, run.setting.model_key) for one, run in everything})
    where = f" on {problems:,} problems" if problems > 1 else ""
    cells, simulations = sum(len(run.budgets) for _, run in everything), sum(run.budget for _, run in everything)
    return (
        f"{everything[0][0].plan.file.name}: {plural(len(everything), 'run')}{where} "
        f"({plural(cells, 'cell')} with their budgets), {plural(simulations, 'simulation')}"
    )


def _by_method(everything: list[Planned], runs: list[Planned], left: Counter[str], seconds: Mapping[str, float]) -> str:
    to_do = Counter(run.setting.method for _, run in runs)
    rows = [["method", "runs", "to do", "simulations to do", "core time"]]
    for name, count in Counter(run.setting.method for _, run in everything).items():
        core_time = clock(seconds[name]) if name in seconds else "-"
        rows.append([name, f"{count:,}", f"{to_do[name]:,}", f"{left[name]:,}", core_time])
    return table(rows)


def _disk_and_time(runs: list[Planned], found: Estimate, workers: int) -> list[str]:
    """Give the lines on disk, time and idle workers."""
    parallel = runs[0][0].plan.file.content.parallel
    is_partial = found.extrapolated or found.seconds.keys() != {run.setting.method for _, run in runs}
    worth_it = parallel in ("auto", "async") and is_worth_spreading(found.simulation_seconds, len(runs), workers)
    width = found.batch if worth_it or parallel == "simulations" else 1  # Workers that one run can use.
    if is_async := all(placement.is_async(run) for placement, run in runs):
        width = workers
    busy = min(workers, len(runs) * width)
    wall = START_SECONDS + max(
        sum(found.seconds.values()) / busy, found.longest_run / width, len(runs) * DRIVER_SECONDS
    )
    lines = [
        f"Disk:  about {size(sum(found.disk.values()))}",
        f"Time:  {'at least' if is_partial else 'about'} {clock(wall)} on {plural(workers, 'worker')}, "
        f"from a pilot of {plural(found.piloted, 'run')}",
    ]
    if any(placement.plan.methods[run.setting.method].gives_posterior for placement, run in runs):
        lines.append("That is for the searches. Their posteriors and forecasts may take as long again.")
    if found.simulation_seconds >= SLOW_SECONDS and not is_async and workers > len(runs):
        idle = (
            f"At least {workers - busy:,} of the workers would" if busy < workers else "If times differ, workers will"
        )
        lines.append(f"{idle} stand idle. {idle_advice(parallel)}")
    return lines

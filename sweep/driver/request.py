"""What one `sweep run` is asked for, and which attempts at runs follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError, plural
from ..inference.questions import Subject
from ..plan.runs import Run
from ..plan.stopping import stop_reasons
from ..store.format.ledger import Ledger
from ..store.problems import Names, find_problems
from ..store.writer import Writer
from .jobs.attempt import Attempt
from .placing.reconcile import Placement


@dataclass(frozen=True)
class Request:
    """What one `sweep run` is asked for, besides its sweep file."""

    only: Sequence[str] = ()  # The starts of the ids of the only runs to do.
    problem: Names = None  # The only problems to work on.
    time_limit: float | None = None
    redo_failed: bool = False
    quiet: bool = False
    shows_fits: bool = False  # Whether the caller will say how well each fit is, which takes its posterior.
    writes_page: bool = False
    needed_next: Sequence[str] = ()  # Modules that the caller will import afterwards.
    redo: Sequence[str] = ()  # The methods whose stored runs are to be replaced.


@dataclass(frozen=True)
class Finished:
    subjects: list[Subject]  # The groups that were asked for, each with its plan.
    failed: int  # Of the runs that were asked for.

    @property
    def ledgers(self) -> list[Ledger]:
        return [one.ledger for one in self.subjects]


def has_work(placement: Placement, run: Run, request: Request) -> bool:
    record = placement.ledger.record(run)
    goes_on = record.stopped and record.stopped not in stop_reasons(placement.plan.file) and record.stored < run.budget
    return bool((request.redo_failed and record.failed) or goes_on or placement.ledger.state(run) != "done")


def attempt_at(placement: Placement, writer: Writer, run: Run, request: Request) -> Attempt | None:
    """Give the attempt at what is left of a run, or None if nothing is."""
    file, redoes = placement.plan.file, request.redo_failed and bool(writer.ledger.record(run).failed)
    if not has_work(placement, run, request):
        return None
    return Attempt(
        placement.problem,
        writer,
        run,
        redoes,
        is_async=placement.is_async(run) and not redoes,
        wall_time=file.content.stop.time,
    )


def in_order(runs: list[tuple[int, Run]]) -> list[tuple[int, Run]]:
    """Early repeats first, with the methods mixed, so that early results are balanced and the time left is honest.

    Repeats go in blocks, first of 16 and then doubling, and a block goes problem by problem. Runs that are stored
    together in one group share their syncs. The file's first run leads, since the others wait for it to show the pace.
    """

    def place(pair: tuple[int, Run]) -> tuple[int, int, int, str]:
        problem, run = pair
        return max(4, (run.repeat - 1).bit_length()), problem, run.repeat, run.id

    return runs[:1] + sorted(runs[1:], key=place)


def chosen_runs(placements: Sequence[Placement], request: Request) -> list[tuple[int, Run]]:
    """The runs that are asked for, each with the place of its plan. A setting has the same id on every problem."""
    ledgers = [one.ledger for one in placements]
    views = find_problems(ledgers, request.problem)
    place_of = {ledger.files.group: i for i, ledger in enumerate(ledgers)}
    runs, wanted = [(place_of[view.files.group], run) for view in views for run in view.planned], set()
    for prefix in request.only:
        if len(ids := {run.id for _, run in runs if run.id.startswith(prefix)}) != 1:
            path = placements[0].plan.file.path
            raise InputError(f"only: {prefix!r} starts the id of {plural(len(ids), 'run')} of {path}")
        wanted |= ids
    return [(i, run) for i, run in runs if run.id in wanted or not wanted]

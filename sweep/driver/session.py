"""One `sweep run`: plan, lock the store, start workers, and run what is missing."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..base import interrupts
from ..clusters.cluster_file import ClusterFile, read_cluster_file
from ..clusters.worker_choice import Where, core_count
from ..data.target.description import what_was_read
from ..errors import SEED_DOES_NOT_REPEAT, InputError, plural
from ..inference.questions import Asked, Subject
from ..plan.planner import Plan
from ..plan.runs import Run
from ..plan.stopping import stop_reasons
from ..runner import trial
from ..store.files import writing_to
from ..store.ledger import LEDGER, Ledger, is_vacant, read_ledger
from ..store.lock import locked
from ..store.problems import Names, Store, find_problems
from ..store.writer import Writer, clear, open_writers
from .answering import Inquiry
from .attempt import Attempt
from .dispatch import Dispatcher, Limits
from .examiner import Examiner
from .inquiries import workplace_of
from .pace import WORTH_A_FUTURE
from .progress import MAX_FAILURES_SHOWN, Progress
from .reconcile import Placement, Reconciler
from .recording import PrintingLog
from .redoing import Redoing
from .referee import Referee, plan_races
from .trials import known_seconds, seed_repeats

MAX_PROBLEMS_DESCRIBED = 4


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


def run_sweep(plans: Sequence[Plan], store: Path, where: Where, request: Request) -> Finished:
    cluster_file = read_cluster_file(where.cluster, store) if where.cluster else None
    if cluster_file:
        cluster_file.check_scheduler_is_here()
    for plan in plans if where.is_local else ():
        with plan.file.naming_problem():
            trial.check_program(plan)
    with opened(plans, store, request) as (placements, writers):
        session = _Session(placements, writers, request, store)
        session.work(where, cluster_file)
        failed = sum(writers[i].ledger.state(run) == "failed" for i, run in chosen_runs(placements, request))
        plan_of = {one.ledger.files.group: one.plan for one in placements}
        ledgers = find_problems([writer.ledger for writer in writers], request.problem)
        return Finished([Subject(one, plan_of[one.files.group]) for one in ledgers], failed)


class _Session:
    """The runs and the questions of a sweep whose store is locked, and in line with its plans."""

    def __init__(self, placements: list[Placement], writers: list[Writer], request: Request, store: Path) -> None:
        self.placements, self.request, file = placements, request, placements[0].plan.file
        self.referee = Referee(placements, writers, request.problem)
        self.examiner = Examiner(placements, request.problem, request.shows_fits, request.writes_page)
        self.progress = progress = Progress(request.quiet, self.referee.still_open)
        chosen = _in_order(chosen_runs(placements, request))
        self.attempts = list(filter(None, (_attempt(placements[i], writers[i], run, request) for i, run in chosen)))
        describe(placements, progress.say)
        if lost := sum(writer.lost for writer in writers):
            progress.say(f"{plural(lost, 'stored run')} had lost a chunk, and will be redone.")
        problems = f" on {len(placements):,} problems" if len(placements) > 1 and not request.problem else ""
        progress.say(f"{file.name}: {plural(len(chosen), 'run')}{problems}, {len(self.attempts):,} to do, in {store}")
        limits = Limits(file.content.checkpoint, request.time_limit or file.content.time_limit, file.content.parallel)
        workplace = workplace_of([one.plan for one in placements])
        self.dispatcher = Dispatcher(workplace, progress, PrintingLog(store), limits, self._follow)
        self.dispatcher.queue(self.attempts, self.examiner.at_start(self.attempts))

    def _follow(self, stored: Sequence[Attempt], answered: Sequence[Inquiry]) -> tuple[list[Attempt], Asked]:
        groups = [one.writer.ledger.files.group for one in stored if one.is_over]
        groups += [one.subject.ledger.files.group for one in answered]
        wanted = [] if self.request.only else self.referee.follow(groups, self.progress.say)
        to_do = [one for one in wanted if one.writer.ledger.state(one.run) != "done"]
        # A race may come to want runs that the store has already, and that only lack their scores.
        ended = [*(one for one in stored if one.is_over), *(one for one in wanted if one not in to_do)]
        return to_do, self.examiner.follow(ended)

    def work(self, where: Where, cluster_file: ClusterFile | None) -> None:
        dispatcher, progress = self.dispatcher, self.progress
        if not dispatcher.has_work:
            return
        with interrupts.deferred() as check_interrupt, progress:
            if where == Where() and self._is_small_job():
                dispatcher.run_here(core_count(), check_interrupt, self.request.needed_next)
            if dispatcher.has_work:
                tasks = max(len(self.attempts) + dispatcher.answering.left, self.referee.most_runs)
                with where.start(cluster_file, tasks, progress.say) as cluster:
                    if where.dashboard:
                        progress.say(f"Dashboard: {cluster.client.dashboard_link}")
                    dispatcher.run(cluster, check_interrupt)
        for line in [*dispatcher.answering.failures[:MAX_FAILURES_SHOWN], *self.referee.obstacles()]:
            progress.say(line)

    def _is_small_job(self) -> bool:
        """Whether there is at most one run, of quick simulations, so that a cluster is not worth its start."""
        if any(one.plan.file.race for one in self.placements) or len(self.attempts) > 1:
            return False
        for first in self.attempts:
            plan = next(one.plan for one in self.placements if one.problem is first.problem)
            if first.is_async or first.redoes_failures or first.writer.loose.runs:
                return False
            return known_seconds(plan, first.writer.ledger.record(first.run)) < WORTH_A_FUTURE
        return True


def _has_work(placement: Placement, run: Run, request: Request) -> bool:
    record = placement.ledger.record(run)
    goes_on = record.stopped and record.stopped not in stop_reasons(placement.plan.file) and record.stored < run.budget
    return bool((request.redo_failed and record.failed) or goes_on or placement.ledger.state(run) != "done")


def _attempt(placement: Placement, writer: Writer, run: Run, request: Request) -> Attempt | None:
    """Give the attempt at what is left of a run, or None if nothing is."""
    file, redoes = placement.plan.file, request.redo_failed and bool(writer.ledger.record(run).failed)
    if not _has_work(placement, run, request):
        return None
    return Attempt(
        placement.problem,
        writer,
        run,
        redoes,
        is_async=placement.is_async(run) and not redoes,
        wall_time=file.content.stop.time,
    )


def _in_order(runs: list[tuple[int, Run]]) -> list[tuple[int, Run]]:
    """Early repeats first, with the methods mixed, so that early results are balanced and the time left is honest.

    Repeats go in blocks, first of 16 and then doubling, and a block goes problem by problem. Runs that are stored
    together in one group share their syncs.
    """
    return sorted(
        runs, key=lambda pair: (max(4, (pair[1].repeat - 1).bit_length()), pair[0], pair[1].repeat, pair[1].id)
    )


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


def describe(placements: Sequence[Placement], say: Callable[[str], None]) -> None:
    """Say what was read from the data, and what each problem inherits."""
    for one in placements[:MAX_PROBLEMS_DESCRIBED]:
        name = one.plan.file.problem
        for line in [*what_was_read(one.plan.file, one.problem.target), *one.notes]:
            say(f"{name}: {line}" if name else line)
    methods = {name: method for one in placements for name, method in one.plan.methods.items()}
    waiting = ", ".join(name for name, method in methods.items() if not method.can_ask_while_busy())
    if waiting and placements[0].plan.file.content.parallel == "async":
        say(f'Note: parallel = "async" is not supported by {waiting}, which will wait for whole batches.')
    if others := placements[MAX_PROBLEMS_DESCRIBED:]:
        inherited = sum(any(run.start for run in one.ledger.planned) for one in others)
        which = f", of which {inherited:,} inherit simulations (`sweep status` says how many)" * bool(inherited)
        say(f"And {plural(len(others), 'more problem')}{which}. `sweep check` shows what was read for each.")


@contextlib.contextmanager
def opened(plans: Sequence[Plan], path: Path, request: Request) -> Iterator[tuple[list[Placement], list[Writer]]]:
    """Nothing is made or changed until the plans are known to be sound, and to belong in this store."""

    def placed(store: Store | None) -> list[Placement]:
        with contextlib.closing(Reconciler(plans, path, store, request.redo_failed)) as reconciler:
            placements = reconciler.placements()
            plan_races(placements)
            to_do = {i for i, run in chosen_runs(placements, request) if _has_work(placements[i], run, request)}
            redoing = Redoing(placements, request.redo, request.problem, request.only)
            redoing.refuse_outdated(lambda one, run: _has_work(one, run, Request()))
            for i in sorted(to_do | redoing.places):
                _check_seed(placements[i])
                reconciler.confirm_model(placements[i])
        return placements

    fresh = placed(None) if is_vacant(path) else None
    if not fresh and read_ledger(path).files.packed:
        raise InputError(f"{path}: a packed store is read-only; unzip it into a folder to go on with it")
    with contextlib.ExitStack() as stack:
        with writing_to(path):
            os.makedirs(path / LEDGER, exist_ok=True)
            stack.enter_context(locked(path))
        store = None if is_vacant(path) else Store(path)
        placements = fresh if fresh and not store else placed(store)
        with writing_to(path):
            for one in placements:
                if one.starts_over:
                    clear(one.ledger.files.folder)
        ledgers = [one.ledger for one in placements]
        root = next((ledger for ledger in ledgers if not ledger.files.group), None) or Store(path).root
        writers = stack.enter_context(open_writers(ledgers, root))
        for one, writer in zip(placements, writers, strict=True):
            if one.new_rows:
                writer.commit(one.new_rows)
                one.new_rows = []
        Redoing(placements, request.redo, request.problem, request.only).remove_runs(store, writers)
        yield placements, writers


def _check_seed(placement: Placement) -> None:
    """Find out, before the first simulation of a new or edited model, whether a seed gives the same output twice."""
    ledger = placement.ledger
    if ledger.manifest.seed_repeats is None:
        ledger.manifest = replace(ledger.manifest, seed_repeats=seed_repeats(placement.plan))
        if ledger.manifest.seed_repeats is False:
            placement.notes.append(f"warning: {SEED_DOES_NOT_REPEAT}")

"""One `sweep run`: plan, lock the store, start workers, and run what is missing."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ..base import interrupts
from ..base.terminal import say
from ..clusters.cluster_file import ClusterFile, read_cluster_file
from ..clusters.worker_choice import Where, core_count
from ..data.target.description import what_was_read
from ..errors import plural
from ..inference.questions import Asked, Subject
from ..plan.planner import Plan
from ..runner import trial
from ..store.problems import find_problems
from ..store.writer import Writer
from .backtest import run_backtest
from .examiner import Examiner
from .jobs.answering import Inquiry
from .jobs.attempt import Attempt
from .jobs.dispatch import Dispatcher, Limits
from .jobs.inquiries import workplace_of
from .jobs.pace import WORTH_A_FUTURE
from .jobs.progress import MAX_FAILURES_SHOWN, Progress
from .jobs.recording import PrintingLog
from .opening import opened
from .placing.reconcile import Placement
from .referee import Referee
from .request import Finished, Request, attempt_at, chosen_runs, in_order
from .trying.trials import known_seconds

MAX_PROBLEMS_DESCRIBED = 4


def run_sweep(plans: Sequence[Plan], store: Path, where: Where, request: Request) -> Finished:
    cluster_file = read_cluster_file(where.cluster, store) if where.cluster else None
    if cluster_file:
        cluster_file.check_scheduler_is_here()
    for plan in plans if where.is_local else ():
        with plan.file.naming_problem():
            trial.check_program(plan)
    for note in plans[0].file.notes:
        say(f"warning: {note}")
    if plans[0].file.origin:
        return run_backtest(plans, store, where, cluster_file, request)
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
        chosen = in_order(chosen_runs(placements, request))
        self.attempts = list(filter(None, (attempt_at(placements[i], writers[i], run, request) for i, run in chosen)))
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
        which = f", of which {inherited:,} inherit simulations (`sweep status` says how many)" if inherited else ""
        say(f"And {plural(len(others), 'more problem')}{which}. `sweep check` shows what was read for each.")

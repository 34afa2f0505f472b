"""One `sweep run` of a backtest. It goes date by date, since each date's searches start from those before them."""

import contextlib
import itertools
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..backtests.question import question_for
from ..base import interrupts
from ..base.terminal import clock
from ..clusters.cluster_file import ClusterFile
from ..clusters.worker_choice import Where
from ..data.target.description import what_was_read
from ..errors import InputError, plural, unknown
from ..inference.questions import Asked, Subject
from ..plan.planner import Plan
from ..store.format.ledger import Ledger
from ..store.problems import Store, names_in
from ..store.writer import Writer
from .jobs.answering import Inquiry
from .jobs.attempt import Attempt
from .jobs.dispatch import Dispatcher, Limits
from .jobs.inquiries import workplace_of
from .jobs.progress import Progress
from .jobs.recording import PrintingLog
from .opening import confirmed, holding, written
from .placing.hindsight import Hindsight
from .placing.reconcile import Placement, Reconciler
from .placing.same_model import Replays
from .request import Finished, Request, attempt_at

ANSWERS_BEHIND = 4  # The next date's searches begin once no more forecasts than this wait for a worker.


def run_backtest(
    plans: Sequence[Plan], path: Path, where: Where, cluster_file: ClusterFile | None, request: Request
) -> Finished:
    if request.redo:
        raise InputError("--redo: each date of a backtest builds on those before it, so run it in a new store")
    with contextlib.ExitStack() as stack:
        dates = _Dates(plans, path, request, stack)
        session = _Session(dates, path, request)
        session.work(where, cluster_file)
        dates.hindsight.keep()
        subjects = [Subject(ledger, dates.plans[ledger.problem]) for ledger in dates.current]
        failed = sum(one.ledger.state(run) == "failed" for one in subjects for run in one.ledger.planned)
        return Finished(subjects, failed)


class _Dates:
    """Places a backtest's problems in its store, one date at a time. `stack` comes to hold the store's lock."""

    def __init__(self, plans: Sequence[Plan], path: Path, request: Request, stack: contextlib.ExitStack) -> None:
        self.plans, self._path, self._stack = {plan.file.problem: plan for plan in plans}, path, stack
        self._request, self._replays = replace(request, only=(), problem=None), Replays()
        by_date = itertools.groupby(_named(plans, request), lambda plan: plan.file.origin and plan.file.origin.moment)
        self.waiting = deque(list(own) for _, own in by_date)
        self.count, self.hindsight = len(self.waiting), Hindsight(plans)
        self._store: Store | None = None
        self._by_name: dict[str, Ledger] = {}
        self._writing = contextlib.ExitStack()
        stack.callback(self._replays.close)

    @property
    def current(self) -> list[Ledger]:
        return [self._by_name[name] for name in self.plans if name in self._by_name]

    def next(self) -> list[tuple[Placement, Writer]]:
        """Write the ledgers of the next date that has any. The runs of the last date must be over."""
        self._writing.close()
        placements = self._place(self._store) if self._store else self._lock_and_place()
        for name in self.hindsight.left_out:
            self._by_name.pop(name, None)
        self._by_name |= {one.plan.file.problem: one.ledger for one in placements}
        if not self._by_name:
            raise self.hindsight.first_error()
        writers = self._writing.enter_context(written(placements, self.current, self._path))
        self._store = self._store or Store(self._path)
        self._store.note_written([one.ledger for one in placements], self.current)
        self._replays.fresh |= {str(one.ledger.files.folder) for one in placements if not one.extends}
        self.hindsight.follow(self._store.root, placements)
        return list(zip(placements, writers, strict=True))

    def _lock_and_place(self) -> list[Placement]:
        waiting = list(self.waiting)

        def place(store: Store | None) -> list[Placement]:
            self.waiting = deque(waiting)
            if not (placements := self._place(store)):
                raise self.hindsight.first_error()
            return placements

        self._store, placements = self._stack.enter_context(holding(self._path, place))
        self._stack.push(self._writing)
        self._by_name = {one.problem: one for one in self._store.current if one.manifest.origin} if self._store else {}
        return placements

    def _place(self, store: Store | None) -> list[Placement]:
        placements: list[Placement] = []
        while self.waiting and not placements:
            reconciler = Reconciler(self.waiting.popleft(), self._path, store, self._replays, self._request.redo_failed)
            placements = confirmed(reconciler, self._request)
            self.hindsight.left_out |= reconciler.left_out
        return placements


def _named(plans: Sequence[Plan], request: Request) -> Iterator[Plan]:
    """Yield the plans that `--problem` asks for, by their own names or by those of their places."""
    names = {plan.file.problem: {plan.file.problem, plan.file.series[1]} for plan in plans}
    wanted, known = set(names_in(request.problem)), set[str]().union(*names.values())
    for name in wanted - known:
        raise InputError(f"{plans[0].file.path}: {unknown('problem', name, known)}")
    return (plan for plan in plans if not wanted or wanted & names[plan.file.problem])


class _Session:
    """Hands the dispatcher each date's searches, and each search's forecast as it ends."""

    def __init__(self, dates: _Dates, path: Path, request: Request) -> None:
        self.dates, self.request, plans = dates, request, list(dates.plans.values())
        self.progress = Progress(request.quiet, self._standing)
        self._began: tuple[float, int] | None = None
        file = plans[0].file
        limits = Limits(file.content.checkpoint, request.time_limit or file.content.time_limit, file.content.parallel)
        self.dispatcher = Dispatcher(workplace_of(plans), self.progress, PrintingLog(path), limits, self._follow)
        self._places = len({plan.file.series for plan in plans})
        self._opening = f"{file.name}: {plural(len(plans), 'forecast')} from {plural(dates.count, 'date')}, in {path}"

    def work(self, where: Where, cluster_file: ClusterFile | None) -> None:
        self.dispatcher.queue(*self._next_work())
        if self.dispatcher.has_work:
            self._began = time.monotonic(), len(self.dates.waiting)
            with (
                interrupts.deferred() as check_interrupt,
                self.progress,
                where.start(cluster_file, 2 * self._places, self.progress.say) as cluster,
            ):
                self.dispatcher.run(cluster, check_interrupt)

    def _standing(self) -> str:
        left, words = (
            len(self.dates.waiting),
            f"date {self.dates.count - len(self.dates.waiting)} of {self.dates.count}",
        )
        if self._began and (done := self._began[1] - left):
            words += f", {clock((time.monotonic() - self._began[0]) / done * (left + 0.5))} left"
        return words

    def _next_work(self) -> tuple[list[Attempt], Asked]:
        """Go on through the dates until one has a search or a forecast to do."""
        attempts, asked = list[Attempt](), Asked()
        while self.dates.waiting and not (attempts or asked):
            for placement, writer in self.dates.next():
                self._describe(placement)
                (run,) = placement.ledger.planned
                is_wanted = run.id.startswith(tuple(self.request.only) or "")
                if is_wanted and (attempt := attempt_at(placement, writer, run, self.request)):
                    attempts.append(attempt)
                else:
                    asked += self._forecast_of(placement.ledger)
            asked = [(subject, questions) for subject, questions in asked if not subject.stored(questions[0])]
        return attempts, asked

    def _describe(self, placement: Placement) -> None:
        if self._opening:
            for line in what_was_read(placement.plan.file, placement.problem.target):
                self.progress.say(f"{placement.plan.file.problem}: {line}")
            self.progress.say(self._opening)
            self._opening = ""

    def _forecast_of(self, ledger: Ledger) -> Asked:
        subject = Subject(ledger, self.dates.plans[ledger.problem])
        return [(subject, [question_for(subject)])] if ledger.state(ledger.planned[0]) == "done" else []

    def _follow(self, stored: Sequence[Attempt], answered: Sequence[Inquiry]) -> tuple[list[Attempt], Asked]:
        asked = [pair for one in stored if one.is_over for pair in self._forecast_of(one.writer.ledger)]
        is_searching = self.dispatcher.runs_left > 0
        if is_searching or len(self.dispatcher.answering.waiting) + len(asked) > ANSWERS_BEHIND:
            return [], asked
        attempts, later = self._next_work()
        return attempts, asked + later

"""Questions that are under way: which future each needs next, and keeping what comes back.

A worker answers a problem's questions in order. If one needs simulations that are slow, it hands back an order. Those
then become futures of their own and are stored as they end, and the question is put again with them.
"""

import contextlib
import functools
import math
import operator
from collections import deque
from dataclasses import dataclass, field, replace

from ...errors import SweepError
from ...futures.task import Ending, Outcome, Task, Workplace
from ...inference import study
from ...inference.questions import Asked, Question, Subject, refusal_of
from ...runner.messages import Answer, Order
from ...simulators.sources import Sources, named_in_command
from ...store.answers import Begun
from .retries import Tries

PART_SECONDS = 1.0  # Of the simulations that share a future.


@dataclass(eq=False)
class Inquiry:
    """A problem's questions that have no answer yet."""

    subject: Subject
    questions: list[Question]
    begun: Begun | None = None  # What the first of them has so far.
    parts_left: int = 0
    failure: str | None = None


@dataclass(slots=True)
class Errand(Tries):
    """One future: an inquiry's questions, or a `part` of the order that it waits for."""

    inquiry: Inquiry
    part: Order | None = None


@dataclass
class Answering:
    """`workplace` is that of the sweep's runs, if there are any, so that their runners answer too."""

    workplace: Workplace
    waiting: deque[Errand] = field(default_factory=deque)
    answered: list[Inquiry] = field(default_factory=list)  # Those that have ended since this was last emptied.
    failures: list[str] = field(default_factory=list)
    left: int = 0
    total: int = 0

    def add(self, asked: Asked) -> None:
        """Queue the questions whose answers the store lacks."""
        for subject, questions in asked:
            if lacking := [one for one in questions if not subject.stored(one)]:
                self.waiting.append(Errand(Inquiry(subject, lacking)))
                self.left, self.total = self.left + 1, self.total + 1

    def task(self, errand: Errand) -> Task | None:
        """Make an errand's task, or give None if it turns out that there is nothing for a worker to do."""
        inquiry, subject = errand.inquiry, errand.inquiry.subject
        workplace = self._workplace_for(inquiry)
        bundle = workplace.sources.bundle() if errand.send_files else None
        if errand.part:
            limit = subject.plan.file.content.time_limit if subject.plan else None
            return Task(workplace, study.fill, (errand.part, limit), bundle=bundle)
        while inquiry.questions:
            try:
                questions = [one.prepared(subject) for one in inquiry.questions[:1]]
                grounds = subject.grounds(with_pool=any(one.needs_pool for one in inquiry.questions))
                with contextlib.suppress(SweepError):  # A later question gives its error when its turn comes.
                    for one in inquiry.questions[1:]:
                        questions.append(one.prepared(subject))
            except SweepError as error:
                self._keep(inquiry, refusal_of(error, subject.ledger.files.shown), is_lasting=False)
                continue
            inquiry.begun = inquiry.begun or Begun(*subject.place_of(inquiry.questions[0]))
            return Task(workplace, study.answer_all, (grounds, questions, inquiry.begun.notes), bundle=bundle)
        return None

    def _workplace_for(self, inquiry: Inquiry) -> Workplace:
        """A what-if may name a further file that a program reads."""
        plan, workplace = inquiry.subject.plan, self.workplace
        if not (plan and plan.model.command):
            return workplace
        texts = [x for one in inquiry.questions for x in getattr(one, "changes", {}).values() if isinstance(x, str)]
        named = Sources.of(plan.file.folder, named_in_command(["", *texts], plan.file.folder)).hashes
        sources = Sources(plan.file.folder, {**workplace.sources.hashes, **named})
        return replace(workplace, sources=sources, rereads_files=True)

    def settle(self, errand: Errand, outcome: Outcome) -> None:
        """Take in an outcome, and queue what follows from it."""
        errand.count(outcome)
        if errand.part:
            self._settle_part(errand, errand.part, outcome)
            return
        inquiry = errand.inquiry
        for answer in outcome.answers:
            self._keep(inquiry, answer)
        if inquiry.questions and (failure := errand.failure(outcome)):
            self._fail(inquiry, failure)
        if outcome.order:
            self._hand_out(inquiry, outcome.order)
        elif inquiry.questions:
            self.waiting.appendleft(Errand(inquiry) if outcome.ending is Ending.RAISED else errand)

    def _hand_out(self, inquiry: Inquiry, order: Order) -> None:
        inquiry.begun = inquiry.begun or Begun(*inquiry.subject.place_of(inquiry.questions[0]))
        inquiry.begun.add(order.notes)
        names, size = list(order.simulations), max(1, int(PART_SECONDS / (order.seconds_each or math.inf)))
        parts = [study.part_of(order, names[start : start + size]) for start in range(0, len(names), size)]
        inquiry.parts_left = len(parts)
        self.waiting.extendleft(Errand(inquiry, part) for part in reversed(parts))

    def _settle_part(self, errand: Errand, part: Order, outcome: Outcome) -> None:
        inquiry = errand.inquiry
        assert inquiry.begun is not None
        if outcome.answers:
            inquiry.begun.add(functools.reduce(operator.or_, outcome.answers))
        inquiry.failure = inquiry.failure or errand.failure(outcome)
        if (lacking := list(part.simulations)[len(outcome.answers) :]) and not inquiry.failure:
            errand.part = study.part_of(part, lacking)
            self.waiting.appendleft(errand)
            return
        inquiry.parts_left -= 1
        if inquiry.failure:
            others = deque(one for one in self.waiting if one.inquiry is not inquiry)
            inquiry.parts_left, self.waiting = inquiry.parts_left - (len(self.waiting) - len(others)), others
        if not inquiry.parts_left:
            if inquiry.failure:
                self._fail(inquiry, inquiry.failure)
            if inquiry.questions:
                self.waiting.appendleft(Errand(inquiry))

    def _fail(self, inquiry: Inquiry, cause: str) -> None:
        """Give up the first question for now. That is not stored, so the next command tries again."""
        text = f"its computation failed with {cause.strip()}"
        self.failures.append(f"{inquiry.subject.ledger.problem}: {text.splitlines()[0]}")
        store, inquiry.failure = inquiry.subject.ledger.files.shown, None
        self._keep(inquiry, refusal_of(SweepError(f"{store}: {text}"), store), is_lasting=False)

    def _keep(self, inquiry: Inquiry, answer: Answer, is_lasting: bool = True) -> None:
        inquiry.subject.keep(inquiry.questions.pop(0), answer, is_lasting)
        inquiry.begun = None
        if not inquiry.questions:
            self.answered.append(inquiry)
            self.left -= 1

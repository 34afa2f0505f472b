"""Questions about a problem's simulations, whose answers are worked out on a worker and kept in the store."""

import contextlib
import shlex
import sys
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from .. import plugins
from ..base.noise import NOISE_KEYS
from ..base.posterior import Doubt
from ..base.streams import digest
from ..errors import InputError, SweepError
from ..plan.planner import Plan
from ..plan.runs import Run
from ..runner.messages import Answer
from ..simulators.sources import file_hash
from ..simulators.user_models import ModelSpec
from ..store import answers
from ..store.format.ledger import Ledger
from ..store.format.manifest import Manifest
from ..store.simulations import read_row, stored_pace
from ..sweepfile.analysis_tables import AnalysisTables
from ..sweepfile.decoding import read_toml
from .acceptance import stored_tables
from .grounds import Grounds, OwnRun
from .pooling import ENOUGH_SIMULATIONS, pool_of, pooled_rows, stored_count
from .searches import traits_in

if TYPE_CHECKING:
    from .study import Study

REVISION = 1  # Raise it when the engine's part in any answer changes, so that stored ones are worked out again.


@dataclass(frozen=True)
class Question(ABC):
    """Something that can be asked of a problem. The fields that are compared say what is asked."""

    needs_pool: ClassVar[bool] = True  # Whether the worker needs all the problem's simulations, for a posterior.

    @property
    def keeps_refusal(self) -> bool:
        """Whether it is worth storing that there is no answer. It is not if the user can mend that and ask again."""
        return True

    def rests_on(self, subject: "Subject") -> Any:
        """Give, as values that JSON can hold, what the answer depends on besides the simulations and the data."""
        return None

    def prepared(self, subject: "Subject") -> "Question":
        """Give the question with anything that it needs from the store, which a worker cannot see."""
        return self

    @abstractmethod
    def answer(self, study: "Study") -> Answer:
        """Work the answer out. This runs in a runner."""


class TooShort(InputError):
    """The refusal of a forecast that the model does not reach. It goes only `reached` steps past the data."""

    reached = 0


def not_at_hand(manifest: Manifest, store: object) -> InputError:
    """Make the refusal to run a model that only a store names."""
    if manifest.model in plugins.installed("model"):
        return InputError(f"{store}: its model has a constraint. Name the sweep file with --file.")
    file = "FILE"
    for path in sorted(Path(str(store)).parent.glob("*.toml"), reverse=True):
        with contextlib.suppress(InputError):
            file = str(path) if read_toml(path)[1] == manifest.sweep_file else file
    return InputError(
        f"{store}: its model, {manifest.model}, is not an installed one. "
        f"Name the sweep file that leads to it: --file {shlex.quote(file)}"
    )


def refusal_of(error: SweepError, store: object) -> Answer:
    """Put an error into an answer, without the store's path, since the store may be moved."""
    text = str(error).removeprefix(f"{store}: ")
    facts = {"error": text, "names_store": text != str(error), "is_input": isinstance(error, InputError)}
    return Answer(facts | ({"reached": error.reached} if isinstance(error, TooShort) else {}))


@dataclass(eq=False)
class Subject:
    """A problem, or some of its runs, as questions are asked of it.

    `plan` is the sweep file's, if the user has named it. A store may come from anyone, so without a plan none of the
    user's code is run. `notes` say how that file differs from the store.
    """

    ledger: Ledger
    plan: Plan | None = None
    notes: tuple[str, ...] = ()

    def of_run(self, row: int, budget: int | None = None) -> "Subject":
        return Subject(self.ledger.of_run(row, budget), self.plan)

    @property
    def tables(self) -> AnalysisTables:
        return self.plan.file.content if self.plan else stored_tables(self.ledger)

    @cached_property
    def keys(self) -> tuple[dict[str, Any], list[Doubt]]:
        """The keys of [calibrate] that were given, and any doubt. A grid may give the noise to its method instead."""
        manifest, doubts = self.ledger.manifest, []
        keys = self.tables.calibrate.model_dump(exclude={"accept"}, exclude_unset=True)
        for key in (key for key in NOISE_KEYS if key in manifest.keys):
            settings = {id(run.setting): run.setting for run in self.ledger.planned}.values()
            values = [one.values.get(key) for one in settings if key in manifest.traits(one.method).calibrate_keys]
            keys |= {key: values[0]} if values else {}
            if any(value != values[0] for value in values):
                doubts.append(Doubt(key, f"The grid has several values of {key}. The posterior uses {values[0]}."))
        return keys, doubts

    @cached_property
    def _own_row(self) -> int | None:
        """The row of the run whose method gives the posterior itself, if that run is the only one."""
        rows, manifest = self.ledger.shown_rows(only_planned=True) or self.ledger.shown_rows(), self.ledger.manifest
        if len(rows) == 1 and manifest.traits(manifest.runs[rows[0]].setting.method).has_own_posterior:
            return rows[0]
        return None

    @cached_property
    def _basis(self) -> str:
        """A hash of what every answer rests on."""
        ledger, manifest = self.ledger, self.ledger.manifest
        runs = [manifest.runs[row] for row in ledger.shown_rows() + ledger.inherited_rows()]
        simulations = [(run.id, ledger.visible(run), ledger.record(run).checksums) for run in runs]
        methods = [asdict(one) | ({} if one.has_own_posterior else {"stamp": ""}) for one in traits_in(ledger)]
        rules = [rule.model_dump(mode="json") for rule in self.tables.calibrate.accept]
        problem = [manifest.posed_target.identity, manifest.box, manifest.constraint]
        return digest(
            [REVISION, problem, simulations, [run.id for run in ledger.planned], methods, self.keys[0], rules]
        )

    def place_of(self, question: Question) -> tuple[Ledger, str, str]:
        """Give the group, the slot and the stamp under which a question's answer is kept."""
        ledger, asked = self.ledger, [repr(getattr(question, one.name)) for one in fields(question) if one.compare]
        view = None if ledger.kept is None else sorted(ledger.manifest.runs[row].id for row in ledger.kept)
        slot = digest([type(question).__name__, asked, view, ledger.budget])
        learners = [one.revision for one in plugins.learners()] if question.needs_pool else []
        return ledger, slot, digest([self._basis, learners, question.rests_on(self)])

    def stored(self, question: Question) -> Answer | None:
        """Give the answer that the store has, unless it is out of date or the sweep file would now improve on it."""
        found = answers.read_answer(*self.place_of(question))
        return found if found and (found.facts["had_file"] or not self.plan) else None

    def keep(self, question: Question, answer: Answer, is_lasting: bool = True) -> None:
        is_lasting &= question.keeps_refusal or "error" not in answer.facts
        keep = answers.keep_answer if is_lasting else answers.hold_answer
        keep(*self.place_of(question), answer | Answer({"had_file": self.plan is not None}))

    def answer(self, question: Question) -> Answer:
        """Give the answer to a question that has been put to the driver, or raise its refusal."""
        if (found := self.stored(question)) is None:
            raise SweepError(f"{self.ledger.files.shown}: that answer is not worked out yet; `sweep run` finishes it")
        if "error" not in (facts := found.facts):
            return found
        text = f"{self.ledger.files.shown}: {facts['error']}" if facts["names_store"] else facts["error"]
        if "reached" in facts:
            error = TooShort(text)
            error.reached = facts["reached"]
            raise error
        raise (InputError if facts["is_input"] else SweepError)(text)

    @property
    def model(self) -> ModelSpec | None:
        """The model, if it may be run. A store holds neither the user's code nor a constraint."""
        manifest = self.ledger.manifest
        if self.plan:
            return replace(self.plan.model, fixed=manifest.fixed)
        if manifest.model in plugins.installed("model") and not manifest.constraint:
            return ModelSpec(name=manifest.model, fixed=manifest.fixed)
        return None

    @cached_property
    def model_stamps(self) -> dict[str, str]:
        """Hashes of the model's code as it would be run now. They are the store's if it cannot be run."""
        manifest = self.ledger.manifest
        if self.plan:
            return self.plan.model_stamps
        stamps = dict(manifest.model_files)
        module = plugins.installed("model")[manifest.model].load().__module__ if self.model else None
        if module and f"<{module}>" in stamps:
            stamps[f"<{module}>"] = file_hash(Path(sys.modules[module].__file__ or ""))
        return stamps

    def grounds(self, with_pool: bool) -> Grounds:
        """Read what a worker needs."""
        ledger, manifest, plan = self.ledger, self.ledger.manifest, self.plan
        pool, (keys, doubts) = pool_of(ledger) if with_pool else None, self.keys
        if pool and len(pool) < (stored := stored_count(ledger)) and stored > 2 * ENOUGH_SIMULATIONS:
            doubts = [*doubts, Doubt("limit", f"Only {len(pool):,} of the problem's {stored:,} simulations were read.")]
        return Grounds(
            store=str(ledger.files.shown),
            place=f"{plan.file.path}:" if plan else f"{ledger.files.shown}: its sweep file's",
            manifest=replace(manifest, runs=[], planned=[], eligible=[], labels={}),
            run=manifest.runs[pooled_rows(ledger)[-1]],
            traits=traits_in(ledger),
            pool=pool,
            own=self._own_run(self._own_row) if pool and self._own_row is not None else None,
            tables=AnalysisTables(calibrate=self.tables.calibrate, forecast=self.tables.forecast),
            keys=keys,
            doubts=doubts,
            model=self.model,
            has_file=plan is not None,
            time_limit=plan.file.content.time_limit if plan else None,
            seconds_each=stored_pace(ledger),
        )

    def _own_run(self, row: int) -> OwnRun:
        ledger, manifest = self.ledger, self.ledger.manifest
        run: Run = manifest.runs[row]
        is_installed = run.setting.method in plugins.installed("method")
        if not self.plan and not (is_installed and not manifest.posed_target.is_own and not manifest.constraint):
            raise InputError(
                f"{ledger.files.shown}: the posterior of {run.setting.method} is its own, and needs your code. "
                "Name the sweep file, with --file or with file= in Python"
            )
        inherited = read_row(ledger, manifest.row_of[run.start]) if run.start else None
        pickled = self.plan.file.pickled.get("discrepancy") if self.plan else None
        target = replace(manifest.posed_target, pickled=pickled)
        methods = self.plan.pickled_methods if self.plan else {}
        return OwnRun(run, target, read_row(ledger, row)[: ledger.visible(run)], inherited, methods)


Asked = list[tuple[Subject, list[Question]]]  # Questions that are put together share what is learnt for them.

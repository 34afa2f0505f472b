"""Whether stored simulations are those of the sweep file's model. Another model's are never mixed in.

The hashes of its files cannot settle that: an edit may only mend a comment, and a file that nobody listed may have
changed. So stored simulations are replayed, the closest first, since every answer rests most on those.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ... import plugins
from ...base.streams import digest
from ...base.terminal import say
from ...data.target import Target
from ...errors import InputError, plural
from ...plan.planner import Plan
from ...runner import trial
from ...runner.simulation import scorer
from ...store.format.chunks import Damaged
from ...store.format.ledger import Ledger
from ...store.format.manifest import Manifest
from ...store.replay_cases import TOLERANCE, Case, cases_at, differences
from ...store.simulations import Places, closest, read_to_inherit, stored_pace
from ..trying.trials import TRIAL_SECONDS, is_built_in, seed_repeats


class OtherModel(InputError):
    """The refusal of a store that was made for another model."""


@dataclass(frozen=True)
class Effort:
    """How many of a group's simulations to replay: up to `most`, for as long as the sweep's `seconds` last."""

    most: int
    least: int
    seconds: float


AFTER_AN_EDIT, OTHERWISE = Effort(200, 2, 10.0), Effort(10, 1, 2.0)
CLOSEST_FIRST = 5
QUICK_SECONDS = 0.02  # Of a model this quick, each problem's own closest are replayed however long the others took.
SAMPLED_RUNS = 20


@dataclass
class Replays:
    """What the problems of one sweep share: a process for the model, the time spent in it, and what it has shown."""

    bench: trial.Bench = field(default_factory=trial.Bench)
    seconds: float = 0.0
    of_groups: dict[str, str | None] = field(default_factory=dict)
    of_versions: dict[str, str | None] = field(default_factory=dict)
    fresh: set[str] = field(default_factory=set)  # The groups whose simulations this very sweep has made.
    said: set[str] = field(default_factory=set)

    def close(self) -> None:
        self.bench.close()

    def say_once(self, topic: str, note: str) -> None:
        if topic not in self.said:
            self.said.add(topic)
            say(note)


@dataclass
class ModelJudge:
    """Judges one plan's model against groups of a store."""

    plan: Plan
    excuses_failures: bool = False  # Whether a simulation that failed may now work, as after an outage.
    replays: Replays = field(default_factory=Replays)
    same: set[str] = field(default_factory=set)  # Hashes of other versions of its files that give the same.

    def __post_init__(self) -> None:
        self._now = digest(self.plan.model_stamps)
        settings = {id(run.setting): run.setting for run in self.plan.runs}.values()
        self._model_keys = sorted({one.model_key for one in settings})

    def is_edited(self, old: Manifest) -> bool:
        """Whether the model's files differ from a group's, and are not yet known to give the same."""
        return digest(old.model_files) not in (self._now, *self.same)

    def difference(self, ledger: Ledger, is_own: bool = False) -> str | None:
        """Say how the model differs from that of a group, if it does. Its options are not compared.

        `is_own` says that the group is this problem's, or its last version.
        """
        old, plan = ledger.manifest, self.plan
        if old.model != plan.model.label:
            return f"{old.model}, not {plan.model.label}"
        if not ledger.holds_simulations:
            return "the model's files have changed" if self.is_edited(old) else None
        if difference := self._verdict(ledger, is_own):
            return difference
        self.same |= {digest(old.model_files), *old.same_models} - {self._now}
        return None

    def _verdict(self, ledger: Ledger, is_own: bool) -> str | None:
        old, replays, is_edited = ledger.manifest, self.replays, self.is_edited(ledger.manifest)
        pace, effort = stored_pace(ledger) or 0.0, AFTER_AN_EDIT if is_edited else OTHERWISE
        is_fresh = str(ledger.files.folder) in replays.fresh
        if not is_edited and (is_fresh or is_built_in(self.plan) or old.seed_repeats is False):
            return None
        if not is_edited and pace > TRIAL_SECONDS:
            replays.say_once("slow", "The model is too slow to replay here, so only its listed files were compared.")
            return None
        version = digest([old.model, old.model_files, self._now, self._model_keys])
        group = digest([version, str(ledger.files.path), ledger.files.group])
        is_time_up = replays.seconds > effort.seconds and not (is_own and pace < QUICK_SECONDS)
        if group not in replays.of_groups:
            if is_time_up and version in replays.of_versions:
                return replays.of_versions[version]
            least = CLOSEST_FIRST if pace < QUICK_SECONDS else effort.least
            replays.of_groups[group] = self._replay(ledger, effort, least, is_edited)
            replays.of_versions[version] = replays.of_versions.get(version) or replays.of_groups[group]
        return replays.of_groups[group]

    def _replay(self, ledger: Ledger, effort: Effort, least: int, is_edited: bool) -> str | None:
        plan, replays, began = self.plan, self.replays, time.monotonic()
        # With the same files, a failure is more likely this machine's or an outage's than a sign of another model.
        cases = self._sample(ledger, effort.most if replays.seconds <= effort.seconds else least, is_edited)
        same, failure, found = 0, None, None
        for count, case in enumerate(cases):
            if count >= least and replays.seconds + time.monotonic() - began > effort.seconds:
                break
            (difference,) = differences(
                plan.model, plan.file.folder, ledger.manifest.posed_target, [case], trial.patience(plan), replays.bench
            )
            if difference and (is_edited or not difference.startswith("fails")):
                found = f"{case.parameters} with seed {case.seed} now {difference}"
                break
            same, failure = same + (not difference), failure or difference
        replays.seconds += time.monotonic() - began
        if found and is_edited:
            return f"the model's files have changed, and {found}"
        if found and seed_repeats(plan) is not False:
            return (
                f"{found}, although the model's listed files are the same. Something else that it reads has changed, "
                "such as a file that is not listed under `files` in [model], or a package"
            )
        if is_edited:
            note = f"The model's files have changed, but it gives the same for {plural(same, 'stored simulation')}."
            replays.say_once(digest(plan.model_stamps), note)
        elif failure and not same:
            replays.say_once("fails", f"The model {failure} here, so only its listed files were compared.")
        return None

    def _sample(self, ledger: Ledger, count: int, with_failures: bool) -> list[Case]:
        """Choose stored simulations: the closest few, a failure, and then close and random ones by turns."""
        runs, rng = ledger.manifest.runs, np.random.default_rng(0)
        whole = ledger.with_checkpoints()
        rows = [row for row, run in enumerate(runs) if ledger.record(run).stored]
        rows = [row for row in rows if runs[row].setting.model_key in self._model_keys] or rows
        rows = [row for row in rng.permutation(rows)[:SAMPLED_RUNS].tolist() if _is_intact(ledger, row)]
        best, anywhere = closest(whole, rows, max(count // 2, CLOSEST_FIRST)), Places.of_rows(whole, rows)
        near, far = (list(zip(one.rows.tolist(), one.evaluations.tolist(), strict=True)) for one in (best, anywhere))
        failed = [(row, int(place)) for row in rows for place in list(ledger.record(runs[row]).failures)[:1]]
        order = [*near[:1], *failed[:1], *near[:CLOSEST_FIRST]]  # A mended failure makes it another model.
        for turn, place in enumerate(rng.permutation(len(far))[:count].tolist()):
            order += [far[place], *near[CLOSEST_FIRST + turn :][:1]]
        cases = cases_at(whole, Places(*np.array(list(dict.fromkeys(order))[:count], dtype=int).reshape(-1, 2).T))
        takes_failures = with_failures and not self.excuses_failures
        return [case for case in cases if math.isfinite(case.discrepancy) or takes_failures]

    def changed_option(self, old: Manifest) -> str | None:
        """How the options in [model] differ. A swept option makes problems of its own, so it is never mixed up."""
        options, swept = self.plan.model_options, {*old.keys, *self.plan.keys}
        for key in sorted((old.model_options.keys() | options.keys()) - swept):
            if old.model_options.get(key) != options.get(key):
                return f"its {key} is {old.model_options.get(key, 'the default')}"
        return None

    def scores_the_same(self, ledger: Ledger, target: Target) -> bool:
        """Whether the user's own discrepancy still gives the stored values."""
        if not target.is_own:
            return True
        file, worked = self.plan.file, self._sample(ledger, AFTER_AN_EDIT.most, with_failures=False)
        seen = [target.as_observed(case.trajectory[None, : len(target.values)]) for case in worked]
        with plugins.temporary_imports(file.folder), users_function(self.plan):
            now = scorer(target, file.folder)(np.concatenate(seen)) if seen else np.empty(0)
        return bool(np.allclose(now, [case.discrepancy for case in worked], rtol=TOLERANCE, atol=0))

    def refusal(self, ledger: Ledger, how: str) -> InputError:
        other = "problem's" if self.plan.file.problem else "sweep's"
        return OtherModel(
            f"{self.plan.file.path}: model: the store {ledger.files.shown} was made for another model: {how}. "
            f"It is untouched; choose another with --store, or change the {other} name.",
        )


def _is_intact(ledger: Ledger, row: int) -> bool:
    try:
        read_to_inherit(ledger, row)
    except Damaged:
        return False
    return True


@contextlib.contextmanager
def users_function(plan: Plan, key: str = "target.discrepancy") -> Iterator[None]:
    """The user's own function may raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise plan.file.error(key, f"{type(error).__name__}: {error}") from None

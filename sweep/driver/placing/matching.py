"""Whether a group of the store is for the very problem that a plan poses, and the target of a problem that is new."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import plugins
from ...base.streams import digest, stream
from ...data.alignment.align import align, synthetic, unobserved
from ...data.alignment.clock import Shape
from ...data.observed.observations import read_observed
from ...data.observed.series import Series
from ...data.target import Target
from ...errors import InputError
from ...runner.simulation import parameters_at
from ...store.format.ledger import Ledger
from ...store.format.manifest import Manifest
from ...sweepfile.schema import Goal
from ..trying import targets
from ..trying.truths import Truth, target_and_truth
from .same_model import ModelJudge, users_function

CONSTRAINT_POINTS = 1000  # Two constraints count as one if they agree at so many fixed points.


class Matcher:
    """What identifies one plan's problem: the model with its options, the box and the target."""

    def __init__(self, judge: ModelJudge) -> None:
        self.judge, self.plan, self.file = judge, judge.plan, judge.plan.file
        self._aligned: dict[str, tuple[Target, list[str]] | None] = {}

    @cached_property
    def box(self) -> dict[str, dict[str, Any]]:
        """As a manifest holds it."""
        return {name: {k: v for k, v in asdict(side).items() if v is not None} for name, side in self.plan.box.items()}

    @cached_property
    def constraint(self) -> str | None:
        plan = self.plan
        with plugins.temporary_imports(self.file.folder), users_function(plan, "model.allowed"):
            if (allows := plan.model.constraint(self.file.folder)) is None:
                return None
            points = parameters_at(plan.box, stream("constraint").random((CONSTRAINT_POINTS, len(plan.box))))
            return digest([bool(allows(plan.model.arguments(plan.box, point))) for point in points])

    @cached_property
    def synthetic(self) -> dict[str, Any] | None:
        """What a simulated target was made from."""
        content, table = self.file.content, self.file.content.target
        if self.file.truth:
            observed = read_observed(self.file).values() if table.is_observed else ()
            pattern = [[one.times.tolist(), np.isfinite(one.values).tolist()] for one in observed]
            pattern += [[repr(one.measurements.tolist())] for one in observed if one.measurements is not None]
            keys = [
                one.model_dump(mode="json", exclude_unset=True, exclude={"truths"})
                for one in (table, content.calibrate)
            ]
            return {"truth": content.seed, "drawn": digest([pattern, keys]), "options": self.plan.model_options}
        identity = table.model_dump(include={"parameters", "seed", "column", "columns"}, exclude_none=True)
        return None if table.parameters is None else {**identity, "options": self.plan.model_options}

    @cached_property
    def _observed(self) -> dict[str, Series] | None:
        return read_observed(self.file) if self.file.goal is Goal.MATCH and self.synthetic is None else None

    @cached_property
    def _tried(self) -> tuple[Target, Truth | None]:
        return (
            (targets.fit_to_model(self.plan, self._observed), None) if self._observed else target_and_truth(self.plan)
        )

    @property
    def _tried_target(self) -> Target:
        return self._tried[0]

    def truth(self, old: Manifest | None) -> Truth | None:
        """The parameters of a simulated target. `old` is its group, if the store has one for it already."""
        if self.file.truth:
            return old.truth if old else self._tried[1]
        return targets.given_truth(self.plan) if self.synthetic else None

    def target_in(self, ledger: Ledger) -> Target | None:
        """The plan's target on a group's axes, if the group is for the same problem."""
        old, judge = ledger.manifest, self.judge
        if judge.changed_option(old) or not (target := self.target_like(old)):
            return None
        if target.identity != old.posed_target.identity or not ledger.holds_simulations:
            return None
        if not judge.scores_the_same(ledger, target):
            return None
        if judge.is_edited(old):
            return None if judge.difference(ledger, is_own=True) else target
        judge.same.update(old.same_models)  # It is replayed only if there turn out to be runs to do.
        return target

    def has_data_of(self, old: Manifest) -> bool:
        """Tell whether the plan's data are a group's, without running the model."""
        if self.synthetic or old.synthetic_target:
            return self.synthetic == old.synthetic_target
        if self.file.goal is not Goal.MATCH:
            return old.goal is self.file.goal
        target, _ = self._on_axes_of(old, whatever_length=True) or (None, [])
        return target is not None and target.identity == old.posed_target.identity

    def target_like(self, old: Manifest) -> Target | None:
        """The plan's target on a group's axes, if the group has the same model's name, box and constraint."""
        plan = self.plan
        ours = plan.model.label, plan.model.fixed, self.box, self.constraint
        if (old.model, old.fixed, old.box, old.constraint) != ours:
            return None
        if self.synthetic is None:
            return (self._on_axes_of(old) or (None, []))[0]
        if self.file.truth:
            is_same = self.synthetic == old.synthetic_target
            return replace(old.posed_target, pickled=self.file.pickled.get("discrepancy")) if is_same else None
        if self.synthetic == old.synthetic_target:
            return synthetic(self.file, shape_behind(old.posed_target), old.posed_target.values)
        return self._tried_target

    def new_target(self, before: Ledger | None) -> Target:
        """The target for a new group. `before` is the problem's last version, and must be of the same model."""
        if before is None or not before.holds_simulations:
            return self._tried_target
        old, fixed = before.manifest, self.plan.model.fixed
        if any(fixed.get(name, value) != value for name, value in old.fixed.items()):
            raise self.judge.refusal(
                before, "it fixes " + ", ".join(f"{name} at {value}" for name, value in old.fixed.items())
            )
        if old.model == self.plan.model.label and (option := self.judge.changed_option(old)):
            # An option that lengthens the model goes with more data. The earlier simulations are not inherited then.
            if len(self._tried_target.values) <= len(old.target_values):
                raise self.judge.refusal(before, option)
            return self._tried_target
        if difference := self.judge.difference(before, is_own=True):
            raise self.judge.refusal(before, difference)
        # The store knows the model's shape, which saves a trial simulation. Events have no steps of their own.
        is_known = None in self.plan.lengths and self._observed and not self.plan.model.events
        target, notes = (is_known and self._on_axes_of(old)) or (None, [])
        targets.say_notes(self.file, notes)
        return target or self._tried_target

    def _on_axes_of(self, old: Manifest, whatever_length: bool = False) -> tuple[Target, list[str]] | None:
        """The target on a group's axes, with notes on what was assumed, or None if it does not fit on them."""
        shape = shape_behind(old.posed_target)
        dates = None if shape.dates is None else shape.dates.tolist()
        key = digest([shape.outputs, shape.scalars, shape.times.tolist(), dates])
        if key not in self._aligned:
            observed, self._aligned[key] = self._observed, None
            if whatever_length or not self.plan.lengths - {None, len(shape.times)}:
                with contextlib.suppress(InputError):
                    found = align(self.file, observed, shape) if observed else (unobserved(self.file, shape), [])
                    self._aligned[key] = found
        return self._aligned[key]


class Lookalikes:
    """A store's groups, sorted so that finding a problem among thousands takes no longer than among a few."""

    def __init__(self, ledgers: Sequence[Ledger]) -> None:
        self._kinds: dict[object, dict[bytes, list[Ledger]]] = defaultdict(lambda: defaultdict(list))
        for ledger in ledgers:
            old, details = ledger.manifest, ledger.manifest.target_details
            axes = [len(old.target_values), *(details.get(key) for key in ("times", "own_dates", "scalars"))]
            dates = details.get("dates") if details.get("own_dates") else None
            kind = repr([old.model, old.fixed, old.box, old.constraint, old.outputs, old.synthetic_target, axes, dates])
            self._kinds[kind][_fingerprint(old.posed_target)].append(ledger)

    def of(self, matcher: Matcher) -> Iterator[Ledger]:
        """Yield the groups that have the same data as a plan's problem."""
        for by_data in self._kinds.values():
            if target := matcher.target_like(next(iter(by_data.values()))[0].manifest):
                yield from by_data.get(_fingerprint(target), ())


def _fingerprint(target: Target) -> bytes:
    return (target.values[target.observed] + 0.0).tobytes()


def shape_behind(target: Target) -> Shape:
    """Give the shape of the model that a target was lined up with."""
    dates = target.date_axis if target.own_dates else None
    days = None if dates is None else dates.astype(float) / 86400
    return Shape(target.outputs, target.time_axis.astype(float), days, tuple(target.scalars or ()))

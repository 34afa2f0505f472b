"""What a backtest is scored against: the final data, and other teams' forecasts. No forecast of its own sees them."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...backtests import extras
from ...base.terminal import say
from ...data.alignment.align import NOT_SCORED, align
from ...data.observed.observations import read_observed
from ...data.target import Target
from ...errors import InputError
from ...forecasts.series import Observed, observed_in
from ...hubs.model_output import read_teams
from ...plan.origins import cut_at, observed_until
from ...plan.planner import Plan
from ...store.format.ledger import Ledger
from ..trying.targets import Tell
from .matching import shape_behind
from .reconcile import Placement

MAX_NOTES = 10
BOUNDS = (
    "Some final data are bounds or incomplete. Only exact values are scored, and no forecast from data that end in a "
    "bound is ranked. So the standings say nothing of the periods that bounds hide."
)


class Hindsight:
    """Reads those from the user's files, and has the store keep them, so that a report needs only the store.

    Attributes
    ----------
    left_out
        Why some forecasts could not be placed, by their names.
    """

    def __init__(self, plans: Sequence[Plan]) -> None:
        self._plans, self.left_out = plans, dict[str, InputError]()
        self._teams = read_teams([plan.file for plan in plans])
        self._known: set[tuple[str, str]] = set()
        self._notes = list(plans[0].file.notes)
        self._root: Ledger | None = None

    def first_error(self) -> InputError:
        """Give the error of the latest date, for a backtest of which nothing could be placed."""
        name, error = next(reversed(self.left_out.items()))
        path = self._plans[0].file.path
        return InputError(f"{path}: problem {name!r}: {str(error).removeprefix(f'{path}: ')}")

    def follow(self, root: Ledger, placements: Sequence[Placement]) -> None:
        """Store the final data of each place that has just been met."""
        is_first, self._root = self._root is None, root
        for one in placements:
            if (series := one.plan.file.series) not in self._known:
                self._known.add(series)
                say_notes_of_latest(one.plan, one.problem.target)
                extras.keep_final(root, series, self._final(one))
        if is_first:
            extras.keep_teams(root, self._teams)
            self._teams = {}
            self.keep()

    def keep(self) -> None:
        """Store the notes on what was left out."""
        path, causes = self._plans[0].file.path, defaultdict(list)
        for name, error in self.left_out.items():
            causes[str(error).removeprefix(f"{path}: ")].append(name)
        if self._root:
            extras.keep_notes(self._root, self._notes, causes)

    def _final(self, placement: Placement) -> dict[str, Observed]:
        """Line the latest data up as this forecast's are. What follows those counts as held out, so it may be long."""
        file = placement.plan.file
        ends, is_date = observed_until(file)
        until = file.origin.moment if file.origin and file.content.target.until is not None else ends[-1]
        latest = cut_at(replace(file, origin=None), until, is_date)
        try:
            target, notes = align(latest, read_observed(latest), shape_behind(placement.problem.target))
        except InputError as error:
            cause = str(error).removeprefix(f"{file.path}: ")
            self._notes.append(f"{file.series[1] or file.name} is not scored, for a fault in its final data: {cause}")
            return {}
        has_bounds = (target.observed & np.isnan(target.exact_values)).any()
        if (has_bounds or any(NOT_SCORED in note for note in notes)) and BOUNDS not in self._notes:
            self._notes.append(BOUNDS)
        return {name: one for name, one in observed_in(target, with_held_out=True).items() if len(one.ends)}


def say_notes_of_latest(plan: Plan, target: Target, tell: Tell = say) -> None:
    """Say what is assumed of a backtest's data, going by the latest, since the first weeks say too little."""
    if plan.file.origin:
        file = cut_at(replace(plan.file, origin=None), None)
        said: set[str] = file.memory.setdefault("said", set())
        with contextlib.suppress(InputError):
            for note in align(file, read_observed(file), shape_behind(target))[1]:
                if note not in said and len(said) < MAX_NOTES and not note.startswith("The observations end"):
                    said.add(note)
                    tell(f"{file.series[1]}: {note}" if file.series[1] else note)

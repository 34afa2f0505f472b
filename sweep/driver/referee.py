"""Running a sweep's races: taking each look as its runs come in, and asking for the runs that follow from it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import plural
from ..store.chunks import Damaged
from ..store.ledger import Ledger
from ..store.problems import Names, names_in, variants
from ..store.writer import Writer
from .attempt import Attempt
from .reconcile import Placement

if TYPE_CHECKING:
    from ..racing.stored_race import StoredRace

MAX_NAMES = 4


def races_of(ledger: Ledger) -> list[StoredRace]:
    """Give the race of each of a group's problems, as far as its stored runs take it."""
    if not ledger.manifest.race:
        return []
    from ..racing.stored_race import StoredRace  # Only a race is worth the wait for SciPy and xarray.

    whole = replace(ledger, manifest=replace(ledger.manifest, planned=ledger.manifest.eligible))
    races = [StoredRace(view) for view in variants(whole, only_planned=True)]
    for race in races:
        with contextlib.suppress(Damaged):  # The race stops short of a lost run until that has been redone.
            race.advance()
    return races


def wanted_rows(races: Sequence[StoredRace]) -> list[int]:
    return sorted(row for race in races for row in race.wanted_rows)


def plan_races(placements: Sequence[Placement]) -> None:
    """Cut each group's planned runs down to those that its races have come to ask for."""
    for one in placements:
        if races := races_of(one.ledger):
            manifest = one.ledger.manifest = replace(one.ledger.manifest, planned=wanted_rows(races))
            if any(race.race.is_open for race in races):
                most = plural(len(manifest.eligible), "run")
                one.notes.append(f"Repeats will be added until the comparison is decided, up to {most} in all.")


class Referee:
    """Follows the races of the problems that one `sweep run` works on, of which there may be none."""

    def __init__(self, placements: Sequence[Placement], writers: Sequence[Writer], problem: Names) -> None:
        self._groups = {
            writer: (placement, races)
            for placement, writer in zip(placements, writers, strict=True)
            if (races := races_of(writer.ledger))
        }
        self._names = set(names_in(problem))
        self._is_named = len(placements) > 1 or any(len(races) > 1 for _, races in self._groups.values())
        for writer, (_, races) in self._groups.items():
            writer.set_planned(wanted_rows(races))

    @property
    def _races(self) -> list[StoredRace]:
        return [race for _, races in self._groups.values() for race in races if self._is_asked_for(race)]

    def _is_asked_for(self, race: StoredRace) -> bool:
        manifest = race.ledger.manifest
        return not self._names or bool(self._names & {race.ledger.problem, manifest.problem or manifest.name})

    @property
    def most_runs(self) -> int:
        """How many more runs the races could come to ask for."""
        is_open = any(race.race.is_open for race in self._races)
        return is_open * sum(len(one.ledger.manifest.eligible) for one in self._groups)

    def follow(self, changed: Sequence[Attempt], say: Callable[[str], None]) -> list[Attempt]:
        """Take the looks that these newly stored runs complete, and give the runs that are now wanted too."""
        attempts = []
        for writer in dict.fromkeys(one.writer for one in changed if one.is_over and one.writer in self._groups):
            (placement, races), before = self._groups[writer], set(writer.ledger.manifest.planned)
            if not [race for race in races if self._is_asked_for(race) and self._advance(race, say)]:
                continue
            writer.set_planned(rows := wanted_rows(races))
            runs = (writer.ledger.manifest.runs[row] for row in rows if row not in before)
            new = sorted((run for run in runs if writer.ledger.state(run) != "done"), key=lambda run: run.repeat)
            attempts += [Attempt(placement.problem, writer, run, is_async=placement.is_async(run)) for run in new]
        return attempts

    def _advance(self, stored: StoredRace, say: Callable[[str], None]) -> bool:
        race, looks, names = stored.race, stored.race.looks_taken, stored.race.names_in
        while stored.take_look():
            if (out := [name for name in names if name not in race.names_in]) and race.is_open:
                why = "clearly behind" if race.rule.decide == "best" else "the place in the ranking is known"
                say(f"{self._label(stored)}Stopping {_few(out)} on the evidence of {race.repeats} repeats: {why}.")
            names = race.names_in
        return race.looks_taken > looks

    def _label(self, race: StoredRace) -> str:
        return f"{race.ledger.problem}: " * self._is_named

    def still_open(self) -> str:
        """Say in a few words what is not yet decided, for the line of progress."""
        races = [one for one in self._races if one.race.is_open]
        if len(races) != 1:
            return f"{len(races):,} problems open" * bool(races)
        race = races[0].race
        return f"{self._label(races[0])}{_few(race.names_in)} open at {race.next_look} repeats"

    def obstacles(self) -> list[str]:
        """Say which races cannot go on because of failed runs."""
        return [
            f"{self._label(race)}Decisions are taken on whole repeats, so the comparison waits for "
            f"{plural(len(failed), 'failed run')}. Mend the cause or take the method off the grid, and run it again."
            for race in self._races
            if (failed := race.failed_runs)
        ]


def _few(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= MAX_NAMES else f"{', '.join(names[:2])} and {len(names) - 2} others"

"""Running a sweep's races: taking each look as its runs come in, and asking for the runs that follow from it."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ..compare.scoring import Scorer
from ..errors import joined, plural
from ..inference.questions import Subject
from ..store.format.chunks import Damaged
from ..store.problems import Names, contests_in, names_in, variants
from ..store.writer import Writer
from .jobs.attempt import Attempt
from .placing.reconcile import Placement

if TYPE_CHECKING:
    from ..compare.stored_race import StoredRace

MAX_NAMES = 4


def races_of(placements: Sequence[Placement]) -> "list[StoredRace]":
    """Give the race of each of a sweep's contests, as far as its stored runs take it."""
    plans, views = {one.ledger.files.group: one.plan for one in placements}, []
    for ledger in (one.ledger for one in placements if one.ledger.manifest.race):
        whole = replace(ledger, manifest=replace(ledger.manifest, planned=ledger.manifest.eligible))
        views += variants(whole, only_planned=True)
    if not views:
        return []
    from ..compare.stored_race import StoredRace  # Only a race is worth the wait for SciPy.

    races = [StoredRace([Scorer(Subject(x, plans[x.files.group])) for x in contest]) for contest in contests_in(views)]
    for race in races:
        with contextlib.suppress(Damaged):  # The race stops short of a lost run until that has been redone.
            race.advance()
    return races


def wanted_rows(races: "Iterable[StoredRace]") -> dict[str, list[int]]:
    """Give the rows that some races have asked for so far, by their group."""
    rows: dict[str, list[int]] = defaultdict(list)
    for group, own in (pair for race in races for pair in race.wanted_rows.items()):
        rows[group] += own
    return {group: sorted(own) for group, own in rows.items()}


def plan_races(placements: Sequence[Placement]) -> None:
    """Cut each group's planned runs down to those that its races have come to ask for."""
    races = races_of(placements)
    wanted, undecided = wanted_rows(races), wanted_rows(race for race in races if race.race.is_open)
    for one in (one for one in placements if one.ledger.files.group in wanted):
        manifest = one.ledger.manifest = replace(one.ledger.manifest, planned=wanted[one.ledger.files.group])
        if one.ledger.files.group in undecided:
            most = plural(len(manifest.eligible), "run")
            one.notes.append(f"Repeats will be added until the comparison is decided, up to {most} in all.")


class Referee:
    """Follows the races of the problems that one `sweep run` works on, of which there may be none."""

    def __init__(self, placements: Sequence[Placement], writers: Sequence[Writer], problem: Names) -> None:
        self._groups = {one.ledger.files.group: (one, writer) for one, writer in zip(placements, writers, strict=True)}
        races, names = races_of(placements), set(names_in(problem))
        self._races = [race for race in races if not names or names & _names_of(race)]
        self._is_named = len(races) > 1 or (len(placements) > 1 and not placements[0].plan.file.family)
        self._of_group: dict[str, list[StoredRace]] = defaultdict(list)
        for race in races:
            for scorer in race.scorers:
                self._of_group[scorer.ledger.files.group].append(race)
        for group, rows in wanted_rows(races).items():
            self._groups[group][1].set_planned(rows)

    @property
    def most_runs(self) -> int:
        """How many more runs the races could come to ask for."""
        if not any(race.race.is_open for race in self._races):
            return 0
        return sum(len(writer.ledger.manifest.eligible) for _, writer in self._groups.values())

    def follow(self, groups: Iterable[str], say: Callable[[str], None]) -> list[Attempt]:
        """Take the looks that news of these groups completes, and give the runs that are now wanted too."""
        races = dict.fromkeys(race for group in groups for race in self._of_group[group] if race in self._races)
        moved = wanted_rows(race for race in races if self._advance(race, say))
        wanted = wanted_rows(dict.fromkeys(race for group in moved for race in self._of_group[group]))
        attempts = []
        for group in moved:
            placement, writer = self._groups[group]
            before = set(writer.ledger.manifest.planned)
            writer.set_planned(wanted[group])
            runs = (writer.ledger.manifest.runs[row] for row in wanted[group] if row not in before)
            attempts += [Attempt(placement.problem, writer, run, is_async=placement.is_async(run)) for run in runs]
        return sorted(attempts, key=lambda attempt: attempt.run.repeat)

    def _advance(self, stored: "StoredRace", say: Callable[[str], None]) -> bool:
        race, looks, names = stored.race, stored.race.looks_taken, stored.race.names_in
        while stored.take_look():
            if (out := [name for name in names if name not in race.names_in]) and race.is_open:
                why = "clearly behind" if race.rule.decide == "best" else "the place in the ranking is known"
                say(f"{self._label(stored)}Stopping {_few(out)} on the evidence of {race.repeats} repeats: {why}.")
            names = race.names_in
        return race.looks_taken > looks

    def _label(self, race: "StoredRace") -> str:
        return f"{race.ledger.manifest.family or race.ledger.problem}: " if self._is_named else ""

    def still_open(self) -> str:
        """Say in a few words what is not yet decided, for the line of progress."""
        races = [one for one in self._races if one.race.is_open]
        if len(races) != 1:
            return f"{len(races):,} problems open" if races else ""
        race = races[0].race
        return f"{self._label(races[0])}{_few(race.names_in)} open at {race.next_look} repeats"

    def obstacles(self) -> list[str]:
        """Say which races cannot go on because of runs that failed or have no score."""
        return [
            f"{self._label(race)}Decisions are taken on whole repeats, so the comparison waits for "
            f"{plural(len(failed), 'failed run')}. Mend the cause or take the method off the grid, and run it again."
            for race in self._races
            if (failed := race.failed_runs)
        ]


def _names_of(race: "StoredRace") -> set[str]:
    ledgers = [scorer.ledger for scorer in race.scorers]
    return {name for one in ledgers for name in (one.problem, one.manifest.problem or one.manifest.name)}


def _few(names: Sequence[str]) -> str:
    return joined(names) if len(names) <= MAX_NAMES else f"{joined(names[:2])} and {len(names) - 2} others"

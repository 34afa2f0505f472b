"""A problem's race, replayed from its stored runs.

No decision is stored. Each follows from the scores of whole repeats, so the driver and every reader come to the same
ones, on any number of workers and after any interruption.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..plan.runs import Run, Setting
from ..store.format.ledger import State
from ..sweepfile.schema import RaceTable
from .race import Race
from .scoring import Scorer

Place = tuple[int, int]  # Of a stored run: its problem's place in the contest, and its row.


class StoredRace:
    """The race of one contest. If that has several problems, a repeat's score is its mean over them.

    Attributes
    ----------
    race
        As it stands after `advance`.
    contenders
        Their names, in the race's order.
    budget
        The number of simulations at which runs are scored: the largest that all of them reach.
    """

    def __init__(self, scorers: Sequence[Scorer]) -> None:
        self.scorers, self.ledger = scorers, scorers[0].ledger
        places = [
            (i, row) for i, one in enumerate(scorers) for row in one.ledger.manifest.eligible if one.ledger.keeps(row)
        ]
        settings = {id(run.setting): run.setting for run in map(self._run, places)}
        name_of = {identity: self._name(setting) for identity, setting in settings.items()}
        self._places: dict[str, dict[int, list[Place]]] = defaultdict(lambda: defaultdict(list))
        for place, run in zip(places, map(self._run, places), strict=True):
            self._places[name_of[id(run.setting)]][run.repeat].append(place)
        self.contenders = list(self._places)
        # With one method, the question is its best setting.
        self.is_of_settings = len({setting.method for setting in settings.values()}) == 1
        setting_of = {name_of[identity]: setting for identity, setting in settings.items()}
        sides = [self._side(setting_of[name], name) for name in self.contenders]
        if self.is_of_settings and len(set(sides)) < len(sides):  # Names for display must not change the race.
            sides = self.contenders
        self.race = Race(RaceTable(**self.ledger.manifest.race or {}), sides, scorers[0].metric)
        self.budget = min(run.budget for run in map(self._run, places))
        self._scores: dict[Place, float] = {}
        self._awaited = list(self._places_of_next_look())

    def _run(self, place: Place) -> Run:
        return self.scorers[place[0]].ledger.manifest.runs[place[1]]

    def _name(self, setting: Setting) -> str:
        if self.ledger.manifest.is_sampled or not setting.method_options:
            return setting.method
        return f"{setting.method} with " + ", ".join(f"{key} = {x!r}" for key, x in setting.method_options.items())

    def _side(self, setting: Setting, contender: str) -> str:
        """Give the name, for display, of the side that a contender is on."""
        display = self.ledger.manifest.display
        if not self.is_of_settings:
            return display.method(setting.method)
        if display.settings and not self.ledger.manifest.is_sampled:
            words = display.setting(setting.values, self.ledger.manifest.keys)
            return " with ".join(filter(None, [display.method(setting.method), words]))
        return display.method(setting.method) + contender.removeprefix(setting.method)

    def _repeats_of_next_look(self) -> Iterator[list[list[Place]]]:
        """For each contender that is still in, the runs of each repeat."""
        for place in np.flatnonzero(self.race.is_in):
            yield [self._places[self.contenders[place]][repeat] for repeat in range(1, self.race.next_look + 1)]

    def _places_of_next_look(self) -> Iterator[Place]:
        if self.race.is_open:
            yield from (place for repeats in self._repeats_of_next_look() for own in repeats[::-1] for place in own)

    def _state(self, place: Place) -> State:
        """A run counts as done once it has its score, and as failed if it turns out to have none."""
        scorer, row = self.scorers[place[0]], place[1]
        if place not in self._scores:
            if (state := scorer.ledger.state(self._run(place))) != "done":
                return state
            if not scorer.is_ready(row, self.budget):
                return "missing"
            self._scores[place] = float(scorer.scores([row], [self.budget]).mean())
        return "done" if math.isfinite(self._scores[place]) else "failed"

    def take_look(self) -> bool:
        """Take the next look if all its runs are scored, and say whether it was taken."""
        while self._awaited and self._state(self._awaited[-1]) == "done":
            self._awaited.pop()
        if self._awaited or not self.race.is_open:
            return False
        scores = [[np.mean([self._scores[x] for x in one]) for one in own] for own in self._repeats_of_next_look()]
        self.race.look(np.array(scores).T)
        self._awaited = list(self._places_of_next_look())
        return True

    def advance(self) -> "StoredRace":
        """Take every look whose runs are scored."""
        while self.take_look():
            pass
        return self

    @property
    def wanted_rows(self) -> dict[str, list[int]]:
        """The rows of the runs that the race has asked for so far, by their group."""
        rows: dict[str, list[int]] = {scorer.ledger.files.group: [] for scorer in self.scorers}
        for repeats, count in zip(self._places.values(), self.race.wanted, strict=True):
            for i, row in (place for repeat, own in repeats.items() if repeat <= count for place in own):
                rows[self.scorers[i].ledger.files.group].append(row)
        return rows

    @property
    def failed_runs(self) -> list[Run]:
        """The runs that failed or have no score, without which the next look cannot be taken."""
        return [self._run(place) for place in self._awaited if self._state(place) == "failed"]


def race_of(scorers: Sequence[Scorer]) -> StoredRace | None:
    """Give a contest's race as it stands, or None if it has none or if these views leave out some of its runs."""
    for ledger in (scorer.ledger for scorer in scorers):
        runs, rows = ledger.manifest.runs, ledger.manifest.eligible
        shown = next((runs[row].setting.model_options for row in rows if ledger.keeps(row)), None)
        if shown is None or any((runs[row].setting.model_options == shown) != ledger.keeps(row) for row in rows):
            return None
    is_part = scorers[0].ledger.manifest.family and len(scorers) != scorers[0].ledger.manifest.family_size
    return None if is_part else StoredRace(scorers).advance()

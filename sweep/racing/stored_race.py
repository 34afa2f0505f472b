"""A problem's race, replayed from its stored runs.

No decision is stored. Each follows from the scores of whole repeats, so the driver and every reader come to the same
ones, on any number of workers and after any interruption.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..metrics.run_score import run_score
from ..metrics.scores import resolution_for
from ..plan.runs import Run, Setting
from ..store.ledger import Ledger
from ..sweepfile.schema import RaceTable
from .race import Race, Verdict


class StoredRace:
    """The race of one problem, given as a view of its group.

    Attributes
    ----------
    race
        As it stands after `advance`.
    contenders
        Their names, in the race's order.
    budget
        The number of simulations at which runs are scored: the largest that all of them reach.
    """

    def __init__(self, ledger: Ledger) -> None:
        manifest = ledger.manifest
        self.ledger, rule = ledger, RaceTable(**manifest.race or {})
        rows = [row for row in manifest.eligible if ledger.keeps(row)]
        settings = {id(manifest.runs[row].setting): manifest.runs[row].setting for row in rows}
        name_of = {identity: self._name(setting) for identity, setting in settings.items()}
        self._rows: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for row in rows:
            self._rows[name_of[id(manifest.runs[row].setting)]][manifest.runs[row].repeat].append(row)
        self.contenders = list(self._rows)
        method_of = {name_of[identity]: setting.method for identity, setting in settings.items()}
        self.is_of_settings = len(set(method_of.values())) == 1  # With one method, the question is its best setting.
        self.race = Race(rule, [name if self.is_of_settings else method_of[name] for name in self.contenders])
        self.budget = min(manifest.runs[row].budget for row in rows)
        self.resolution = resolution_for(None, manifest.resolution, min(manifest.thresholds))
        self._score = functools.cache(lambda row: run_score(ledger, row, rule.metric, self.budget, self.resolution))
        self._awaited = list(self._rows_of_next_look())

    def _name(self, setting: Setting) -> str:
        if self.ledger.manifest.is_sampled or not setting.method_options:
            return setting.method
        return f"{setting.method} with " + ", ".join(f"{key} = {x!r}" for key, x in setting.method_options.items())

    def _repeats_of_next_look(self) -> Iterator[list[list[int]]]:
        """For each contender that is still in, the rows of each repeat."""
        for place in np.flatnonzero(self.race.is_in):
            yield [self._rows[self.contenders[place]][repeat] for repeat in range(1, self.race.next_look + 1)]

    def _rows_of_next_look(self) -> Iterator[int]:
        if self.race.verdict is Verdict.OPEN:
            yield from (row for repeats in self._repeats_of_next_look() for rows in repeats[::-1] for row in rows)

    def _is_done(self, row: int) -> bool:
        return self.ledger.state(self.ledger.manifest.runs[row]) == "done"

    def take_look(self) -> bool:
        """Take the next look if all its runs are stored, and say whether it was taken."""
        while self._awaited and self._is_done(self._awaited[-1]):
            self._awaited.pop()
        if self._awaited or self.race.verdict is not Verdict.OPEN:
            return False
        scores = [[np.mean(list(map(self._score, rows))) for rows in own] for own in self._repeats_of_next_look()]
        self.race.look(np.array(scores).T)
        self._awaited = list(self._rows_of_next_look())
        return True

    def advance(self) -> "StoredRace":
        """Take every look whose runs are stored."""
        while self.take_look():
            pass
        return self

    @property
    def wanted_rows(self) -> list[int]:
        """The rows of the runs that the race has asked for so far."""
        wanted = zip(self._rows.values(), self.race.wanted, strict=True)
        return [row for repeats, count in wanted for repeat, rows in repeats.items() if repeat <= count for row in rows]

    @property
    def failed_runs(self) -> list[Run]:
        """The failed runs without which the next look cannot be taken."""
        runs = (self.ledger.manifest.runs[row] for row in self._awaited)
        return [run for run in runs if self.ledger.state(run) == "failed"]


def race_of(ledger: Ledger) -> StoredRace | None:
    """Give a problem's race as it stands, or None if it has none or if this view leaves out some of its runs."""
    runs, rows = ledger.manifest.runs, ledger.manifest.eligible
    shown = next((runs[row].setting.model_options for row in rows if ledger.keeps(row)), None)
    if shown is None or any((runs[row].setting.model_options == shown) != ledger.keeps(row) for row in rows):
        return None
    return StoredRace(ledger).advance()

"""The one ranking of methods, which the terminal, the page and the fronts all show.

Each run has one score. A method's settings are chosen on some repeats and judged on the others, so that having more
settings to choose from does not flatter it. If each repeat has only a sample of the settings, a method is judged by its
mean over them. If the repeats were a race, the leads are the race's own.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..base.streams import digest
from ..contracts import Floats, Ints
from ..plan.display import Display
from ..plan.runs import Run
from . import repeat_statistics
from .key_effects import KeyEffects
from .looks import Looks
from .race import Race
from .repeat_statistics import estimate, mean, over_settings

# Comparisons of all pairs grow as the square of the methods, so a longer field is compared with its leader.
MAX_FOR_ALL_PAIRS = 8


@dataclass(frozen=True)
class Entrant:
    """A method's runs. `cells` (repeats, settings) holds their places among all runs, or -1."""

    name: str  # For display.
    cells: Ints
    settings: list[dict[str, object]]  # Each with only the keys that differ between them.
    labels: list[str]  # Those settings in words.

    def take(self, values: Floats) -> Floats:
        """(run, ...) as (repeats, settings, ...), with NaN for a run that is not there."""
        return pick(values, self.cells)

    @property
    def places(self) -> Ints:
        return self.cells[self.cells >= 0]


def pick(values: Floats, places: Ints) -> Floats:
    taken = values[places].astype(float)
    taken[places < 0] = np.nan
    return taken


def _block(run: Run) -> tuple[int, int]:
    """Runs are paired when they share both of these."""
    return run.setting.sweep_seed, run.repeat


def entrants_of(runs: Sequence[Run], grid_keys: Sequence[str], display: Display) -> list[Entrant]:
    repeats = {block: i for i, block in enumerate(sorted({_block(run) for run in runs}))}
    entrants = []
    for name in dict.fromkeys(run.setting.method for run in runs):
        own = {place: run for place, run in enumerate(runs) if run.setting.method == name}
        unique = {id(run.setting): run.setting for run in own.values()}
        key_of = {at: digest([one.method_options, one.model_options]) for at, one in unique.items()}
        settings = {key_of[at]: one.values for at, one in unique.items()}
        column = {key: i for i, key in enumerate(settings)}
        cells = np.full((len(repeats), len(settings)), -1)
        for place, run in own.items():
            cells[repeats[_block(run)], column[key_of[id(run.setting)]]] = place
        keys = dict.fromkeys([*grid_keys, *(key for one in settings.values() for key in one)])
        varied = [key for key in keys if len({repr(one.get(key)) for one in settings.values()}) > 1]
        shown = [{key: one.get(key) for key in varied} for one in settings.values()]
        labels = [display.setting(one, varied) for one in settings.values()]
        entrants.append(Entrant(display.method(name), cells, shown, labels))
    return entrants


class Ranking:
    """The methods in order, and their leads over each other.

    Parameters
    ----------
    score, merit
        A number for each run, and the function that turns scores (repeats, ...) into ones of which higher is better.
        Leads are in the terms of the second, so the better method's is positive.
    is_sampled
        Whether each repeat has only some of the settings.
    looks
        If the results decided how many repeats there are, the numbers at which they were looked at.
    race
        The race between these methods, if it went by this very score.
    """

    def __init__(
        self,
        entrants: list[Entrant],
        score: Floats,
        is_sampled: bool = False,
        looks: Looks | None = None,
        race: Race | None = None,
        merit: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        self.merit = merit
        self.entrants, self.score, self.is_sampled, self.looks, self.race = entrants, score, is_sampled, looks, race

    @property
    def repeats(self) -> int:
        return len(self.entrants[0].cells)

    @property
    def has_choice(self) -> bool:
        return any(len(entrant.settings) > 1 for entrant in self.entrants)

    @property
    def choosing(self) -> int:
        """How many repeats only choose settings."""
        if self.is_sampled or not self.has_choice:
            return 0
        # In a race, some methods have no more repeats than the first look.
        return repeat_statistics.choosing_repeats(self.looks[0] if self.looks else self.repeats)

    def judged(self, entrant: Entrant, score: Floats | None = None) -> Ints:
        """Give the (repeats, runs) places of the runs that stand for the method in each repeat, filled up with -1."""
        if self.is_sampled:
            return entrant.cells
        merits = self.merit(entrant.take(self.score if score is None else score))
        chosen = repeat_statistics.held_out_settings(merits, self.choosing)
        return np.where(chosen < 0, -1, entrant.cells[np.arange(len(chosen)), chosen])[:, None]

    def judged_runs(self, entrant: Entrant) -> Ints:
        return (places := self.judged(entrant))[places >= 0]

    def by_repeat(self, entrant: Entrant, score: Floats | None = None) -> Floats:
        """Give the method's score in each repeat, or NaN where it has none."""
        return mean(pick(self.score if score is None else score, self.judged(entrant, score)), axis=1)

    def over_settings(self, scores: Floats) -> Floats:
        """Give each repeat's mean over the settings of (repeats, settings, ...)."""
        if self.is_sampled:
            return mean(scores, axis=1)
        # A race drops settings for their scores, so only the repeats that have them all are a fair sample.
        return np.asarray(scores.mean(axis=1)) if self.looks else over_settings(scores)

    def best(self, entrant: Entrant, score: Floats | None = None) -> int:
        """Give the place of the setting to recommend."""
        scores = entrant.take(self.score if score is None else score)
        if self.is_sampled:
            return int(self.merit(KeyEffects(entrant.settings, scores).predicted[None]).argmax())
        if self.looks:  # Of the settings that stayed in longest.
            counts = np.isfinite(scores).sum(axis=0)
            scores = np.where(counts >= max(look for look in (0, *self.looks) if look <= counts.max()), scores, np.nan)
        return repeat_statistics.best_setting(self.merit(scores))

    def runs_at_best(self, entrant: Entrant) -> Ints:
        """The runs of the recommended setting, or of all in a sampled grid, from the worst score to the best."""
        places = entrant.cells if self.is_sampled else entrant.cells[:, self.best(entrant)]
        places = places[places >= 0]
        return places[np.argsort(self.merit(self.score[places]), kind="stable")]

    def typical_run(self, entrant: Entrant) -> int:
        places = self.runs_at_best(entrant)
        return int(places[(len(places) - 1) // 2])

    @cached_property
    def ranked(self) -> list[Entrant]:
        """Best first, by the scores that are shown. A method with no held-out run yet comes last."""
        means = [float(mean(self.merit(self.by_repeat(entrant)))) for entrant in self.entrants]
        return [self.entrants[i] for i in np.argsort(-np.nan_to_num(means, nan=-np.inf), kind="stable")]

    def pairs(self) -> list[tuple[Entrant, Entrant]]:
        pairs = list(itertools.combinations(self.ranked, 2))
        return pairs if len(self.ranked) <= MAX_FOR_ALL_PAIRS else pairs[: len(self.ranked) - 1]

    def family(self, labels: list[dict[str, object]], columns: list[Floats], name: str) -> pd.DataFrame:
        """Make a table of differences, each given by repeat, whose intervals hold together."""
        if not labels:
            return pd.DataFrame()
        found = estimate(np.column_stack(columns), self.looks)
        return pd.DataFrame(labels).join(found.rename(columns={"mean": name}))

    def _differences(self, scores: dict[str, Floats]) -> pd.DataFrame:
        # All the pairs count in the correction, since the data picked the leader.
        pairs = list(itertools.combinations(scores, 2))
        labels: list[dict[str, object]] = [{"method": a, "rival": b} for a, b in pairs]
        return self.family(labels, [self.merit(scores[a]) - self.merit(scores[b]) for a, b in pairs], "lead")

    @cached_property
    def all_leads(self) -> pd.DataFrame:
        """Each method's lead in held-out score over each one below it."""
        if self.race:
            return race_leads(self.race, [entrant.name for entrant in self.ranked])
        return self._differences({entrant.name: self.by_repeat(entrant) for entrant in self.ranked})

    @property
    def leads(self) -> pd.DataFrame:
        """The same, but in a long field only for the leader."""
        return self.all_leads.iloc[: len(self.pairs())]

    @cached_property
    def leads_untuned(self) -> pd.DataFrame:
        """The same on all repeats, averaged over each method's settings: what to expect without tuning."""
        if self.is_sampled or not self.has_choice:
            return pd.DataFrame()
        scores = {one.name: self.over_settings(one.take(self.score)) for one in self.ranked}
        return self._differences(scores).iloc[: len(self.pairs())]


def race_leads(race: Race, order: Sequence[str] = ()) -> pd.DataFrame:
    """Make the table of leads from a race's own intervals, which come with no p-values.

    The sides come in the given order, or else in the race's.
    """
    sides = [race.names.index(name) for name in order] or race.order()
    leads, bounds, repeats = race.leads(), race.bounds(), race.judged[race.best_contenders()]
    rows = [
        (race.names[a], race.names[b], leads[a, b], -bounds[b, a], bounds[a, b], np.nan, min(repeats[a], repeats[b]))
        for a, b in itertools.combinations(sides, 2)
    ]
    return pd.DataFrame(rows, columns=["method", "rival", "lead", "low", "high", "p", "repeats"])


def is_sure(differences: pd.DataFrame) -> pd.Series:
    """Tell for each row of a table of differences whether it is more than chance."""
    return (differences.p < repeat_statistics.ALPHA) | (
        differences.p.isna() & ((differences.low > 0) | (differences.high < 0))
    )

"""Which method, with which settings: standings on held-out repeats, paired differences, and each setting's effect."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from ..contracts import Floats
from ..store.thresholds import resolution_for
from ..sweepfile.schema import RaceTable
from .key_effects import KeyEffects, in_order
from .looks import looks_of
from .metric import OfAnswers
from .ranking import Entrant, Ranking
from .repeat_statistics import ALPHA, estimate, mean
from .scored_runs import GOALS, ScoredRuns, spread_out
from .scoring import Scorer, default_metric
from .search_metrics import DISTINCT, OF_MATCHES, PROPORTION
from .stored_race import StoredRace, race_of

# A run has stalled if it scores under this share of its method's upper quartile.
STALLED_SHARE = 0.5
RUNS_FOR_COPIES = 12


def _race_by(scored: ScoredRuns) -> StoredRace | None:
    """Give the contest's race, provided that it went by the same score and has the same methods as these runs."""
    manifest, metric = scored.ledger.manifest, scored.metric
    if not manifest.race or default_metric(manifest) != metric.name or not (race := race_of(scored.scorers)):
        return None
    is_same_score = scored.budget == race.budget
    if metric.uses_thresholds:
        is_same_score &= scored.thresholds == manifest.thresholds
    if metric is DISTINCT:
        is_same_score &= scored.resolution == resolution_for(None, manifest.resolution, min(manifest.thresholds))
    eligible = {one.ledger.manifest.runs[row].id for one in scored.subjects for row in one.ledger.manifest.eligible}
    return race if is_same_score and {run.id for run in scored.runs} <= eligible else None


class Comparison(Ranking):
    """The ranking of a contest's methods by one metric, and the tables that go with it."""

    def __init__(self, scored: ScoredRuns) -> None:
        manifest = scored.ledger.manifest
        self.scored, self.metric, self.stored_race = scored, scored.metric, _race_by(scored)
        is_of_methods = self.stored_race and self.stored_race.race.looks_taken and not self.stored_race.is_of_settings
        super().__init__(
            scored.entrants,
            scored.score(),
            manifest.is_sampled,
            looks_of(RaceTable(**manifest.race)) if manifest.race else None,
            self.stored_race.race if self.stored_race and is_of_methods else None,
            self.metric.merit,
        )

    @property
    def unit(self) -> str:
        """The word for what is independent, and is counted as a repeat."""
        return "truth" if self.scored.is_family and not self.looks else "repeat"

    @property
    def found_nothing(self) -> bool:
        return self.metric.uses_thresholds and not self.scored.scores(PROPORTION.name).any()

    @cached_property
    def further_scores(self) -> dict[str, Floats]:
        """A number for each run, by the metric itself and by those that are worth showing beside it."""
        scored, metric = self.scored, self.metric
        names = [one.name for one in OF_MATCHES] if metric.uses_thresholds else [metric.name]
        details = {name: scored.score(fact=name) for name in getattr(metric, "details", ())}
        return {name: scored.score(name) for name in names} | details

    def interval(self, entrant: Entrant, score: Floats | None = None) -> dict[str, float]:
        """Give a method's mean score, with the ends of its interval."""
        own = estimate(self.by_repeat(entrant, score)[:, None], self.looks).iloc[0]
        return {"score": own["mean"], "low": self.metric.clip(own.low), "high": self.metric.clip(own.high)}

    @cached_property
    def standings(self) -> pd.DataFrame:
        rows = []
        for entrant in self.ranked:
            places = self.judged_runs(entrant)
            labels = {"method": entrant.name, "best_settings": entrant.labels[self.best(entrant)]}
            row = {**labels, **self.interval(entrant), "runs": len(places)}
            if self.metric.uses_thresholds:
                row["missed"] = int((self.scored.scores(PROPORTION.name)[places, -1, 0] == 0).sum())
                row["stalled"] = int(self.stalled(self.score[places]).sum())
            rows.append(row | {name: float(mean(values[places])) for name, values in self.further_scores.items()})
        return pd.DataFrame(rows)

    @staticmethod
    def stalled(scores: Floats) -> np.ndarray:
        return scores < STALLED_SHARE * (np.quantile(scores, 0.75) if len(scores) else 0)

    def distinct_share(self, entrant: Entrant) -> float:
        """Give the share of a method's matches that are no near copies, from a few of its runs."""
        scored, runs = self.scored, spread_out(self.scored.stored_runs(self.judged_runs(entrant)), RUNS_FOR_COPIES)
        levels = (None, None) if scored.is_family else (scored.thresholds, scored.resolution)
        distinct, matches = (
            sum(Scorer(one.subject, metric.name).scores([row], [scored.budget], *levels).sum() for one, row in runs)
            for metric in (DISTINCT, PROPORTION)
        )
        return float(distinct / matches) if matches else 1.0

    @cached_property
    def leads_everywhere(self) -> pd.DataFrame:
        """The same at each budget and threshold, averaged over all of each method's settings."""
        scored = self.scored
        scores = {one.name: self.merit(self.over_settings(one.take(scored.scores()))) for one in self.ranked}
        labels, columns = list[dict[str, object]](), []
        for (b, budget), (t, level) in itertools.product(enumerate(scored.budgets), enumerate(scored.levels)):
            for first, second in self.pairs():
                labels.append({"budget": budget, **level, "method": first.name, "rival": second.name})
                columns.append(scores[first.name][:, b, t] - scores[second.name][:, b, t])
        return self.family(labels, columns, "lead")

    @cached_property
    def settings(self) -> pd.DataFrame:
        """Every setting on all its repeats. The top ones are flattered by having come top."""
        rows = []
        for entrant in self.ranked:
            means = {name: mean(entrant.take(values)) for name, values in self.further_scores.items()}
            for column in np.argsort(-mean(self.merit(entrant.take(self.score))), kind="stable"):
                labels = {"method": entrant.name, "settings": entrant.labels[column]}
                runs = int((entrant.cells[:, column] >= 0).sum())
                rows.append({**labels, "runs": runs, **{name: values[column] for name, values in means.items()}})
        return pd.DataFrame(rows)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The change in score when one key leaves its first value, and the others stay as they are."""
        labels: list[dict[str, object]] = []
        columns, display = [], self.scored.ledger.manifest.display
        for entrant in self.ranked:
            for (key, first, value), by_repeat in self._changes(entrant):
                change = {"key": display.key(key), "from": display.value(key, first), "to": display.value(key, value)}
                labels.append({"method": entrant.name, **change})
                columns.append(by_repeat)
        return self.family(labels, columns, "change")

    def _changes(self, entrant: Entrant) -> Iterator[tuple[tuple[str, object, object], Floats]]:
        scores = entrant.take(self.score)
        if self.is_sampled:
            fit = KeyEffects(entrant.settings, scores)
            yield from zip(fit.changes, fit.by_repeat().T, strict=True)
            return
        for key in entrant.settings[0]:
            alike: dict[str, dict[str, int]] = {}
            for column, setting in enumerate(entrant.settings):
                alike.setdefault(repr(setting[key]), {})[repr({**setting, key: None})] = column
            first, *rest = in_order([setting[key] for setting in entrant.settings])
            for value in rest:
                before, after = alike[repr(first)], alike[repr(value)]
                if matched := [(before[others], after[others]) for others in after if others in before]:
                    old, new = np.transpose(matched)
                    yield (key, first, value), self.over_settings(scores[:, new] - scores[:, old])

    @cached_property
    def best_by_budget(self) -> pd.DataFrame:
        """Held-out scores, with the setting chosen anew for each budget and threshold."""
        scored, rows = self.scored, []
        cells = list(itertools.product(enumerate(scored.budgets), enumerate(scored.levels)))
        for entrant, ((b, budget), (t, level)) in itertools.product(self.ranked, cells):
            score = scored.scores()[:, b, t]
            best = entrant.labels[self.best(entrant, score)]
            labels = {"method": entrant.name, "budget": budget, **level, "best_settings": best}
            rows.append(labels | self.interval(entrant, score))
        return pd.DataFrame(rows)

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """For a metric whose answers have them: each true parameter's rank in a run's posterior, and its width."""
        rows = []
        for entrant in self.ranked if isinstance(self.metric, OfAnswers) else ():
            for scorer, row in self.scored.stored_runs(self.judged_runs(entrant)):
                facts, ledger = scorer.answer(row, self.scored.budget).facts, scorer.ledger
                labels = {"method": entrant.name, "problem": ledger.title, "repeat": ledger.manifest.runs[row].repeat}
                each = zip(ledger.manifest.box, facts.get("ranks", ()), facts.get("widths", ()), strict=False)
                rows += [labels | {"parameter": name, "rank": rank, "width": width} for name, rank, width in each]
        return pd.DataFrame(rows)

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """How often each parameter's intervals hold its true value, with Clopper and Pearson's 95% interval."""
        rows = []
        for (method, name), own in self.ranks.groupby(["method", "parameter"], sort=False) if len(self.ranks) else ():
            gaps, count = (own["rank"] - 0.5).abs(), own.problem.nunique() if self.scored.is_family else len(own)
            inside = (gaps <= 0.45).mean() * count  # A problem's repeats share their data, and so count once.
            low = betaincinv(inside, count - inside + 1, ALPHA / 2) if inside else 0.0
            high = betaincinv(inside + 1, count - inside, 1 - ALPHA / 2) if inside < count else 1.0
            labels = {"method": method, "parameter": name, "coverage": inside / count, "low": low, "high": high}
            rows.append(labels | {"coverage_50": (gaps <= 0.25).mean(), "width": own.width.median(), "count": count})
        return pd.DataFrame(rows)

    @cached_property
    def time_to_goal(self) -> pd.DataFrame:
        """Simulations until so many good trajectories are in hand. Runs that never get there are censored."""
        if not self.scored.shows_searches:
            return pd.DataFrame()
        scored, progress, rows = self.scored, self.scored.progress, []
        for (t, threshold), (g, goal), entrant in itertools.product(
            enumerate(scored.thresholds), enumerate(GOALS), self.ranked
        ):
            groups = {"all": entrant.places, "best": self.judged_runs(entrant)}
            for group, places in (
                groups.items() if self.has_choice and not self.is_sampled else [("all", entrant.places)]
            ):
                needed = progress.needed[places, t, g]
                seconds = progress.needed_seconds[places, t, g]
                if len(needed):
                    reached = int(np.isfinite(needed).sum())
                    rows.append(
                        {
                            **{"threshold": threshold, "goal": goal, "method": entrant.name, "settings": group},
                            **{"runs": len(needed), "reached": reached, "median": _median(needed)},
                            # COCO's expected running time: all that was spent, over the successes.
                            "expected": needed.clip(max=scored.budget).sum() / reached if reached else np.nan,
                            "median_seconds": _median(seconds),
                        }
                    )
        return pd.DataFrame(rows)


def _median(values: Floats) -> float:
    """Kaplan and Meier's, as all runs are censored at one point: NaN if fewer than half got there."""
    middle = float(np.sort(values)[(len(values) - 1) // 2])
    return middle if np.isfinite(middle) else np.nan

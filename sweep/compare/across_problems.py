"""Comparing methods over several problems, whose scores are on different scales.

On each problem a method's mean score is taken as a share of the best method's there, or the other way round if lower
is better. Its overall score is the mean of those shares, so every problem counts the same, and with one problem the
order is that problem's own. Scores that have one scale, or no zero to measure from, are simply averaged. The problems
are taken as given: the intervals say what more repeats could change, and not what other problems would show.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..contracts import Floats
from ..errors import joined
from .comparison import Comparison
from .metric import HIGHER, Metric
from .ranking import is_sure
from .repeat_statistics import estimate, mean, pseudo_values
from .scored_runs import ScoredRuns

WIN, TIE, LOSS = "win", "tie", "loss"


def comparisons_across(contests: Sequence[ScoredRuns]) -> list[Comparison]:
    """Give the comparison of each contest that has one, or none at all unless two of them compare several methods."""
    if len(contests) < 2:
        return []
    comparisons = [Comparison(scored) for scored in contests if scored.runs]
    if len({one.metric.uses_thresholds or one.metric.name for one in comparisons}) > 1:
        return []  # Scores of different kinds have no overall.
    return comparisons if sum(len(one.entrants) > 1 for one in comparisons) > 1 else []


class AcrossProblems:
    """The comparisons of several problems, taken together.

    Attributes
    ----------
    methods
        All their methods, in the order in which they first come.
    counted
        The problems that make the overall score, by name. They have every method, and some method found a match.
    left_out
        For each other problem, why it is not counted.
    """

    def __init__(self, comparisons: Sequence[Comparison]) -> None:
        self.comparisons = {one.scored.name: one for one in comparisons}
        self.metric = comparisons[0].metric
        self.methods = list(dict.fromkeys(entrant.name for one in comparisons for entrant in one.entrants))
        self._scores = {name: self._by_repeat(one) for name, one in self.comparisons.items()}
        self.left_out = {}
        for name, scores in self._scores.items():
            if lacking := [method for method in self.methods if not scores[method].count()]:
                self.left_out[name] = f"it has no scored run of {', '.join(lacking)}"
            elif self.metric.uses_thresholds and not scores.max(axis=None) > 0:
                self.left_out[name] = "no method found a match"
        self.counted = {name: one for name, one in self.comparisons.items() if name not in self.left_out}
        self.looks = max((one.looks for one in self.counted.values() if one.looks), key=len, default=None)
        is_positive = all(self._scores[name].min(axis=None) >= 0 for name in self.counted)
        self.is_relative = is_positive and not self.metric.has_one_scale

    def _overall(self, means: Floats) -> Floats:
        """Turn (..., problem, method) mean scores into (..., method) overall scores."""
        if not self.is_relative:
            return np.asarray(means.mean(axis=-2))
        if self.metric.ideal == HIGHER:
            less, more = means, np.broadcast_to(means.max(axis=-1, keepdims=True), means.shape)
        else:
            less, more = means.min(axis=-1, keepdims=True), means
        return np.asarray(np.divide(less, more, out=np.ones_like(means), where=more > 0).mean(axis=-2))

    @property
    def overall_metric(self) -> Metric:
        """What kind of number the overall score is."""
        share = "a method's score as a share of the best method's"
        if self.metric.ideal != HIGHER:
            share = "the best method's score as a share of a method's own"
        if self.is_relative:
            return replace(self.metric, meaning=f"{share}, averaged over the problems", ideal=HIGHER, low=0.0, high=1.0)
        return replace(self.metric, meaning=f"a method's {self.metric.name}, averaged over the problems")

    def _by_repeat(self, comparison: Comparison) -> pd.DataFrame:
        """A repeat has the same random stream on every problem, so its number pairs the problems too."""
        repeats = sorted({(run.setting.sweep_seed, run.repeat) for run in comparison.scored.runs})
        scores = {entrant.name: comparison.by_repeat(entrant) for entrant in comparison.entrants}
        return pd.DataFrame(scores, pd.MultiIndex.from_tuples(repeats)).reindex(columns=self.methods)

    @cached_property
    def _shares_by_repeat(self) -> pd.DataFrame:
        """The overall scores as the jackknife's (repeats, methods) values."""
        tables = [self._scores[name] for name in self.counted]
        repeats = pd.concat(tables).dropna(how="all").index.unique()
        scores = np.stack([table.reindex(repeats).to_numpy() for table in tables], axis=1)  # (repeat, problem, method)
        is_there, means = np.isfinite(scores), mean(scores)
        others = is_there.sum(axis=0) - is_there
        without = np.where(others > 0, (np.nansum(scores, axis=0) - np.nan_to_num(scores)) / others.clip(min=1), means)
        return pd.DataFrame(pseudo_values(self._overall(means), self._overall(without)), columns=self.methods)

    @cached_property
    def _merits(self) -> pd.DataFrame:
        return pd.DataFrame(self.overall_metric.merit(self._shares_by_repeat.to_numpy()), columns=self.methods)

    @cached_property
    def ranked(self) -> list[str]:
        """The methods, best first."""
        if not self.counted:
            return self.methods
        return list(self._merits.mean().sort_values(ascending=False, kind="stable").index)

    @cached_property
    def overall(self) -> pd.DataFrame:
        """Each method's overall score with its interval, and on how many problems it wins, ties and loses."""
        results, rows = self.by_problem, []
        for method in self.ranked:
            row: dict[str, object] = {"method": method, "score": np.nan, "low": np.nan, "high": np.nan}
            if self.counted:
                own = estimate(self._shares_by_repeat[[method]].to_numpy(), self.looks).iloc[0]
                clip = self.overall_metric.clip
                row |= {"score": own["mean"], "low": clip(own.low), "high": clip(own.high)}
            counts = results[results.method == method].result.value_counts()
            rows.append(row | _tally(counts))
        return pd.DataFrame(rows)

    @cached_property
    def leads(self) -> pd.DataFrame:
        """Each method's overall score less that of each one below it, as one family."""
        if not self.counted:
            return pd.DataFrame()
        shares, pairs = self._merits, list(itertools.combinations(self.ranked, 2))
        found = estimate(np.column_stack([shares[a] - shares[b] for a, b in pairs]), self.looks)
        return pd.DataFrame(pairs, columns=["method", "rival"]).join(found.rename(columns={"mean": "lead"}))

    @cached_property
    def _beats(self) -> dict[str, set[tuple[str, str]]]:
        """For each problem, the pairs in which the first method is ahead by more than chance."""
        beats = {}
        for name, comparison in self.comparisons.items():
            sure = leads[is_sure(leads)] if len(leads := comparison.all_leads) else leads
            beats[name] = {(x.method, x.rival) if x.lead > 0 else (x.rival, x.method) for x in sure.itertuples()}
        return beats

    def beats(self, problem: str, method: str, rival: str) -> bool:
        return (method, rival) in self._beats[problem]

    @cached_property
    def by_problem(self) -> pd.DataFrame:
        """A row for each problem and method. It wins if it beats every other, and loses if any other beats it."""
        rows = []
        for name, comparison in self.comparisons.items():
            names = [entrant.name for entrant in comparison.ranked]
            for entrant in comparison.ranked:
                repeats, method = int(np.isfinite(comparison.by_repeat(entrant)).sum()), entrant.name
                better = [other for other in names if self.beats(name, other, method)]
                beaten = sum(self.beats(name, method, other) for other in names)
                result = LOSS if better else WIN if beaten == len(names) - 1 > 0 else TIE
                labels = {"problem": name, "method": method, **comparison.interval(entrant)}
                rows.append(labels | {"repeats": repeats, "result": result, "beaten_by": joined(better)})
        return pd.DataFrame(rows)

    @cached_property
    def head_to_head(self) -> pd.DataFrame:
        """For each pair of methods: on how many problems the first is ahead beyond chance, neither, or the second."""
        rows = []
        for pair in itertools.combinations(self.ranked, 2):
            both = [name for name, scores in self._scores.items() if scores[list(pair)].count().all()]
            results = [WIN if pair in self._beats[x] else LOSS if pair[::-1] in self._beats[x] else TIE for x in both]
            rows.append({"method": pair[0], "rival": pair[1], **_tally(pd.Series(results).value_counts())})
        return pd.DataFrame(rows)

    @cached_property
    def goals_reached(self) -> pd.DataFrame:
        """The share of goals that each method has reached after so many simulations, as in COCO's runtime profiles.

        A goal is a number of matches below one threshold of one problem. Each problem counts the same.
        """
        comparisons = [one for one in (self.counted or self.comparisons).values() if one.scored.shows_searches]
        if not comparisons:
            return pd.DataFrame()
        steps = np.unique(np.geomspace(1, max(one.scored.budget for one in comparisons), 80).round().astype(int))
        shares: dict[str, list[Floats]] = {method: [] for method in self.ranked}
        for comparison in comparisons:
            for entrant in comparison.entrants:
                if (needed := np.sort(comparison.scored.progress.needed[comparison.judged_runs(entrant)], None)).size:
                    shares[entrant.name].append(np.searchsorted(needed, steps, side="right") / needed.size)
        parts = [
            pd.DataFrame({"method": method, "simulations": steps, "share": np.mean(own, axis=0)})
            for method, own in shares.items()
            if own
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _tally(counts: pd.Series) -> dict[str, object]:
    return {title: int(counts.get(key, 0)) for title, key in (("wins", WIN), ("ties", TIE), ("losses", LOSS))}

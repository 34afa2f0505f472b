"""What `sweep run` prints at its end: the ranking of a comparison, or the closest matches of a few searches."""

from collections.abc import Sequence

import pandas as pd

from ..base.terminal import table
from ..compare.across_problems import AcrossProblems, comparisons_across
from ..compare.comparison import Comparison
from ..compare.repeat_statistics import mean
from ..compare.scored_runs import ScoredRuns
from ..inference.questions import Subject
from ..store.format.ledger import Ledger
from ..store.problems import contests_in
from ..store.simulations import chosen_rows, closest
from ..sweepfile.schema import Goal
from . import text
from .comparisons.ranking_text import ranking, ranking_across

FEW_RUNS = 20  # Such a sweep is run for its matches, more than for a ranking.
MAX_IN_FULL = 4  # More problems than this get a line each.


def run_summary(problems: Sequence[Subject]) -> str:
    subject_of = {id(one.ledger): one for one in problems}
    contests = [[subject_of[id(one)] for one in own] for own in contests_in([one.ledger for one in problems])]
    each = [ScoredRuns(own) if own[0].ledger.manifest.goal is Goal.MATCH else own[0].ledger for own in contests]
    if comparisons := comparisons_across([one for one in each if isinstance(one, ScoredRuns)]):
        return ranking_across(AcrossProblems(comparisons))
    if len(each) > MAX_IN_FULL:
        return table([["problem", "first", "score", "closest"], *map(_line, each)], left=2)
    bodies = {one.name if isinstance(one, ScoredRuns) else one.title: _in_full(one) for one in each}
    return "\n\n".join(f"Problem {name}\n\n{body}" if each[1:] else body for name, body in bodies.items() if body)


def has_matches(ledger: Ledger) -> bool:
    """Whether the closest matches are shown."""
    return ledger.manifest.goal is Goal.MATCH and len(ledger.planned) <= FEW_RUNS and _has_simulations(ledger)


def _has_simulations(ledger: Ledger) -> bool:
    return any(ledger.visible(ledger.manifest.runs[row]) for row in ledger.shown_rows() + ledger.inherited_rows())


def _front_standings(ledger: Ledger) -> pd.DataFrame | None:
    from .comparisons.front_page import front_page  # Only a front is worth the wait for Matplotlib.

    return front_page(ledger).tables.get("standings")


def _in_full(contest: ScoredRuns | Ledger) -> str:
    if isinstance(contest, Ledger):
        return "" if (standings := _front_standings(contest)) is None else text.frame(standings)
    parts = [ranking(Comparison(contest))] if contest.runs else contest.notes[-1:] if contest.asked else []
    if contest.shows_searches and has_matches(contest.ledger):
        parts.append(text.closest_matches(contest.ledger))
    return "\n\n".join(parts)


def _line(contest: ScoredRuns | Ledger) -> list[str]:
    if isinstance(contest, Ledger):
        first = _front_standings(contest)
        return [
            contest.title,
            *(["-", "-"] if first is None else [first.method[0], f"{first.hypervolume[0]:.4g}"]),
            "-",
        ]
    leader, least, ledger = ["-", "-"], ["-"], contest.ledger
    if contest.runs:
        best = (comparison := Comparison(contest)).ranked[0]
        leader = [best.name, contest.metric.shown(float(mean(comparison.by_repeat(best))))]
    if _has_simulations(ledger) and not contest.is_family:
        least = [f"{x:.4g}" for x in closest(ledger, chosen_rows(ledger), 1).read(ledger, "discrepancy")] or least
    return [contest.name, *leader, *least]

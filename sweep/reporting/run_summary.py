"""What `sweep run` prints at its end: the ranking of a comparison, or the closest matches of a few searches."""

from collections.abc import Sequence

from ..base.terminal import table
from ..store.ledger import Ledger
from ..store.simulations import chosen_rows, closest
from ..sweepfile.schema import Goal
from . import text
from .across_problems import AcrossProblems, comparisons_across
from .comparison import Comparison
from .evidence import gather
from .ranking_text import ranking, ranking_across
from .repeat_statistics import mean

FEW_RUNS = 20  # Such a sweep is run for its matches, more than for a ranking.
MAX_IN_FULL = 4  # More problems than this get a line each.


def run_summary(problems: Sequence[Ledger]) -> str:
    if comparisons := comparisons_across(problems):
        return ranking_across(AcrossProblems(comparisons))
    if len(problems) > MAX_IN_FULL:
        return table([["problem", "first", "score", "closest"], *map(_line, problems)], left=2)
    titles = [f"Problem {one.problem}\n\n" * (len(problems) > 1) for one in problems]
    return "\n\n".join(title + body for title, one in zip(titles, problems, strict=True) if (body := _in_full(one)))


def has_matches(ledger: Ledger) -> bool:
    """Whether the closest matches are shown."""
    return ledger.manifest.goal is Goal.MATCH and len(ledger.planned) <= FEW_RUNS and _has_simulations(ledger)


def _has_simulations(ledger: Ledger) -> bool:
    return any(ledger.visible(ledger.manifest.runs[row]) for row in ledger.shown_rows() + ledger.inherited_rows())


def _in_full(ledger: Ledger) -> str:
    if ledger.manifest.goal is Goal.FRONT:
        from .front_report import FrontReport

        report = FrontReport(ledger)
        return text.frame(report.tables["standings"]) if report.tables else ""
    parts = [ranking(Comparison(evidence))] if (evidence := gather(ledger)).runs else []
    return "\n\n".join(parts + ([text.closest_matches(ledger)] if has_matches(ledger) else []))


def _line(ledger: Ledger) -> list[str]:
    if ledger.manifest.goal is Goal.FRONT:
        from .front_report import FrontReport

        first = FrontReport(ledger).tables.get("standings")
        return [
            ledger.problem,
            *(["-", "-"] if first is None else [first.method[0], f"{first.hypervolume[0]:.4g}"]),
            "-",
        ]
    leader, least = ["-", "-"], ["-"]
    if (evidence := gather(ledger)).runs:
        best = (comparison := Comparison(evidence)).ranked[0]
        leader = [best.name, f"{mean(comparison.by_repeat(best)):.3f}"]
    if _has_simulations(ledger):
        least = [f"{x:.4g}" for x in closest(ledger, chosen_rows(ledger), 1).read(ledger, "discrepancy")] or least
    return [ledger.problem, *leader, *least]

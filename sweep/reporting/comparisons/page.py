"""The page of one comparison."""

from ...compare.comparison import Comparison
from ...compare.repeat_statistics import ALPHA
from ...compare.scored_runs import GOALS, ScoredRuns
from ..document import Document, Layout
from ..figures.belief_plots import SearchFigure
from ..figures.canvas import Palette
from ..figures.coverage_plots import coverage_drawings
from ..figures.run_plots import RunFigures
from ..figures.score_plots import ScoreFigures
from ..figures.speed import SpeedFigures
from . import answer

_TABLES = (
    "standings",
    "leads",
    "leads_untuned",
    "leads_everywhere",
    "settings",
    "effects",
    "best_by_budget",
    "time_to_goal",
    "coverage",
    "ranks",
)


def comparison_page(scored: ScoredRuns, all_runs: bool = False) -> Document:
    """Make the report of one contest."""
    ledgers = [one.ledger for one in scored.subjects]
    comparison, palette = Comparison(scored) if scored.runs else None, Palette(*ledgers)
    warnings = answer.gaps(ledgers, all_runs) + scored.notes
    versions = sorted({version for one in ledgers for record in one.records.values() for version in record.versions})
    values = {"evidence": scored, "comparison": comparison, "palette": palette, "versions": versions}
    layout = Layout("comparison.html", scored.ledger.manifest, lambda: values | {"goals": GOALS, "alpha": ALPHA})
    if not comparison:
        return Document(
            layout, "No run has finished with a score, so there is nothing to compare yet.", warnings, {}, []
        )

    tables = {name.replace("_", "-"): table for name in _TABLES if len(table := getattr(comparison, name))}
    drawings = [*ScoreFigures(comparison, palette).drawings(), *coverage_drawings(comparison, palette)]
    if scored.shows_searches:
        runs = RunFigures(comparison, palette)
        for maker in (SpeedFigures(comparison, palette), runs, SearchFigure(runs)):
            drawings += maker.drawings()
    return Document(layout, "\n".join(filter(None, answer.answer(comparison))), warnings, tables, drawings)

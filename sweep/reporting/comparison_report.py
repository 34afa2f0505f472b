"""The page of one comparison."""

from ..compare.comparison import Comparison
from ..compare.repeat_statistics import ALPHA
from ..compare.scored_runs import GOALS, ScoredRuns
from . import answer, page
from .document import Document
from .figures.belief_plots import SearchFigure
from .figures.canvas import Palette
from .figures.coverage_plots import coverage_drawings
from .figures.run_plots import RunFigures
from .figures.score_plots import ScoreFigures
from .figures.speed import SpeedFigures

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


class Report(Document):
    def __init__(self, scored: ScoredRuns, all_runs: bool = False) -> None:
        self._scored, ledgers = scored, [one.ledger for one in scored.subjects]
        self._comparison = comparison = Comparison(scored) if scored.runs else None
        self.warnings, self._palette = answer.gaps(ledgers, all_runs) + scored.notes, Palette(*ledgers)
        if not comparison:
            super().__init__("No run has finished with a score, so there is nothing to compare yet.", {}, [])
            return
        tables = {name.replace("_", "-"): table for name in _TABLES if len(table := getattr(comparison, name))}
        both = comparison, self._palette
        drawings = [*ScoreFigures(*both).drawings(), *coverage_drawings(*both)]
        if scored.shows_searches:
            runs = RunFigures(*both)
            drawings += [one for maker in (SpeedFigures(*both), runs, SearchFigure(runs)) for one in maker.drawings()]
        super().__init__("\n".join(filter(None, answer.answer(comparison))), tables, drawings)

    def _render(self, figures: dict[str, page.Image], tables: dict[str, page.PageTable]) -> str:
        scored = self._scored
        records = (record for one in scored.subjects for record in one.ledger.records.values())
        return page.fill(
            "page.html",
            self.answer,
            figures,
            tables,
            evidence=scored,
            manifest=scored.ledger.manifest,
            comparison=self._comparison,
            palette=self._palette,
            notes=self.warnings,
            state=self._state,
            versions=sorted({version for record in records for version in record.versions}),
            goals=GOALS,
            alpha=ALPHA,
        )

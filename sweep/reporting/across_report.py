"""The report of a comparison on several problems."""

from collections.abc import Callable, Sequence
from functools import cache

import pandas as pd
from matplotlib.figure import Figure

from ..compare.across_problems import AcrossProblems
from ..compare.comparison import Comparison
from ..compare.ranking import is_sure
from ..errors import joined
from ..store.ledger import Ledger
from . import answer, page
from .across_answer import answer_across, notes_across
from .document import Document
from .figures.across import AcrossFigures
from .figures.canvas import Palette
from .verdicts import scores_best, verdict


class AcrossReport(Document):
    """The overall ranking, the table of problems by methods, and each problem's own verdict.

    Parameters
    ----------
    contests
        All the contests that were asked for, including any that has no comparison.
    one_by_one
        Makes the report of each problem by itself, whose tables and figures can be had by their names too.
    """

    def __init__(
        self,
        contests: Sequence[Sequence[Ledger]],
        comparisons: Sequence[Comparison],
        all_runs: bool,
        one_by_one: Callable[[], Document],
    ) -> None:
        self._one_by_one = one_by_one = cache(one_by_one)
        self._across = across = AcrossProblems(comparisons)
        self._manifest, self._palette = contests[0][0].manifest, Palette(*(one for own in contests for one in own))
        self.warnings, notes = notes_across(across), dict[str, list[str]]()
        compared = {id(one.scored.ledger): one.scored for one in comparisons}
        for own in contests:
            scored = compared.get(id(own[0]))
            name = scored.name if scored else own[0].title
            if not scored:
                self.warnings.append(
                    f"{name} is not in this comparison, because it has two objectives or no scored run."
                )
            for note in answer.gaps(own, all_runs) + (scored.notes if scored else []):
                notes.setdefault(note, []).append(name)
        self.warnings += [
            note if len(names) == len(contests) else f"{joined(names)}: {note}" for note, names in notes.items()
        ]
        tables = {
            "overall": across.overall,
            "overall-leads": across.leads,
            "by-problem": across.by_problem,
            "head-to-head": across.head_to_head,
            "goals-reached": across.goals_reached,
            **{name: self._of_each(name) for name in ("standings", "leads", "effects")},
        }

        class _Tables(dict[str, pd.DataFrame]):
            def __missing__(self, name: str) -> pd.DataFrame:
                return one_by_one().tables[name]

        drawings = AcrossFigures(across, self._palette).drawings()
        super().__init__(
            "\n".join(answer_across(across)), _Tables({k: v for k, v in tables.items() if len(v)}), drawings
        )

    def figure(self, name: str) -> Figure:
        """Draw a figure across the problems, or else the first problem's figure of that name."""
        is_other = name not in self.figures and name in self._one_by_one().figures
        return self._one_by_one().figure(name) if is_other else super().figure(name)

    def _of_each(self, table: str) -> pd.DataFrame:
        parts = {name: rows for name, one in self._across.comparisons.items() if len(rows := getattr(one, table))}
        return (
            pd.concat(parts, names=["problem"]).reset_index(level=0).reset_index(drop=True) if parts else pd.DataFrame()
        )

    def _render(self, figures: dict[str, page.Image], tables: dict[str, page.PageTable]) -> str:
        across = self._across
        return page.fill(
            "across.html",
            self.answer,
            figures,
            tables,
            manifest=self._manifest,
            across=across,
            cells={(row["problem"], row["method"]): row for row in across.by_problem.to_dict("records")},
            pairs=across.leads.assign(is_sure=is_sure).merge(across.head_to_head) if across.counted else pd.DataFrame(),
            verdicts={name: _verdict(one) for name, one in across.comparisons.items()},
            metrics=sorted({one.metric.name for one in across.comparisons.values()}),
            palette=self._palette,
            notes=self.warnings,
            state=self._state,
        )


def _verdict(comparison: Comparison) -> str:
    if comparison.found_nothing:
        return "No run found a match."
    best = comparison.ranked[0]
    settings = best.labels[comparison.best(best)]
    name = f"{best.name}, best with {settings}," if settings else best.name
    return f"{name} {scores_best(comparison.metric)}. {verdict(comparison)}"

"""The report of a comparison on several problems."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from ...compare.across_problems import AcrossProblems
from ...compare.comparison import Comparison
from ...compare.ranking import is_sure
from ...errors import joined
from ...store.format.ledger import Ledger
from ..document import Document, Layout
from ..figures.across import AcrossFigures
from ..figures.canvas import Palette
from . import answer
from .across_answer import answer_across, notes_across
from .verdicts import scores_best, verdict


def across_page(
    contests: Sequence[Sequence[Ledger]],
    comparisons: Sequence[Comparison],
    all_runs: bool,
    one_by_one: Callable[[], Document],
) -> Document:
    """Make the report with the overall ranking, the table of problems by methods, and each problem's own verdict.

    `contests` are all that were asked for, including any that has no comparison. `one_by_one` makes the report of each
    problem by itself, whose tables and figures can be had by their names too.
    """
    across, palette = AcrossProblems(comparisons), Palette(*(one for own in contests for one in own))
    tables = {
        "overall": across.overall,
        "overall-leads": across.leads,
        "by-problem": across.by_problem,
        "head-to-head": across.head_to_head,
        "goals-reached": across.goals_reached,
        **{name: _of_each(across, name) for name in ("standings", "leads", "effects")},
    }
    return Document(
        Layout("across.html", contests[0][0].manifest, lambda: _page_values(across, palette)),
        "\n".join(answer_across(across)),
        notes_across(across) + _about_contests(contests, comparisons, all_runs),
        {name: table for name, table in tables.items() if len(table)},
        AcrossFigures(across, palette).drawings(),
        one_by_one,
    )


def _about_contests(
    contests: Sequence[Sequence[Ledger]], comparisons: Sequence[Comparison], all_runs: bool
) -> list[str]:
    """Name the contests that are left out, and give each note on runs once, with the contests that it holds for."""
    compared = {id(one.scored.ledger): one.scored for one in comparisons}
    left_out, notes = [], dict[str, list[str]]()
    for own in contests:
        scored = compared.get(id(own[0]))
        name = scored.name if scored else own[0].title
        if not scored:
            left_out.append(f"{name} is not in this comparison, because it has two objectives or no scored run.")
        for note in answer.gaps(own, all_runs) + (scored.notes if scored else []):
            notes.setdefault(note, []).append(name)
    return left_out + [
        note if len(names) == len(contests) else f"{joined(names)}: {note}" for note, names in notes.items()
    ]


def _of_each(across: AcrossProblems, table: str) -> pd.DataFrame:
    parts = {name: rows for name, one in across.comparisons.items() if len(rows := getattr(one, table))}
    return pd.concat(parts, names=["problem"]).reset_index(level=0).reset_index(drop=True) if parts else pd.DataFrame()


def _page_values(across: AcrossProblems, palette: Palette) -> dict[str, Any]:
    return {
        "across": across,
        "cells": {(row["problem"], row["method"]): row for row in across.by_problem.to_dict("records")},
        "pairs": across.leads.assign(is_sure=is_sure).merge(across.head_to_head) if across.counted else pd.DataFrame(),
        "verdicts": {name: _verdict(one) for name, one in across.comparisons.items()},
        "metrics": sorted({one.metric.name for one in across.comparisons.values()}),
        "palette": palette,
    }


def _verdict(comparison: Comparison) -> str:
    if comparison.found_nothing:
        return "No run found a match."
    best = comparison.ranked[0]
    settings = best.labels[comparison.best(best)]
    name = f"{best.name}, best with {settings}," if settings else best.name
    return f"{name} {scores_best(comparison.metric)}. {verdict(comparison)}"

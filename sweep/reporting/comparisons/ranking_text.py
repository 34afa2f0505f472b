"""A comparison's ranking as text for the terminal, for one problem or across several."""

from collections.abc import Callable

import numpy as np

from ...base.terminal import table
from ...compare.across_problems import LOSS, AcrossProblems
from ...compare.comparison import Comparison
from ...compare.ranking import Entrant
from ...compare.repeat_statistics import mean
from ...compare.search_metrics import RAUC
from .across_answer import answer_across, notes_across
from .answer import about_copies, about_coverage
from .verdicts import verdict

MAX_COLUMNS = 8


def ranking(comparison: Comparison) -> str:
    """List the methods, best first, on the runs that the report's standings rest on."""
    scored, metric = comparison.scored, comparison.metric
    titles, cells_of = _columns(comparison)
    settings = ["best settings"] if comparison.has_choice else []
    lines = [["rank", "method", *settings, "runs" if comparison.unit == "repeat" else "truths", "score", *titles]]
    for rank, entrant in enumerate(comparison.ranked, 1):
        places, score = comparison.judged_runs(entrant), float(mean(comparison.by_repeat(entrant)))
        best = [entrant.labels[comparison.best(entrant)]] if settings else []
        cells = [metric.shown(score), *cells_of(entrant)] if len(places) else ["-"] * (1 + len(titles))
        lines.append([str(rank), entrant.name, *best, str(len(places)), *cells])
    if "threshold" in scored.levels[0]:
        what = {"proportion": "proportion of", "distinct": "proportion, without near copies, of", "rauc": "rauc over"}
        heading = f"Mean {what[metric.name]} a budget of {scored.budget:,} with a discrepancy below each threshold"
        loosest = titles[len(scored.levels) - 1]
        key = [
            f"Ranked by the score, which is the average over the thresholds. Median, range and rauc are for {loosest}."
        ]
    else:
        heading = f"Mean {metric.name} at a budget of {scored.budget:,}"
        key = [f"The score is {metric.meaning}. {metric.direction}"]
    if "width" in titles:
        key.append("The width is that of the intervals, as a share of the priors'.")
    if comparison.choosing:
        key.append("Settings are chosen on some repeats, and scored on the others.")
    if comparison.is_sampled:
        key.append("The scores are means over the sampled settings.")
    return "\n".join([heading, "", table(lines, left=2 + len(settings)), "", " ".join(key), *_ending(comparison)])


def _columns(comparison: Comparison) -> tuple[list[str], Callable[[Entrant], list[str]]]:
    """Give the titles of the columns after the score, and the function that fills them for a method."""
    scored, metric = comparison.scored, comparison.metric
    details = getattr(metric, "details", ())

    def of_matches(entrant: Entrant) -> list[str]:
        places = comparison.judged_runs(entrant)
        shares, areas = (scored.scores(name)[places, -1] for name in (metric.name, RAUC.name))
        cells = [f"{share:.3f}" for share in (*shares.mean(axis=0), np.median(shares[:, -1]))]
        return [*cells, f"{shares[:, -1].min():.2f}-{shares[:, -1].max():.2f}", f"{areas[:, -1].mean():.3f}"]

    def of_others(entrant: Entrant) -> list[str]:
        places, ends = comparison.judged_runs(entrant), comparison.interval(entrant)
        span = f"{metric.shown(ends['low'])} to {metric.shown(ends['high'])}" if np.isfinite(ends["low"]) else "-"
        return [span, *(f"{comparison.further_scores[name][places].mean():.3f}" for name in details)]

    if "threshold" in scored.levels[0]:
        return [*(f"< {level:g}" for level in scored.thresholds), "median", "range", "rauc"], of_matches
    return ["95% interval", *details], of_others


def _ending(comparison: Comparison) -> list[str]:
    lines = [] if comparison.metric.uses_thresholds else list(comparison.scored.notes)
    if comparison.found_nothing:
        return lines
    if (ending := verdict(comparison)) and not comparison.stored_race:
        ending = f"{comparison.ranked[0].name} comes first. {ending}"
    return [*filter(None, [about_copies(comparison), about_coverage(comparison), *lines, ending])]


def ranking_across(across: AcrossProblems) -> str:
    """Give the table of problems by methods, the overall scores and the verdict."""
    methods, overall = across.ranked[:MAX_COLUMNS], across.overall.iloc[:MAX_COLUMNS]
    cells = {
        (row.problem, row.method): f"{across.metric.shown(row.score)}{' ' if row.result == LOSS else '*'}"
        for row in across.by_problem.itertuples()
    }
    lines = [
        ["problem", *(f"{name} " for name in methods)],
        *([name, *(cells.get((name, method), "- ") for method in methods)] for name in across.comparisons),
    ]
    if across.counted:
        lines.append(["overall", *(f"{across.overall_metric.shown(score)} " for score in overall.score)])
    key = f"* No method beats it there by more than chance. Overall is {across.overall_metric.meaning}."
    if methods != across.ranked:
        key += f" The report has the other {len(across.ranked) - MAX_COLUMNS} methods."
    return "\n".join([table(lines), "", key, *notes_across(across), *answer_across(across)])

"""The overview of several problems with a single search each, such as regions or cut-off dates."""

import shlex
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from ...errors import plural
from ...fits.asking import is_asked_for
from ...fits.fit import Fit
from ...inference.intervals import interval_table
from ...store.dataset import free_name
from ...store.format.ledger import Ledger
from ..comparisons.answer import listed
from ..document import Document, Layout, Tables, image_of_data
from ..figures.canvas import Drawing
from ..figures.fit_plots import draw_fits, draw_intervals_by_problem
from ..forecasts import forecast_tables
from . import fit_tables, fit_words

MAX_PANELS, MAX_LINES, MAX_PARAMETERS = 24, 60, 12
Forecasts = dict[str, xr.Dataset]


def overview_page(problems: Sequence[Ledger], fits: Sequence[Fit], scores: Callable[[], Document]) -> Document:
    """Make one report of the fits of several problems. `problems` also has those with no match yet."""
    named = {fit.ledger.problem: fit for fit in fits}
    forecasts = {name: fit.forecast for name, fit in named.items() if fit.forecast is not None}
    command = shlex.join(["sweep", "report", Path(problems[0].files.shown).name, "--problem", "NAME"])
    return Document(
        Layout("fits_overview.html", problems[0].manifest, lambda: {"command": command}, image_of_data),
        _answer(problems, named),
        _warnings(problems, named, forecasts),
        tables := _tables(named, forecasts),
        _drawings(fits, forecasts, tables),
        scores,
        lists_appendix=True,
    )


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables.values(), ignore_index=True)
    names = [name for name, one in tables.items() for _ in range(len(one))]
    table.insert(0, free_name("problem", table.columns), pd.Series(names))
    return table


def _answer(problems: Sequence[Ledger], fits: Mapping[str, Fit]) -> str:
    verdicts = {name: fit_words.verdict_of(fit) for name, fit in fits.items()}
    grades = Counter(verdict.grade for verdict in verdicts.values())
    counts = listed([f"{grades[grade]:,} {grade}" for grade in ("good", "fair", "poor") if grades[grade]])
    sentences = [f"Of {plural(len(verdicts), 'fit')}: {counts}."]
    for verdict in dict.fromkeys(verdicts.values()):
        sentences.append(
            f"{fit_words.some_of([k for k, one in verdicts.items() if one is verdict])}: {verdict.sentence}"
        )
    if lacking := [one.problem for one in problems if one.problem not in fits]:
        sentences.append(f"{fit_words.some_of(lacking)}: There is no match yet.")
    return "\n".join(sentences)


def _warnings(problems: Sequence[Ledger], fits: Mapping[str, Fit], forecasts: Forecasts) -> list[str]:
    warnings = {one.problem: fit_words.about_runs(one) for one in problems}
    for name, fit in fits.items():
        warnings[name][:0] = fit_words.box_warnings(fit) + fit_words.posterior_warnings(fit)
        if name in forecasts:
            warnings[name] += forecasts[name].attrs["warnings"].splitlines()
        elif "forecast" in fit.failures and is_asked_for(fit.subject):
            warnings[name].append(f"There is no forecast: {fit.failures['forecast'].rstrip('.')}.")
    return fit_words.grouped_warnings(warnings)


def _tables(fits: Mapping[str, Fit], forecasts: Forecasts) -> Tables:
    parts = {
        "best": {name: fit_tables.best_table(fit).head(1).astype(object) for name, fit in fits.items()},
        "posterior": {k: interval_table(fit.box, fit.learnt.parameters) for k, fit in fits.items() if fit.learnt},
        "forecast": {name: forecast_tables.as_table(one) for name, one in forecasts.items()},
        "held-out": {name: _held_out_table(one) for name, one in forecasts.items() if "scored" in one},
    }
    stacked = {title: _stacked(tables) for title, tables in parts.items() if tables}
    return {"fits": fit_tables.overview_table(list(fits.values())), **stacked}


def _drawings(fits: Sequence[Fit], forecasts: Forecasts, tables: Tables) -> list[Drawing]:
    worst = sorted(fits, key=lambda fit: -fit.worst.share)[:MAX_PANELS]
    shown = [fit for fit in fits if fit in worst]
    caption = "Each fit over its data." if len(shown) == len(fits) else f"The {len(shown)} worst fits."
    if any(fit.misses[1:] for fit in shown):
        caption += " Of several outputs, the one that fits worst is drawn."
    drawings = [Drawing("fits", caption, lambda: draw_fits(shown, forecasts))]
    if "posterior" in tables and len(rows := tables["posterior"].dropna(subset="50%")):
        drawn = rows[rows.problem.isin(rows.problem.unique()[:MAX_LINES])]
        drawn = drawn[drawn.parameter.isin(drawn.parameter.unique()[:MAX_PARAMETERS])]
        caption = "Medians and 90% intervals." + (" The table has the rest." if len(drawn) < len(rows) else "")
        drawings.append(Drawing("intervals", caption, lambda: draw_intervals_by_problem(drawn)))
    return drawings


def _held_out_table(forecast: xr.Dataset) -> pd.DataFrame:
    columns = {"held out": "scored", "in 50% band": "coverage_50", "in 90% band": "coverage_90", "wis": "wis"}
    columns["wis of baseline"] = "baseline_wis"
    rows = [
        {"output": fit_words.output_name(one.output.item()), **{k: one[name].item() for k, name in columns.items()}}
        for one in forecast_tables.by_output(forecast)
        if one.scored
    ]
    return pd.DataFrame(rows)

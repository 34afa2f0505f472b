"""The page of a backtest, and its forecasts and scores as tables."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from ...backtests.record import Backtest
from ...backtests.standings import SCORES, Standings, scores_of
from ...errors import InputError, unknown
from ..document import Document, brief
from ..figures.backtest_plots import BacktestFigures
from . import backtest_words
from .forecast_tables import whole_where_possible


def backtest_page(backtest: Backtest, forecasts: xr.Dataset, score: str | None = None) -> Document:
    """Make the report of some places' and dates' `forecasts`. Each output is ranked by itself."""
    score = (score or (backtest.manifest.score or {}).get("name", SCORES[0])).lower()
    if score not in SCORES:
        raise InputError(f"metric: {unknown('metric of a backtest', score, SCORES)}")
    paragraphs, tables, drawings, ranked = list[str](), dict[str, pd.DataFrame](), [], []
    for number, output in enumerate(backtest.outputs):
        ranked.append(standings := Standings(forecasts.sel(output=output), backtest.teams, score))
        ending, opening = (f"-{number + 1}", f"{output}: ") if len(backtest.outputs) > 1 else ("", "")
        first, *others = backtest_words.verdict(standings)
        paragraphs += [opening + first, *others]
        tables |= {name + ending: table for name, table in _tables_of(standings).items() if len(table)}
        final = {
            backtest.places[place]: (backtest.as_times(one.ends), one.values)
            for (place, own), one in backtest.final.items()
            if own == number
        }
        for one in BacktestFigures(standings, final, backtest.models).drawings():
            drawings.append(replace(one, name=one.name + ending, caption=opening + one.caption))
    warnings = backtest_words.warnings_of(backtest, ranked)
    return Document(brief(backtest.manifest, "backtest"), "\n".join(paragraphs), warnings, tables, drawings)


def _tables_of(standings: Standings) -> dict[str, pd.DataFrame]:
    if not standings.count:
        return {}
    names = {"horizon": "horizon", "origin": "date", "place": "place"}
    each = {f"by-{name}": standings.by(one).rename_axis(index=name, columns=None) for one, name in names.items()}
    each = {name: table.reset_index(allow_duplicates=True) for name, table in each.items() if len(table) > 1}
    return {"standings": standings.table, "leader-against-others": standings.against_leader, **each}


def _rows(cells: xr.Dataset, kept: str) -> pd.DataFrame:
    table = cells.to_dataframe(["forecaster", "place", "origin", "output", "horizon"]).dropna(subset=kept).reset_index()
    if table.end.dtype.kind == "M":
        table["end"] = table.end.astype(str)
    return whole_where_possible(table)


def score_table(forecasts: xr.Dataset) -> pd.DataFrame:
    """Give a row for each forecast that can be scored."""
    return _rows(xr.merge([forecasts[["end", "observed"]], scores_of(forecasts)]), "wis")


def quantile_table(forecasts: xr.Dataset) -> pd.DataFrame:
    """Give a row for each forecast, with a column for each quantile."""
    columns = {
        f"q{level:g}": forecasts.quantiles.sel(quantile=level, drop=True) for level in forecasts["quantile"].values
    }
    return _rows(forecasts[["end"]].assign(columns), "q0.5")

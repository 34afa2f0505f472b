"""What `sweep metrics` gives: a row for each run, budget and threshold, and tables of their means."""

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from ..base.terminal import printable, table
from ..errors import InputError
from ..metrics.scores import measure_one
from ..store.dataset import as_dataset
from ..store.ledger import Ledger
from ..store.mixtures import VERSION
from ..sweepfile.schema import Goal
from .text import frame

LATER_COLUMNS = ("problem", "inherited", VERSION)


def metric_rows(
    ledgers: Sequence[Ledger],
    thresholds: Sequence[float] | None,
    budgets: Sequence[float] | None,
    resolution: float | None,
) -> pd.DataFrame:
    parts = []
    for ledger in [one for one in ledgers if one.manifest.goal is not Goal.DESIGN] or ledgers:
        if ledger.manifest.goal is not Goal.FRONT:
            scores = measure_one(as_dataset(ledger), thresholds, budgets, resolution)
        elif thresholds or resolution is not None:
            raise InputError(f"{ledger.files.shown}: a sweep with two objectives has no thresholds")
        else:
            from ..metrics.fronts import fronts_of, scores_of

            scores = scores_of(fronts_of(ledger, budgets))
        parts.append(as_rows(scores, ledger.manifest.labels))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def metric_tables(rows: pd.DataFrame) -> str:
    """A table of means for each problem, since scores on different problems are not to be averaged."""
    groups = list(rows.groupby("sweep problem" if "sweep problem" in rows else "problem", sort=False)) or [("", rows)]
    tables = []
    for name, own in groups:
        own = own.dropna(axis=1, how="all") if len(own) else own
        title = printable(f"Problem {name}\n\n") * (len(groups) > 1)
        tables.append(title + (front_summary(own) if "hypervolume" in own else summary(own)))
    return "\n\n".join(tables)


def as_rows(scores: xr.Dataset, labels: Mapping[str, Mapping[str, str]] | None = None) -> pd.DataFrame:
    """A row for each run, budget and threshold that has a value."""
    settings = [str(name) for name in scores.coords if name not in ("run", "method", "repeat", "budget", "threshold")]
    # After the released columns, so that a script that counts columns goes on working.
    last = [name for name in settings if name.removeprefix("sweep ") in LATER_COLUMNS]
    last = [name for name in last if f"sweep {name}" not in settings]
    settings = [name for name in settings if name not in last]
    levels = ["threshold"] * ("threshold" in scores.dims)
    rows = scores.compute().to_dataframe(dim_order=["run", "budget", *levels]).reset_index()
    for name in [*settings, *levels]:
        column = rows[name]
        if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all() and not (column.abs() > 2**53).any():
            rows[name] = column.astype("Int64")
    columns = ["run", "method", "budget", *settings, "repeat", *levels, *map(str, scores.data_vars), *last]
    rows = rows.dropna(subset=next(iter(scores.data_vars)))[columns]
    if labels:
        found = [labels.get(run, {}).get(str(budget), "") for run, budget in zip(rows.run, rows.budget, strict=True)]
        rows.insert(1, "exp_id", found)
    return rows


def summary(rows: pd.DataFrame) -> str:
    """Means over the runs of each method, at each budget and threshold."""
    groups = rows.groupby(["budget", "threshold", "method"])
    means = groups[["proportion", "rauc", "distinct"]].mean().assign(runs=groups.size(), sd=groups.proportion.std())
    means = means.reset_index().sort_values(["budget", "threshold", "proportion"], ascending=[True, True, False])
    lines = [["method", "budget", "threshold", "runs", "proportion", "sd", "rauc", "distinct"]]
    for row in means.itertuples():
        numbers = ["-" if pd.isna(x) else f"{x:.3f}" for x in (row.proportion, row.sd, row.rauc, row.distinct)]
        lines.append([row.method, str(row.budget), f"{row.threshold:g}", str(row.runs), *numbers])
    return table(lines)


def front_summary(rows: pd.DataFrame) -> str:
    """Means over the runs of each method, at each budget."""
    from ..metrics.fronts import METRICS

    groups = rows.groupby(["method", "budget"])
    means = groups[[name for name in METRICS if name in rows]].mean()
    means = means.assign(runs=groups.size()).reset_index()
    return frame(means.sort_values(["budget", "hypervolume"], ascending=[True, False]))

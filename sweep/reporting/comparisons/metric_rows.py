"""What `sweep metrics` gives: a row for each run, budget and threshold, and tables of their means."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ...base.terminal import printable, table
from ...compare.metric import Metric
from ...compare.search_metrics import PROPORTION
from ...store.mixtures import VERSION
from ..text import frame

LATER_COLUMNS = ("problem", "inherited", VERSION)


def metric_tables(rows: pd.DataFrame, metrics: Mapping[str, Metric], contests: Mapping[str, str]) -> str:
    """A table of means for each problem, since scores on different problems are not to be averaged.

    `contests` has the shared name of the problems that are judged together, and `metrics` the metric of each table.
    """
    names = rows["sweep problem" if "sweep problem" in rows else "problem"].map(lambda name: contests.get(name, name))
    groups = list(rows.groupby(names, sort=False)) or [("", rows)]
    tables = []
    for name, own in groups:
        own = own.dropna(axis=1, how="all") if len(own) else own
        title, metric = printable(f"Problem {name}\n\n") if len(groups) > 1 else "", metrics.get(str(name), PROPORTION)
        if "hypervolume" in own:
            tables.append(title + front_summary(own))
        else:
            tables.append(title + (summary(own, metric) if metric.uses_thresholds else score_summary(own, metric)))
    return "\n\n".join(tables)


def as_rows(scores: xr.Dataset, labels: Mapping[str, Mapping[str, str]] | None = None) -> pd.DataFrame:
    """A row for each run, budget and threshold that has a value."""
    settings = [str(name) for name in scores.coords if name not in ("run", "method", "repeat", "budget", "threshold")]
    # After the released columns, so that a script that counts columns goes on working.
    last = [name for name in settings if name.removeprefix("sweep ") in LATER_COLUMNS]
    last = [name for name in last if f"sweep {name}" not in settings]
    settings = [name for name in settings if name not in last]
    levels = ["threshold"] if "threshold" in scores.dims else []
    rows = scores.compute().to_dataframe(dim_order=["run", "budget", *levels]).reset_index()
    for name in [*settings, *levels]:
        column = rows[name]
        if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all() and not (column.abs() > 2**53).any():
            rows[name] = column.astype("Int64")
    named = [str(name) for name, values in scores.data_vars.items() if levels and "threshold" not in values.dims]
    usual = [str(name) for name in scores.data_vars if name not in named]
    columns = ["run", "method", "budget", *settings, "repeat", *levels, *usual, *last, *named]
    rows = rows.dropna(subset=next(iter(scores.data_vars)))[columns]
    if labels:
        found = [labels.get(run, {}).get(str(budget), "") for run, budget in zip(rows.run, rows.budget, strict=True)]
        rows.insert(1, "exp_id", found)
    return rows


def score_summary(rows: pd.DataFrame, metric: Metric) -> str:
    """Means over the runs of each method, at each budget, of a score that has no thresholds."""
    names = [f"sweep {x}" if f"sweep {x}" in rows else x for x in (metric.name, *getattr(metric, "details", ()))]
    rows = rows.assign(**{name: np.nan for name in names if name not in rows}).drop_duplicates(["run", "budget"])
    groups = rows.groupby(["method", "budget"])
    means = groups[names].mean().assign(sd=groups[names[0]].std(), runs=groups[names[0]].count()).reset_index()
    return frame(means.iloc[np.lexsort((-metric.merit(means[names[0]].to_numpy()[None])[0], means.budget))])


def summary(rows: pd.DataFrame, metric: Metric) -> str:
    """Means over the runs of each method, at each budget and threshold."""
    groups = rows.groupby(["budget", "threshold", "method"])
    means = groups[["proportion", "rauc", "distinct"]].mean().assign(runs=groups.size(), sd=groups.proportion.std())
    means = means.reset_index().sort_values(["budget", "threshold", metric.name], ascending=[True, True, False])
    lines = [["method", "budget", "threshold", "runs", "proportion", "sd", "rauc", "distinct"]]
    for row in means.itertuples():
        numbers = ["-" if pd.isna(x) else f"{x:.3f}" for x in (row.proportion, row.sd, row.rauc, row.distinct)]
        lines.append([row.method, str(row.budget), f"{row.threshold:g}", str(row.runs), *numbers])
    return table(lines)


def front_summary(rows: pd.DataFrame) -> str:
    """Means over the runs of each method, at each budget."""
    from ...compare.fronts import METRICS

    groups = rows.groupby(["method", "budget"])
    means = groups[[name for name in METRICS if name in rows]].mean()
    means = means.assign(runs=groups.size()).reset_index()
    return frame(means.sort_values(["budget", "hypervolume"], ascending=[True, False]))

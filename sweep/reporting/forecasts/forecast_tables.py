"""A posterior forecast as a table: of its quantiles, of its draws, or as the forecast hubs take it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import InputError
from ...hubs.submission import PROBLEM

HUB_COLUMNS = ("target", "horizon", "target_end_date", "output_type", "output_type_id", "value")


def by_output(forecast: xr.Dataset) -> list[xr.Dataset]:
    """Split a forecast into one for each output, each with only the times at which it has a value."""
    outputs = (
        [forecast.sel(output=name) for name in forecast.output.values] if "output" in forecast.dims else [forecast]
    )
    valued = (one.isel(time=one.quantiles.notnull().any("quantile").values) for one in outputs)
    return [one for one in valued if one.sizes["time"]]


def observed_outputs(forecast: xr.Dataset) -> list[xr.Dataset]:
    """Do as `by_output`, but keep only the outputs that have data, if any has."""
    outputs = by_output(forecast)
    return [one for one in outputs if one.target.notnull().any()] or outputs


def shown_dates(dates: np.ndarray) -> np.ndarray:
    """Give dates as ISO text, with the time of day only if any has one."""
    return np.datetime_as_string(dates, "D" if (dates == dates.astype("datetime64[D]")).all() else "s")


def whole_where_possible(table: pd.DataFrame) -> pd.DataFrame:
    """Write the columns that hold only whole numbers without a decimal point."""
    numbers = table.select_dtypes(float)
    whole = [name for name, x in numbers.items() if ((x.dropna() % 1 == 0) & (x.dropna().abs() < 2**53)).all()]
    return table.astype(dict.fromkeys(whole, "Int64"))


def as_table(forecast: xr.Dataset, long: bool = False) -> pd.DataFrame:
    """Give a row of quantiles for each output and period or, if `long`, a row for each draw of them."""
    parts = []
    for one in by_output(forecast):
        times = shown_dates(one.date.values) if "date" in one.coords else one.time.values
        rows = pd.DataFrame({"output": one.output.item(), "horizon": one.horizon.values, "time": times})
        if long:
            draws = one.draw.values
            rows = pd.concat([rows] * len(draws)).assign(draw=np.repeat(draws, len(times)))
            names = {"trajectory": "value", "unchanged": "unchanged"}
            parts.append(rows.assign(**{new: one[old].values.ravel() for old, new in names.items() if old in one}))
            continue
        for name, prefix in (
            ("quantiles", "q"),
            ("unchanged_quantiles", "unchanged q"),
            ("model_quantiles", "model q"),
        ):
            if name in one:
                levels = one["quantile"].values
                rows = rows.assign(**{f"{prefix}{p:g}": x for p, x in zip(levels, one[name].values, strict=True)})
        parts.append(rows.assign(held_out=one.held_out.values) if "held_out" in one else rows)
    return whole_where_possible(pd.concat(parts, ignore_index=True))


def _horizons(one: xr.Dataset, reference_date: str | None) -> np.ndarray:
    """Number one output's future periods, so that the first of its periods to end after the reference date is 1."""
    if reference_date is None or "date" not in one.coords:
        return one.horizon.values
    reference, observed = np.datetime64(reference_date), one.past_date.values[one.target.notnull().values]
    if reference > one.date.values[-1]:
        raise InputError(f"--column: the reference_date, {reference_date}, comes after the end of the forecast")
    return np.asarray(one.horizon.values - (one.date.values <= reference).sum() + (observed > reference).sum())


def hub_table(
    forecasts: Sequence[xr.Dataset], targets: Mapping[str, str], constants: Mapping[str, str], samples: int | None
) -> pd.DataFrame:
    """Give the model output table of the hubverse, for the forecasts of one or more problems.

    Parameters
    ----------
    forecasts
        A posterior forecast of each problem.
    targets
        The hub's name for each output that is wanted. If it is empty, the observed outputs keep their own names.
    constants
        More columns. One called ``reference_date`` replaces the date of the last observation, and the horizons are
        then counted from it.
    samples
        Give so many whole paths, and not the quantiles. Each problem's have their own numbers, because a hub takes
        rows with one number for one joint draw.
    """
    parts = []
    for number, forecast in enumerate(forecasts):
        if "end_date" in forecast.coords:
            forecast = forecast.assign_coords(date=forecast.end_date, past_date=forecast.past_end_date)
        if samples and samples > forecast.sizes["draw"]:
            raise InputError(f"--samples: should be {forecast.sizes['draw']:,} at most (got {samples:,})")
        front = {name: value.replace(PROBLEM, forecast.attrs["problem"]) for name, value in constants.items()}
        if "date" in forecast.coords:
            front = {"reference_date": shown_dates(forecast.past_date.values[-1:])[0]} | front
        for one in by_output(forecast) if targets else observed_outputs(forecast):
            if targets and one.output.item() not in targets:
                continue
            one = one.isel(time=one.horizon.values > 0)
            if samples:
                # Evenly spaced, since neighbouring draws may rest on the same simulation.
                values = one.trajectory.values[np.arange(samples) * one.sizes["draw"] // samples]
                ids = number * samples + 1 + np.arange(samples)
            else:
                values, ids = one.quantiles.values, one["quantile"].values
            ends = {"target_end_date": shown_dates(one.date.values).repeat(len(ids))} if "date" in one.coords else {}
            rows = {
                "target": targets.get(one.output.item(), one.output.item()),
                "horizon": _horizons(one, constants.get("reference_date")).repeat(len(ids)),
                **ends,
                "output_type": "sample" if samples else "quantile",
                "output_type_id": np.tile(ids, one.sizes["time"]),
                "value": values.T.ravel(),
            }
            parts.append(pd.DataFrame(front | rows).assign(**{PROBLEM: forecast.attrs["problem"]}))
    table = pd.concat(parts, ignore_index=True)
    problems = table.pop(PROBLEM)
    tasks = [name for name in table if name not in ("output_type", "output_type_id", "value")]
    if (problems.groupby([table[name] for name in tasks], dropna=False).nunique() > 1).any():
        table.insert(0, "problem", problems, allow_duplicates=True)  # Nothing else tells their rows apart.
    return whole_where_possible(table)

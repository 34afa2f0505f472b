"""A forecast in plain sentences."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ...simulators.output import UNNAMED
from ..fits.fit_words import amount
from .forecast_tables import by_output, observed_outputs, shown_dates

MAX_OUTPUTS = 6
NEARLY_ALL, MOST, SOME = 0.95, 0.5, 0.1  # Of the paths whose highest value lies at an end of the forecast.


def describe_forecast(dataset: xr.Dataset) -> list[str]:
    """Say in plain sentences what a forecast is, what it expects, how it did on held-out data, and its warnings."""
    sentences = [dataset.attrs["kind"]]
    if "rank" not in dataset.dims:
        for one in observed_outputs(dataset)[:MAX_OUTPUTS]:
            sentences += filter(None, [_last_period(one), _peak(one)])
        sentences += map(_effect, changed_outputs(dataset))
    elif "unchanged" in dataset:
        sentences.append("For the what-if's effect with an interval, ask for --posterior.")
    if "scored" in dataset:
        outputs = [dataset.sel(output=name) for name in dataset.output.values] if dataset.scored.ndim else [dataset]
        sentences += [_scores(one) for one in outputs if one.scored]
    return [*sentences, *(f"Warning: {sentence}" for sentence in dataset.attrs["warnings"].splitlines())]


def changed_outputs(dataset: xr.Dataset) -> list[xr.Dataset]:
    """Give the first few outputs whose total a what-if changes, starting with those that have data.

    Of the others, only counts and running totals are given, since the sum of a rate such as Rt means nothing.
    """
    changed = [one for one in by_output(dataset) if "averted" in one and one.averted.fillna(0).any()]
    hidden = [one for one in changed if one.target.isnull().all()]
    hidden = [one for one in hidden if one.is_running_total or not (one.trajectory % 1).any()]
    return [*(one for one in changed if one.target.notnull().any()), *hidden][:MAX_OUTPUTS]


def _name(one: xr.Dataset) -> str:
    return "the output" if "output" not in one.coords or one.output.item() == UNNAMED else str(one.output.item())


def _interval(quantiles: xr.DataArray, show: Callable[[float], str] = amount) -> str:
    low, middle, high = map(show, quantiles.sel(quantile=[0.05, 0.5, 0.95]).values)
    return f"{middle} (90%: {low} to {high})"


def _end(one: xr.Dataset) -> str:
    return shown_dates(one.date.values)[-1] if "date" in one.coords else f"time {one.time.values[-1]:g}"


def _last_period(one: xr.Dataset) -> str:
    is_daily = "date" in one.coords and (np.diff(one.past_date.values) == np.timedelta64(1, "D")).all()
    unit, last = "days" if is_daily else "steps", one.isel(time=-1)
    when = f"Over the {span} {unit} to {_end(one)}" if (span := int(last.span)) > 1 else f"At {_end(one)}"
    sentence = f"{when}, the forecast of {_name(one)} is {_interval(last.quantiles)}"
    if "unchanged" in one:
        sentence += f" with {one.attrs['changes']}, and {_interval(last.unchanged_quantiles)} without"
    if "model_quantiles" in one:
        sentence += f", and by the model alone {_interval(last.model_quantiles)}"
    return f"{sentence}."


def _peak(one: xr.Dataset) -> str:
    if one.peak.isnull().all():
        return ""
    opening = f"With {one.attrs['changes']}, {_name(one)}" if "unchanged" in one else f"In the forecast, {_name(one)}"
    first, last = float(one.peak_is_first), float(one.peak_is_last)
    if last >= MOST:
        return f"{opening} is highest in the last period in {last:.0%} of the paths, so any peak probably comes later."
    if first >= NEARLY_ALL:
        return f"{opening} is highest in the first period in {first:.0%} of the paths, so it has no later peak."
    if "peak_date" in one:
        when = _interval(one.peak_date, lambda date: shown_dates(np.array([date]))[0])
    else:
        when = f"time {_interval(one.peak_time, '{:g}'.format)}"
    sentence = f"{opening} peaks at {_interval(one.peak)}, at {when}."
    if last >= SOME:
        sentence += f" In {last:.0%} of the paths that is the last period, so the peak may come later."
    if first >= SOME:
        sentence += f" In {first:.0%} of the paths that is the first period, so the peak may have passed."
    return sentence


def averted_text(one: xr.Dataset, as_share: bool) -> str:
    """Say what a what-if averts or adds, with its interval: in the output's units, or as a share of its total."""
    quantiles, is_averted = one.share_averted if as_share else one.averted, one.averted.sel(quantile=0.5) >= 0
    if not is_averted:
        quantiles = quantiles.copy(data=0.0 - quantiles.values[::-1])
    show = (lambda share: f"{100 * share:.{int(0 < abs(share) < 0.1)}f}%") if as_share else amount
    return f"{'averts' if is_averted else 'adds'} {_interval(quantiles, show)}"


def _effect(one: xr.Dataset) -> str:
    what = f"Summed over the forecast, {_name(one)}"
    if one.is_running_total:
        what = f"Since {_name(one)} never falls, it is taken for a running total. At {_end(one)}, it"
    sentence = (
        f"{what} is {_interval(one.total)} with {one.attrs['changes']}, and "
        f"{_interval(one.unchanged_total)} without. The change {averted_text(one, False)}"
    )
    if one.share_averted.notnull().all():
        sentence += f", which is {averted_text(one, True).partition(' ')[2]}"
    return f"{sentence}."


def _scores(one: xr.Dataset) -> str:
    count, ours, theirs = int(one.scored), float(one.wis), float(one.baseline_wis)
    verdict = "better" if ours < theirs else "worse" if ours > theirs else "no better"
    comparison = (
        f"The forecast does {verdict} than carrying the {one.baseline.item()} forward: its weighted interval score is "
        f"{amount(ours)}, against {amount(theirs)}."
    )
    if np.isnan(theirs):  # The data end in a bound, so there is nothing to carry forward.
        comparison = f"Its weighted interval score is {amount(ours)}."
    whose = " of the matches" if "rank" in one.dims else ""
    if "unchanged" in one:
        whose += " without the changes"
    return (
        f"The 90% band{whose} "
        f"holds {round(float(one.coverage_90) * count):,} "
        f"of {count:,} held-out observations of {_name(one)}, and the 50% band "
        f"{round(float(one.coverage_50) * count):,}. {comparison}"
    ) + (f" That of the model alone is {amount(float(one.model_wis))}." if "model_wis" in one else "")

"""The command that forecasts."""

import datetime
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..base.terminal import say
from ..errors import InputError, unknown
from .common import ClusterOption, Methods, ModelFile, Problem, Scheduler, Store, Workers
from .matches import Distinct, Long, Output, Plot, hand_over

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ..store.format.ledger import Ledger


class ForecastFormat(StrEnum):
    TABLE = "table"
    HUB = "hub"


def forecast(
    store: Store,
    steps: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many steps past the data; by default as in [forecast], or up to 30."),
    ] = None,
    days: Annotated[
        int | None, typer.Option(metavar="N", help="Days past the data; without dates, as --steps.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A what-if: change an option or a parameter. May repeat."),
    ] = None,
    output: Output = None,
    plot: Plot = None,
    posterior: Annotated[
        bool | None,
        typer.Option(
            "--posterior/--matches",
            help="Draw from the posterior, or run the closest trajectories on; by default as the method suits.",
            show_default=False,
        ),
    ] = None,
    simulations: Annotated[
        int | None, typer.Option(metavar="N", help="Make so many new ones for the posterior forecast.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the posterior forecast.")] = 1,
    best: Annotated[
        int | None, typer.Option(metavar="N", help="How many of the closest trajectories; by default 20.")
    ] = None,
    distinct: Distinct = False,
    method: Methods = None,
    file: ModelFile = None,
    long: Long = False,
    problem: Problem = None,
    workers: Workers = None,
    cluster: ClusterOption = None,
    scheduler: Scheduler = None,
    layout: Annotated[
        ForecastFormat, typer.Option("--format", help="hub writes the forecast hubs' table.")
    ] = ForecastFormat.TABLE,
    hub: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A hub's tasks.json. Writes its files into the folder -o.")
    ] = None,
    name: Annotated[str | None, typer.Option(metavar="TEAM-MODEL", help="For --hub: in the files' names.")] = None,
    lag: Annotated[
        int, typer.Option(metavar="DAYS", min=0, help="For --hub: from the end of horizon 0 to the reference date.")
    ] = 0,
    forecaster: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of a backtest; by default its ensemble, or its only model.")
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="[OUTPUT=]NAME", help="For a hub: only this output, under this name. May repeat."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="For a hub: a constant column, such as location={problem}. May repeat."
        ),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="For --format hub: paths, and not quantiles.")
    ] = None,
) -> None:
    """Forecast past the end of the data, as things are or under a what-if."""
    is_hub, constants = layout is ForecastFormat.HUB, _pairs("--column", column, "location=US")
    if steps is not None and days is not None:
        raise InputError("--steps and --days: give only one")
    if not (is_hub or hub) and (target or column or samples):
        raise InputError("--target, --column and --samples go only with --hub or --format hub")
    if (is_hub or hub) and (posterior is False or long):
        raise InputError("a hub takes the posterior forecast, so that does not go with --matches or --long")
    if hub and (is_hub or samples or plot or not output):
        raise InputError("--hub needs a folder under -o, and does not go with --format hub, --samples or --plot")
    if not hub and (name or lag):
        raise InputError("--name and --lag go only with --hub")
    from ..api.forecasting import ForecastRequest, forecasts_of
    from ..backtests.record import is_backtest
    from ..clusters.worker_choice import Where
    from ..driver.placing.named_file import subjects_of
    from ..reporting.figures.forecast_plots import draw_forecast
    from ..reporting.figures.match_plots import check_plot_name, save_plot
    from ..reporting.forecasts import forecast_tables
    from ..reporting.forecasts.forecast_words import describe_forecast
    from ..reporting.spreadsheet import NETCDF, write_csv, write_data
    from ..store.problems import choose_one, problems_in
    from ..store.reader import read_group, read_groups
    from . import submissions

    request = ForecastRequest(
        days if steps is None else steps,
        _pairs("--set", changes, "beta=0.2"),
        best,
        distinct,
        method or (),
        is_hub or posterior,
        simulations,
        seed,
        in_days=days is not None,
    )
    where = Where(workers, cluster, scheduler)
    # All is checked before the simulations, which may take hours.
    groups = read_groups(store, problem)
    is_stored = is_backtest(groups) and request == ForecastRequest(None) and not plot
    if (forecaster and not is_stored) or (is_backtest(groups) and (is_hub or hub) and not is_stored):
        raise InputError(
            "a backtest's forecasts are those of [backtest]: --forecaster and --hub choose among them, and go with no "
            "option that asks for another forecast, nor with --format hub"
        )
    if hub and output:
        wanted = submissions.HubRequest(hub, output, name, _hub_targets(target or [], groups), constants, lag)
        return submissions.submit(subjects_of(problems_in(groups), file), wanted, forecaster, request, where)
    if is_stored:
        return submissions.print_latest(subjects_of(groups, file), forecaster, output, where)
    ledgers = problems_in(groups) if is_hub else [read_group(store, problem)]
    targets = _hub_targets(target or [], ledgers)
    _check_constants(constants)
    if output and output.suffix.lower() not in (".csv", ".txt", "", *(() if is_hub else NETCDF)):
        raise InputError(f"{output}: should end in .csv{'' if is_hub else ' or .nc'}")
    if plot:
        check_plot_name(plot)
        if len(ledgers) > 1:
            raise choose_one(ledgers)

    forecasts = []
    for found in forecasts_of(subjects_of(ledgers, file), request, where):
        if len(ledgers) > 1:
            say(f"{found.attrs['problem']}:")
        forecasts.append(found)
        say("\n".join(describe_forecast(found)))
    if "rank" in found.dims:
        return hand_over(found, output, plot, long)

    def table() -> "pd.DataFrame":
        return _hub_table(forecasts, targets, constants, samples) if is_hub else forecast_tables.as_table(found, long)

    if output:
        write_data(output, found, table)
    elif is_hub or not plot:
        write_csv(table(), sys.stdout)
    if plot:
        save_plot(found, plot, draw_forecast)
    for path in filter(None, (output, plot)):
        say(f"Wrote {path}.")


def _check_constants(constants: dict[str, str]) -> None:
    """Refuse a `--column` that the hubs' table has of its own, and write any reference date in the usual way."""
    from ..reporting.forecasts import forecast_tables

    for key in constants.keys() & set(forecast_tables.HUB_COLUMNS):
        raise InputError(f"--column: the table has its own {key}{'; name it with --target' if key == 'target' else ''}")
    if "reference_date" in constants:
        try:
            constants["reference_date"] = str(datetime.date.fromisoformat(constants["reference_date"]))
        except ValueError:
            given = constants["reference_date"]
            raise InputError(f"--column: reference_date should be a date like 2025-11-29 (got {given!r})") from None


def _hub_table(
    forecasts: "list[xr.Dataset]", targets: dict[str, str], constants: dict[str, str], samples: int | None
) -> "pd.DataFrame":
    from ..reporting.forecasts import forecast_tables

    rows = forecast_tables.hub_table(forecasts, targets, constants, samples)
    if len(dates := set(rows.get("reference_date", ()))) > 1:
        span = f"{len(dates)} reference dates, from {min(dates)} to {max(dates)}"
        say(f"warning: This table has {span}, and a hub takes one in a file. --hub writes a file for each.")
    return rows


def _pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    parts = [text.partition("=") for text in texts or ()]
    for name, sign, value in parts:
        if not (name.strip() and sign):
            raise InputError(f"{option}: should be like {example} (got {name + sign + value!r})")
    return {name.strip(): value for name, _, value in parts}


def _hub_targets(texts: list[str], ledgers: "list[Ledger]") -> dict[str, str]:
    """Read each `OUTPUT=NAME`. A name alone is that of an output, or is for the only observed one."""
    targets = [ledger.manifest.posed_target for ledger in ledgers]
    series = dict.fromkeys(name for one in targets for name in one.outputs if name not in (one.scalars or ()))
    observed = [[name for place, name in enumerate(one.outputs) if one.observed[:, place].any()] for one in targets]
    names: dict[str, str] = {}
    for output, sign, name in (text.partition("=") for text in texts):
        if output in series:
            names[output] = name or output
        elif not sign and len(texts) == 1 and all(len(one) == 1 for one in observed):
            names = {one[0]: output for one in observed}
        else:
            raise InputError(f"--target: {unknown('output', output, series)} (write OUTPUT=NAME)")
    if len(texts) > 1 and len(set(names.values())) < len(names):
        raise InputError("--target: two outputs cannot have one name")
    return names

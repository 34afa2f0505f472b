"""What `sweep forecast` does with a hub's rules, and with the forecasts that a backtest has made."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..api.backtesting import backtest_of
from ..api.forecasting import ForecastRequest, forecasts_of
from ..backtests.record import Backtest, is_backtest
from ..base.terminal import printable, say
from ..clusters.worker_choice import Where
from ..data.time.dates import DateError, show_date
from ..errors import InputError, SweepError, plural, unknown
from ..forecasts.series import observed_in
from ..hubs.rules import some_of
from ..hubs.submission import Forecast, Refusal, Submission, model_id
from ..inference.questions import Subject
from ..plan.origins import ENSEMBLE
from ..reporting.forecasts.backtest_page import quantile_table
from ..reporting.forecasts.backtest_words import warnings_of
from ..reporting.forecasts.forecast_tables import by_output
from ..reporting.spreadsheet import write_csv, write_data, write_table


@dataclass(frozen=True)
class HubRequest:
    """The options of `--hub`."""

    rules: Path
    folder: Path
    name: str | None
    targets: Mapping[str, str]
    constants: Mapping[str, str]
    lag: int


def _forecaster(backtest: Backtest, given: str | None) -> str:
    names = [name for name in backtest.dataset.forecaster.values.tolist() if name not in backtest.teams]
    if given is None and not backtest.has_ensemble and len(backtest.models) > 1:
        raise InputError(f"--forecaster: is required, as one of {some_of(backtest.models)}")
    if given is not None and given not in names:
        raise InputError(f"--forecaster: {unknown('forecaster', given, names)}")
    return given or (ENSEMBLE if backtest.has_ensemble else backtest.models[0])


def print_latest(subjects: Sequence[Subject], forecaster: str | None, output: Path | None, where: Where) -> None:
    """Give the forecasts of a backtest's latest date."""
    backtest, forecasts = backtest_of(subjects, where)
    latest = forecasts.isel(origin=[-1]).sel(forecaster=[_forecaster(backtest, forecaster)])
    _warn(backtest, latest.origin.item())
    if latest.quantiles.isnull().all():
        raise SweepError(f"{backtest.root.files.shown}: it has no forecast from {latest.origin.item()}")
    say(f"The forecast of {latest.forecaster.item()}, from the data of {latest.origin.item()}.")
    if output:
        write_data(output, latest.drop_vars("observed"), lambda: quantile_table(latest))
        say(f"Wrote {output}.")
    else:
        write_csv(quantile_table(latest), sys.stdout)


def _warn(backtest: Backtest, date: str = "") -> None:
    for warning in warnings_of(backtest, [], date):
        say(f"warning: {warning}")


def submit(
    subjects: Sequence[Subject], wanted: HubRequest, forecaster: str | None, request: ForecastRequest, where: Where
) -> None:
    """Write a file for each reference date that the forecasts serve, and refuse those that break the hub's rules."""
    manifest, store = subjects[0].ledger.manifest, subjects[0].ledger.files.shown
    if manifest.posed_target.dates is None:
        raise InputError(f"{store}: a hub needs dates; give the data's, or set start in [target]")
    name = model_id(wanted.name, wanted.folder, manifest.name)
    targets = wanted.targets or {output: output for output in observed_in(manifest.posed_target)}
    submission = Submission(wanted.rules, targets, wanted.constants, wanted.lag)
    if is_backtest([one.ledger for one in subjects]):
        backtest, chosen = backtest_of(subjects, where)
        forecasts = backtest.for_hub(_forecaster(backtest, forecaster), chosen.place.values, chosen.origin.values)
        _warn(backtest)
    else:
        forecasts = list(_of_fits(subjects, request, where))
    try:
        by_date, unserved = submission.by_date(forecasts)
    except DateError:
        raise InputError("--column: the reference date should be a date like 2025-11-29") from None
    days = some_of(map(show_date, unserved))
    if not by_date:
        raise InputError(
            f"{wanted.rules}: no round follows within a week of the forecasts' data, of {days or 'no date'}"
        )
    if unserved:
        say(f"The hub has no round within a week after the data of {days}, so no file is written for that.")
    _write(submission, by_date, wanted.folder, name)


def _write(submission: Submission, by_date: Mapping[str, Sequence[Forecast]], folder: Path, name: str) -> None:
    refused: dict[str, list[str]] = {}
    for date, forecasts in by_date.items():
        try:
            table = submission.table(date, forecasts)
        except Refusal as refusal:
            refused.setdefault(str(refusal), []).append(date)
            continue
        write_table(path := folder / f"{date}-{name}.csv", table)
        print(printable(str(path)))
    if written := len(by_date) - sum(map(len, refused.values())):
        say(f"Wrote {plural(written, 'file')}, checked against {submission.path}.")
    if refused:
        causes = "\n".join(f"no file for {some_of(dates)}: {cause}" for cause, dates in refused.items())
        raise InputError(f"{submission.path}: {causes}")


def _of_fits(subjects: Sequence[Subject], request: ForecastRequest, where: Where) -> Iterator[Forecast]:
    """Yield the forecasts of plain fits. They all count as made on the day of the latest observation."""
    known = [max(x.known for x in observed_in(one.ledger.manifest.posed_target).values()) for one in subjects]
    found = forecasts_of(subjects, replace(request, posterior=True), where)
    for subject, last, forecast in zip(subjects, known, found, strict=True):
        manifest = subject.ledger.manifest
        for sentence in forecast.attrs["warnings"].splitlines():
            say(f"warning: {subject.ledger.problem}: {sentence}")
        place = manifest.origin.place if manifest.origin else manifest.problem
        # Problems that differ only in where their data are cut are one place, at different dates.
        moment = manifest.origin.moment if manifest.origin else last if manifest.posed_target.held_out else max(known)
        for one in by_output(forecast):
            ends = one.coords.get("end_date", one.date).values.astype("datetime64[s]").astype(float) / 86400
            yield Forecast(place, str(one.output.item()), moment, last, ends, np.asarray(one.quantiles.values.T))

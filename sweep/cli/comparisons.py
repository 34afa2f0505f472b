"""Commands that compare methods."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..base.terminal import printable, say
from ..errors import InputError
from .common import (
    ClusterOption,
    ModelFile,
    Problem,
    Resolution,
    Scheduler,
    Store,
    Thresholds,
    beside,
    note_gaps,
    numbers,
)

if TYPE_CHECKING:
    from ..store.format.ledger import Ledger


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class TableFormat(StrEnum):
    csv = "csv"
    tex = "tex"
    md = "md"


def metrics(
    store: Store,
    format: Annotated[
        Format, typer.Option(help="A table of means, or a row for each run, budget and threshold.")
    ] = Format.table,
    threshold: Thresholds = None,
    budget: Annotated[
        list[str] | None,
        typer.Option("--budget", "--budgets", metavar="B,...", help="By default the sweep file's."),
    ] = None,
    resolution: Resolution = None,
    problem: Problem = None,
    file: ModelFile = None,
) -> None:
    """Give proportion, rauc, distinct and the sweep file's score; for two objectives, the fronts' metrics."""
    from ..api.measuring import metric_rows
    from ..backtests.record import is_backtest
    from ..compare.scoring import Scorer
    from ..inference.questions import Subject
    from ..reporting import spreadsheet, text
    from ..reporting.comparisons.metric_rows import metric_tables
    from ..store.mixtures import mixtures_in
    from ..store.problems import problems_in
    from ..store.reader import read_groups
    from ..store.thresholds import thresholds_note

    thresholds, budgets = numbers("--threshold", threshold), numbers("--budget", budget)
    ledgers = read_groups(store, problem)
    if is_backtest(ledgers):
        return _backtest_metrics(ledgers, format, file, bool(thresholds or budgets or resolution))
    rows = metric_rows(ledgers, thresholds, budgets, resolution, file)
    if not thresholds and (chosen := thresholds_note(*ledgers)):
        say(chosen)
    if format == Format.table:
        problems = problems_in(ledgers, only_planned=False)
        contests = {
            x.problem: ", ".join(filter(None, [x.manifest.family, x.variant])) for x in problems if x.manifest.family
        }
        metrics = {contests.get(one.problem, one.problem): Scorer(Subject(one)).metric for one in problems}
        print(metric_tables(rows, metrics, contests))
    else:
        (spreadsheet.write_csv if format == Format.csv else text.write_json)(rows, sys.stdout)
    for unreached in sorted(set(budgets or ()) - set(rows.budget)):
        say(f"No stored run reaches a budget of {unreached:,.0f}.")
    for note in mixtures_in(ledgers, only_planned=False):
        say(f"warning: {note}")
    note_gaps(ledgers)


def _backtest_metrics(ledgers: "list[Ledger]", format: Format, file: Path | None, has_options: bool) -> None:
    from ..api.backtesting import backtest_of
    from ..clusters.worker_choice import Where
    from ..driver.placing.named_file import subjects_of
    from ..reporting import spreadsheet, text
    from ..reporting.forecasts.backtest_page import backtest_page, score_table
    from .fits import print_backtest

    if has_options:
        raise InputError(f"{ledgers[0].files.shown}: a backtest has no threshold, budget or resolution to choose")
    backtest, forecasts = backtest_of(subjects_of(ledgers, file), Where())
    if format == Format.table:
        print_backtest(backtest_page(backtest, forecasts))
    else:
        (spreadsheet.write_csv if format == Format.csv else text.write_json)(score_table(forecasts), sys.stdout)
        note_gaps(ledgers)


def report(
    store: Store,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default NAME.html, beside the store.")
    ] = None,
    threshold: Thresholds = None,
    budget: Annotated[
        int | None, typer.Option(metavar="B", help="By default the largest that all methods reach.")
    ] = None,
    resolution: Resolution = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="Rank by this, and not by the sweep file's score.")
    ] = None,
    all_runs: Annotated[bool, typer.Option("--all", help="Add the runs of earlier sweep files.")] = False,
    figures: Annotated[Path | None, typer.Option(metavar="DIR", help="Also save each figure there.")] = None,
    format: Annotated[str, typer.Option(metavar="KIND", help="Of those figures: pdf, png or svg.")] = "pdf",
    tables: Annotated[Path | None, typer.Option(metavar="DIR", help="Also save each table there.")] = None,
    table_format: Annotated[
        TableFormat | None, typer.Option(case_sensitive=False, help="Of those tables; by default csv.")
    ] = None,
    problem: Problem = None,
    file: ModelFile = None,
    cluster: ClusterOption = None,
    scheduler: Scheduler = None,
) -> None:
    """Write the page of a fit, or one that says which method does best. It works while a sweep is going."""
    from ..api.reporting import Reporter, ReportOptions
    from ..clusters.worker_choice import Where
    from ..driver.placing.named_file import subjects_of
    from ..reporting.outputs import page_head
    from ..store.reader import read_groups

    if table_format and not tables:
        raise InputError("--table-format applies to saved tables; name a folder for them with --tables")
    path = output or beside(store, problem)
    if not output and page_head(path) is None:
        raise InputError(f"{path}: is not a report, and is left as it is; name a file with -o")
    options = ReportOptions(numbers("--threshold", threshold), budget, resolution, metric, all_runs)
    made = Reporter(subjects_of(read_groups(store, problem), file), options, Where(None, cluster, scheduler)).document()
    if figures:
        made.save_figures(figures, format.lower())
    if tables:
        made.save_tables(tables, table_format or "csv")
    made.save(path)
    say("\n".join([made.answer, *made.warnings]))
    print(printable(str(path)))

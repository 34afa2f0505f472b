"""The command line. Each command imports what it needs, so that help and bad input answer at once."""

import io
import os
import shlex
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import interrupts
from .errors import InputError, SweepError, plural
from .terminal import printable, say, size

if TYPE_CHECKING:
    from .store.ledger import Ledger

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

File = Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")]
Store = Annotated[Path, typer.Argument(metavar="STORE", help="A store: its folder, or its packed file.")]
StoreOption = Annotated[Path | None, typer.Option(metavar="DIR", help="By default NAME.zarr, beside the sweep file.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local workers; by default one for each core.")]
ClusterOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Start workers as the batch jobs of a cluster file.")
]
Thresholds = Annotated[
    list[str] | None, typer.Option("--threshold", "--thresholds", metavar="Q,...", help="By default the sweep file's.")
]
Resolution = Annotated[
    float | None, typer.Option(metavar="R", help="For distinct; by default a third of the smallest threshold.")
]


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _show_version(asked: bool) -> None:
    if asked:
        from .version import build

        print(f"trajsweep {build()}")
        raise typer.Exit


@app.callback()
def _sweep(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the simulations that match your data, and the search method that finds them soonest."""


def _duration(option: str, text: str) -> float:
    from .inputs.text import seconds

    try:
        return seconds(text)
    except ValueError as error:
        raise InputError(f"{option}: {error} (got {text!r})") from None


def _numbers(option: str, texts: list[str] | None) -> list[float] | None:
    try:
        return [float(part) for text in texts for part in text.split(",")] if texts else None
    except ValueError:
        raise InputError(f"{option}: should be numbers, such as 15,20 (got {' '.join(texts or [])!r})") from None


def _note_gaps(ledger: "Ledger") -> None:
    states = [ledger.state(run) for run in ledger.planned]
    if gaps := [f"{states.count(kind):,} {kind}" for kind in ("failed", "missing") if kind in states]:
        store = shlex.quote(str(ledger.files.shown))
        say(f"Not all runs are done: {' and '.join(gaps)}, left out of the metrics. See `sweep status {store}`.")


def _refresh_report(ledger: "Ledger") -> None:
    """The runs are safe by now, so a page that cannot be written is no failure."""
    from .outputs import page_head, page_path, state_of

    path = page_path(Path(ledger.files.shown))
    if (head := page_head(path)) is None:
        say(f"{path} is not a report, so it is left as it is. `sweep report -o FILE` writes one elsewhere.")
        return
    try:
        if state_of(ledger) not in head:
            from .reporting.report import Report

            Report(ledger).save(path)
    except SweepError as error:
        say(f"No report was written: {error}")
    else:
        print(printable(f"\nReport: {path}"))


@app.command()
def run(
    file: File,
    store: StoreOption = None,
    workers: Workers = None,
    cluster: ClusterOption = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Use a Dask cluster that exists: its address or scheduler file."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Run only the run with this id. May repeat.")
    ] = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="TIME", help="Fail a run after this long, such as 10m.")
    ] = None,
    dashboard: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Serve Dask's dashboard; on loopback unless HOST is given."),
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Do not write the report.")] = False,
) -> None:
    """Run what the store lacks, then print the ranking and write the report."""
    from .plan import make_plan

    limit = None if time_limit is None else _duration("--time-limit", time_limit)
    plan = make_plan(file)

    from .driver import Where, run_sweep
    from .metrics import measure
    from .reporting import text
    from .store.reader import as_dataset

    where = Where(workers, cluster, scheduler, dashboard=dashboard)
    ledger = run_sweep(plan, store or plan.default_store, where, only or (), limit)
    rows = text.as_rows(measure(as_dataset(ledger, only_planned=True))[["proportion", "rauc"]])
    if len(rows):
        print(text.ranking(rows))
    if early := text.exhaustion(ledger):
        say(early)
    _note_gaps(ledger)
    if not no_report:
        _refresh_report(ledger)
    if any(ledger.state(one) == "failed" for one in plan.runs if not only or one.id.startswith(tuple(only))):
        raise typer.Exit(1)


@app.command()
def plan(
    file: File,
    store: StoreOption = None,
    workers: Workers = None,
    cluster: ClusterOption = None,
    pilot: Annotated[str, typer.Option(metavar="TIME", help="About how long the pilot runs; 0 for none.")] = "15s",
) -> None:
    """Count runs and simulations, and estimate time and disk. Nothing is stored or submitted."""
    from . import estimate
    from .clusters.cluster_file import read_cluster_file
    from .driver import Where, core_count
    from .plan import make_plan
    from .reconcile import reconcile
    from .store.files import Files
    from .store.ledger import Ledger, is_vacant, read_ledger

    Where(workers, cluster)
    seconds = 0.0 if pilot == "0" else _duration("--pilot", pilot)
    planned = make_plan(file)
    store = store or planned.default_store
    cluster_file = read_cluster_file(cluster, store) if cluster else None
    before = None if is_vacant(store) else read_ledger(store)
    study, manifest = reconcile(planned, before)
    ledger = Ledger(Files(store), manifest, before.records if before else {})
    runs = [one for one in planned.runs if ledger.state(one) != "done"]
    count = cluster_file.settings.jobs * cluster_file.settings.cores if cluster_file else workers or core_count()
    found = None
    if runs and seconds:
        say(f"Timing a pilot, for about {seconds:g} s.")
        # A login node is shared, so a pilot for a cluster keeps to two cores.
        found = estimate.estimate(study, ledger, runs, seconds, min(count, core_count(), 2 if cluster else 8))
    print(estimate.describe(ledger, runs, found, count))
    if cluster_file:
        print(f"\nTime in the queue comes on top. Each of up to {plural(cluster_file.settings.jobs, 'job')} runs:\n")
        print(printable(cluster_file.example_script()))


@app.command()
def status(
    store: Store,
    errors: Annotated[bool, typer.Option("--errors", help="List every failed run with its traceback.")] = False,
) -> None:
    """Count done, failed and missing runs. It works while a sweep is going."""
    from .reporting import text
    from .store.ledger import read_ledger

    print(text.status(read_ledger(store), errors))


@app.command()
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
) -> None:
    """Compute proportion, rauc and distinct from the store."""
    from .metrics import measure
    from .reporting import spreadsheet, text
    from .store.ledger import read_ledger
    from .store.reader import as_dataset

    thresholds, budgets = _numbers("--threshold", threshold), _numbers("--budget", budget)
    ledger = read_ledger(store)
    rows = text.as_rows(measure(as_dataset(ledger), thresholds, budgets, resolution))
    if format == Format.table:
        print(text.summary(rows))
    else:
        (spreadsheet.write_csv if format == Format.csv else text.write_json)(rows, sys.stdout)
    for unreached in sorted(set(budgets or ()) - set(rows.budget)):
        say(f"No stored run reaches a budget of {unreached:,.0f}.")
    _note_gaps(ledger)


@app.command()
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
    metric: Annotated[str, typer.Option(metavar="NAME", help="Rank by proportion, distinct or rauc.")] = "proportion",
    all_runs: Annotated[bool, typer.Option("--all", help="Add the runs of earlier sweep files.")] = False,
    figures: Annotated[Path | None, typer.Option(metavar="DIR", help="Also save each figure there.")] = None,
    format: Annotated[str, typer.Option(metavar="KIND", help="Of those figures: pdf, png or svg.")] = "pdf",
    tables: Annotated[Path | None, typer.Option(metavar="DIR", help="Also save each table there, as CSV.")] = None,
) -> None:
    """Write one HTML page that says which method and settings do best. It works while a sweep is going."""
    from .outputs import page_head, page_path
    from .reporting.report import report as make_report

    path = output or page_path(store)
    if not output and page_head(path) is None:
        raise InputError(f"{path}: is not a report, and is left as it is; name a file with -o")
    made = make_report(store, _numbers("--threshold", threshold), budget, resolution, metric=metric, all_runs=all_runs)
    if figures:
        made.save_figures(figures, format.lower())
    if tables:
        made.save_tables(tables)
    made.save(path)
    say(made.answer)
    print(printable(str(path)))


@app.command()
def export(
    store: Store,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .csv or .nc file; by default CSV is printed."),
    ] = None,
    best: Annotated[
        int | None, typer.Option(metavar="N", help="At most so many; by default 100, or all below a threshold.")
    ] = None,
    distinct: Annotated[bool, typer.Option("--distinct", help="Good ones only, without near copies.")] = False,
    threshold: Annotated[
        float | None, typer.Option(metavar="Q", help="Only below this; with --distinct, by default the strictest.")
    ] = None,
    resolution: Resolution = None,
    method: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this method's. May repeat.")] = None,
    long: Annotated[bool, typer.Option("--long", help="In CSV, a row for each step of each trajectory.")] = False,
) -> None:
    """Hand over the closest trajectories, best first, with their parameters and seeds."""
    from . import matches
    from .reporting.spreadsheet import write_csv

    found = matches.export(
        store, best, distinct=distinct, threshold=threshold, resolution=resolution, methods=method or ()
    )
    if output:
        matches.save(found, output, long)
    else:
        write_csv(matches.as_table(found, long), sys.stdout)
    say(matches.describe(found) + (f" Written to {output}." if output else ""))


@app.command()
def replay(
    store: Store,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="The sweep file, if the model is your own.")
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", help="The closest half of so many, and a random half.")] = 100,
    everything: Annotated[bool, typer.Option("--all", help="Every stored simulation.")] = False,
    run: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only from this run. May repeat.")] = None,
) -> None:
    """Run stored (parameters, seed) pairs again, and confirm that they give the stored trajectories."""
    from .replay import replay as replay_store
    from .store.ledger import read_ledger

    replayed = differing = 0
    for case, difference in replay_store(read_ledger(store), file, None if everything else count, run or ()):
        replayed += 1
        if difference:
            differing += 1
            place = f"{case.run.id} evaluation {case.evaluation}"
            print(printable(f"{place}: {case.parameters} with seed {case.seed} {difference}"))
    print(f"Replayed {plural(replayed, 'simulation')}: {f'{differing:,} differ' if differing else 'all match'}.")
    if differing:
        raise typer.Exit(1)


@app.command()
def verify(store: Store) -> None:
    """Check every chunk against its checksum. The next `sweep run` redoes the damaged runs."""
    from .store.verify import verify as verify_store

    findings = verify_store(store)
    for damaged, cause in findings.runs:
        print(printable(f"{damaged.id}  {damaged.describe()}: {cause}"))
    for cause in findings.others:
        print(cause)
    print(
        f"Checked {plural(findings.checked, 'run')}: {f'{len(findings.runs):,} damaged' if findings else 'no damage'}."
    )
    if findings.runs and not findings.marked:
        say("The store is packed, read-only or in use, so nothing was marked. Verify it again where it can be written.")
    elif findings:
        say("The next `sweep run` mends the store.")
    if findings:
        raise typer.Exit(1)


@app.command()
def pack(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="A finished store.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default STORE.zip.")] = None,
) -> None:
    """Copy a finished store into one file, which every reading command accepts."""
    from .store.pack import pack as pack_store

    output = output or Path(f"{os.path.abspath(store) if store.name in ('', '..') else store}.zip")
    pack_store(store, output)
    print(printable(f"{output} ({size(output.stat().st_size)})"))


@app.command()
def init(
    name: Annotated[
        str, typer.Argument(metavar="[NAME]", help="One that `sweep list` shows, or a name of your own.")
    ] = "quick",
) -> None:
    """Write a ready sweep file or cluster file into this folder."""
    from .catalogue import ready_files, write_ready

    paths = write_ready(name, Path())
    print("\n".join(map(str, paths)))
    is_cluster = ready_files().get(paths[0].stem, Path()).parent.name == "clusters"
    say(f"Next: sweep {'plan FILE --cluster' if is_cluster else 'run'} {shlex.quote(str(paths[0]))}")


@app.command("list")
def list_() -> None:
    """List methods and models with their options, and the ready files."""
    from .catalogue import listing

    print(listing())


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must not crash a command in an ASCII locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with interrupts.handled_by(signal.default_int_handler):
            app(prog_name="sweep")
    except SweepError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except SystemExit as stop:
        if stop.code == 130:  # Typer's answer to KeyboardInterrupt.
            say("Interrupted. What is stored is kept, and the same command goes on from there.")
        raise

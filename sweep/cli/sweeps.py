"""Commands on sweep files."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..base.terminal import printable, say
from ..errors import SweepError, plural
from .common import ClusterOption, File, Problem, Scheduler, StoreOption, Workers, beside, duration, note_gaps

if TYPE_CHECKING:
    from collections.abc import Callable

    from ..driver.request import Finished
    from ..inference.questions import Subject
    from ..reporting.document import Document
    from ..store.format.ledger import Ledger


def init(
    name: Annotated[
        str, typer.Argument(metavar="[NAME]", help="One that `sweep list` shows, or a name of your own.")
    ] = "quick",
) -> None:
    """Write a ready sweep file or cluster file into this folder."""
    from .catalogue import lacking_data, ready_files, write_ready

    file, *others = write_ready(name, Path())
    print("\n".join(map(str, [file, *others])))
    if file.suffix == ".json":
        say(f"Next: make this the first line of a sweep file: #:schema {file}")
        return
    if lacking := lacking_data(file):
        say(f"{file} needs {' and '.join(lacking)}; its first lines say where to get them. Its stand-in needs nothing.")
        file = others[-1]
    is_cluster = ready_files().get(file.stem, Path()).parent.name == "clusters"
    say(f"Next: sweep {'plan FILE --cluster' if is_cluster else 'run'} {shlex.quote(str(file))}")


def list_() -> None:
    """List methods and models with their options, and the ready files."""
    from .catalogue import listing

    print(listing())


def plan(
    file: File,
    store: StoreOption = None,
    workers: Workers = None,
    cluster: ClusterOption = None,
    pilot: Annotated[str, typer.Option(metavar="TIME", help="About how long the pilot runs; 0 for none.")] = "15s",
    problem: Problem = None,
) -> None:
    """Count runs and simulations, and estimate time and disk. Nothing is stored or submitted."""
    from ..clusters.cluster_file import read_cluster_file
    from ..clusters.worker_choice import Where, core_count
    from ..driver import estimate
    from ..driver.placing.reconcile import reconcile
    from ..driver.referee import plan_races
    from ..driver.request import Request, chosen_runs
    from ..driver.session import describe
    from ..plan.planner import make_plans
    from ..store.format.ledger import is_vacant
    from ..store.mixtures import edit_notes
    from ..store.problems import Store

    Where(workers, cluster)
    seconds = 0.0 if pilot == "0" else duration("--pilot", pilot)
    plans = make_plans(file)
    store = store or plans[0].default_store
    cluster_file = read_cluster_file(cluster, store) if cluster else None
    placements = reconcile(plans, store, None if is_vacant(store) else Store(store))
    plan_races(placements)
    planned = [(placements[i], one) for i, one in chosen_runs(placements, Request(problem=problem))]
    runs = [(placement, one) for placement, one in planned if placement.ledger.state(one) != "done"]
    describe(placements, say)
    for note in edit_notes([one.ledger for one in placements]):
        say(note)
    count = cluster_file.settings.jobs * cluster_file.settings.cores if cluster_file else workers or core_count()
    found = None
    if runs and seconds:
        say(f"Timing a pilot, for about {seconds:g} s.")
        # A login node is shared, so a pilot for a cluster keeps to two cores.
        found = estimate.estimate(runs, seconds, min(count, core_count(), 2 if cluster else 8))
    print(estimate.describe(planned, runs, found, count))
    if cluster_file:
        print(f"\nTime in the queue comes on top. Each of up to {plural(cluster_file.settings.jobs, 'job')} runs:\n")
        print(printable(cluster_file.example_script()))


def run(
    file: File,
    store: StoreOption = None,
    workers: Workers = None,
    cluster: ClusterOption = None,
    scheduler: Scheduler = None,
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
    problem: Problem = None,
    redo_failed: Annotated[
        bool, typer.Option("--redo-failed", help="Simulate again what is stored as failed, as after an outage.")
    ] = False,
    redo: Annotated[
        list[str] | None,
        typer.Option(metavar="METHOD", help="Replace this method's runs, as after an edit. May repeat."),
    ] = None,
) -> None:
    """Run what the store lacks, then print the fit or the ranking, and write the report."""
    from ..plan.planner import make_plans

    limit = None if time_limit is None else duration("--time-limit", time_limit)
    plans = make_plans(file)

    from ..clusters.worker_choice import Where
    from ..driver.request import Request
    from ..driver.session import run_sweep

    where, store = Where(workers, cluster, scheduler, dashboard=dashboard), store or plans[0].default_store
    needed_next = ["sweep.cli.fits"] if no_report else ["sweep.cli.fits", "sweep.api.reporting"]
    request = Request(
        only or (), problem, limit, redo_failed, shows_fits=True, writes_page=not no_report, needed_next=needed_next
    )
    finished = run_sweep(plans, store, where, replace(request, redo=redo or ()))
    if plans[0].file.origin:
        _close_backtest(finished.subjects, problem, None if no_report else beside(store, problem))
    else:
        _close(finished, store, problem, no_report)
    if finished.failed:
        raise typer.Exit(1)


def _close_backtest(subjects: "list[Subject]", problem: list[str] | None, page: Path | None) -> None:
    from ..api.backtesting import backtest_of
    from ..clusters.worker_choice import Where
    from ..reporting.forecasts.backtest_page import backtest_page
    from ..store.problems import find_problems
    from .fits import print_backtest

    groups = {one.files.group for one in find_problems([one.ledger for one in subjects], problem)}
    report = backtest_page(*backtest_of([one for one in subjects if one.ledger.files.group in groups], Where()))
    print_backtest(report)
    if page:
        _write_report(page, lambda _: report)


def _close(finished: "Finished", store: Path, problem: list[str] | None, no_report: bool) -> None:
    from ..inference.searches import is_ranked
    from ..reporting.outputs import state_of
    from ..reporting.status import closing_notes
    from ..store.problems import problems_in
    from ..sweepfile.schema import Goal

    problems = [replace(one, ledger=view) for one in finished.subjects for view in problems_in([one.ledger])]

    def command(name: str, ledger: "Ledger") -> str:
        which = ["--problem", ledger.problem] if len(problems) > 1 or problem else []
        return shlex.join(["sweep", name, str(store), *which])

    if ranked := [one for one in problems if is_ranked(one.ledger)]:
        from ..reporting.run_summary import has_matches
        from .fits import print_results

        print_results(ranked)
        if has_matches(first := ranked[0].ledger) and not first.manifest.family:
            say(f"`{command('export', first)}` hands over the trajectories.")
    for design in [one.ledger for one in problems if not is_ranked(one.ledger)][:1]:
        say(f"Next: {command('calibrate' if design.manifest.goal is Goal.MATCH else 'emulate', design)}")
    for note in closing_notes(finished.ledgers):
        say(note)
    note_gaps(finished.ledgers)

    def unless_current(head: str) -> "Document | None":
        if (state := state_of(*finished.ledgers)) in head:
            return None
        from ..api.reporting import Reporter, ReportOptions

        return Reporter(ranked, ReportOptions()).document().marked(state)

    if ranked and not no_report:
        _write_report(beside(store, problem), unless_current)


def _write_report(path: Path, make: "Callable[[str], Document | None]") -> None:
    """Write the page that `make` gives for the old one's head. The runs are safe by now, so a fault is no failure."""
    from ..reporting.outputs import page_head

    if (head := page_head(path)) is None:
        say(f"{path} is not a report, so it is left as it is. `sweep report -o FILE` writes one elsewhere.")
        return
    try:
        if report := make(head):
            report.save(path)
    except SweepError as error:
        say(f"No report was written: {error}")
    else:
        print(printable(f"\nReport: {path}"))

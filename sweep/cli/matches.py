"""Commands on the matching trajectories."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..base.terminal import printable, say
from ..errors import plural
from .common import Methods, ModelFile, Problem, Resolution, Store

if TYPE_CHECKING:
    import xarray as xr

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="A .csv or .nc file; by default CSV is printed.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw them over the data, as .png, .pdf or .svg.")]
Distinct = Annotated[bool, typer.Option("--distinct", help="Good ones only, without near copies.")]
Long = Annotated[bool, typer.Option("--long", help="In CSV, a row for each step of each trajectory.")]


def export(
    store: Store,
    output: Output = None,
    plot: Plot = None,
    best: Annotated[
        int | None, typer.Option(metavar="N", help="At most so many; by default 100, or all below a threshold.")
    ] = None,
    distinct: Distinct = False,
    threshold: Annotated[
        float | None, typer.Option(metavar="Q", help="Only below this; with --distinct, by default the strictest.")
    ] = None,
    resolution: Resolution = None,
    method: Methods = None,
    long: Long = False,
    problem: Problem = None,
) -> None:
    """Hand over the closest trajectories, best first, with their parameters and seeds."""
    from ..api import exporting

    found = exporting.export(
        store,
        best,
        distinct=distinct,
        threshold=threshold,
        resolution=resolution,
        methods=method or (),
        problem=problem,
    )
    hand_over(found, output, plot, long)


def replay(
    store: Store,
    file: ModelFile = None,
    count: Annotated[int, typer.Option(metavar="N", help="The closest half of so many, and a random half.")] = 100,
    everything: Annotated[bool, typer.Option("--all", help="Every stored simulation.")] = False,
    run: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only from this run. May repeat.")] = None,
    problem: Problem = None,
) -> None:
    """Run stored (parameters, seed) pairs again, and confirm that they give the stored trajectories."""
    from ..driver.placing.named_file import subjects_of
    from ..driver.trying.replay import replay as replay_store
    from ..store.reader import read_groups

    replayed = differing = 0
    ledgers = read_groups(store, problem)
    ids = (*(run or [""]),)
    having = [one for one in ledgers if any(one.manifest.runs[row].id.startswith(ids) for row in one.shown_rows())]
    for subject in subjects_of(having or ledgers, file):
        ledger = subject.ledger
        each = None if everything else min(count, -(-count // len(having or ledgers)))
        for case, difference in replay_store(subject, each, run or ()):
            replayed += 1
            if difference:
                differing += 1
                which = f"{ledger.problem}: " if len(ledgers) > 1 else ""
                place = f"{which}{case.run.id} evaluation {case.evaluation}"
                print(printable(f"{place}: {case.parameters} with seed {case.seed} {difference}"))
    print(f"Replayed {plural(replayed, 'simulation')}: {f'{differing:,} differ' if differing else 'all match'}.")
    if differing:
        raise typer.Exit(1)


def hand_over(found: "xr.Dataset", output: Path | None, plot: Path | None, long: bool) -> None:
    """Write matched trajectories to the files that were asked for, or else print them, and say what they are."""
    from ..reporting import match_table
    from ..reporting.spreadsheet import write_csv

    if plot:
        from ..reporting.figures.match_plots import save_plot

        save_plot(found, plot)
    if output:
        match_table.save(found, output, long)
    elif not plot:
        write_csv(match_table.as_table(found, long), sys.stdout)
    say(" ".join([match_table.describe(found), *(f"Wrote {path}." for path in (output, plot) if path)]))

"""Commands that turn a store into a posterior or an emulator."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..base.terminal import printable, say
from ..errors import InputError, unknown
from .common import ClusterOption, Problem, Scheduler, Store, assignments, beside

if TYPE_CHECKING:
    from ..reporting.document import Document

Seed = Annotated[int, typer.Option(metavar="N", help="Of the analysis, not of the simulations.")]
Page = Annotated[Path | None, typer.Option("--report", metavar="FILE", help="By default beside the store.")]


def calibrate(
    store: Store,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default NAME-posterior.nc, beside the store."),
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="In each of 16 chains.")] = 1500,
    seed: Seed = 1,
    report: Page = None,
    problem: Problem = None,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="The sweep file, for its constraint and [calibrate].")
    ] = None,
    cluster: ClusterOption = None,
    scheduler: Scheduler = None,
) -> None:
    """Give the posterior of the model's parameters and unobserved outputs, from the simulations of any search."""
    from ..api.calibration import calibration_of
    from ..clusters.worker_choice import Where
    from ..store.reader import read_group

    page = _page_for(store, problem, report, "calibration")
    result = calibration_of(read_group(store, problem), draws, seed, file, Where(None, cluster, scheduler))
    output = output or beside(store, problem, "-posterior.nc")
    result.save_posterior(output)
    _show(result, page)
    print(printable(f"Posterior: {output}"))


def emulate(
    store: Store,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write samples, as .csv or .nc.")
    ] = None,
    samples: Annotated[int, typer.Option(metavar="N", help="How many.")] = 1000,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter there. May repeat.")
    ] = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="SOURCE", help="Turn off intrinsic, parametric or emulator. May repeat.")
    ] = None,
    seed: Seed = 1,
    report: Page = None,
    problem: Problem = None,
) -> None:
    """Emulate a replicated design, and split each output's variance by its source."""
    from ..api.emulation import SOURCES, save_samples
    from ..api.emulation import emulate as fit

    for source in set(without or ()) - set(SOURCES):
        raise InputError(f"--without: {unknown('source', source, SOURCES)}")
    if (at or without) and not output:
        raise InputError("--at and --without apply to samples; name a file for them with -o")
    page, held = _page_for(store, problem, report, "emulator"), assignments("--at", at)
    emulator = fit(store, seed, problem=problem)
    if output:
        switches = {source: source not in (without or ()) for source in SOURCES}
        save_samples(emulator.sample(samples, held, seed=seed, **switches), output)
    _show(emulator, page)
    if output:
        print(printable(f"Samples: {output}"))


def _page_for(store: str, problem: list[str] | None, asked: Path | None, kind: str) -> Path:
    from ..reporting.outputs import page_head

    if not asked and page_head(path := beside(store, problem, f"-{kind}.html")) is None:
        raise InputError(f"{path}: is not a report, and is left as it is; name a file with --report")
    return asked or path


def _show(result: "Document", page: Path) -> None:
    from ..reporting.text import frame

    result.save(page)
    tables = [
        table for place, (name, table) in enumerate(result.tables.items()) if not place or name in ("noise", "hidden")
    ]
    print(printable("\n\n".join([result.answer, *map(frame, tables), f"Report: {page}"])))
    for warning in result.warnings:
        say(f"warning: {warning}")

"""Arguments and messages that several commands share."""

import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..base.terminal import say
from ..errors import InputError

if TYPE_CHECKING:
    from ..store.format.ledger import Ledger


File = Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")]
Store = Annotated[str, typer.Argument(metavar="STORE", help="A store: its folder, its packed file, or a URL.")]
StoreOption = Annotated[Path | None, typer.Option(metavar="DIR", help="By default NAME.zarr, beside the sweep file.")]
Problem = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Only this problem. `sweep status` lists the names. May repeat."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster that exists: its address or scheduler file.")
]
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
Methods = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this method's. May repeat.")]
ModelFile = Annotated[
    Path | None, typer.Option("--file", metavar="FILE", help="The sweep file, if the model is your own.")
]


def duration(option: str, text: str) -> float:
    from ..sweepfile.decoding import seconds

    try:
        return seconds(text)
    except ValueError as error:
        raise InputError(f"{option}: {error} (got {text!r})") from None


def numbers(option: str, texts: list[str] | None) -> list[float] | None:
    try:
        return [float(part) for text in texts for part in text.split(",")] if texts else None
    except ValueError:
        raise InputError(f"{option}: should be numbers, such as 15,20 (got {' '.join(texts or [])!r})") from None


def note_gaps(ledgers: "list[Ledger]") -> None:
    states = [ledger.state(run) for ledger in ledgers for run in ledger.planned]
    if gaps := [f"{states.count(kind):,} {kind}" for kind in ("failed", "missing") if kind in states]:
        store = shlex.quote(str(ledgers[0].files.shown))
        say(f"Not all runs are done: {' and '.join(gaps)}, left out of the metrics. See `sweep status {store}`.")


def assignments(option: str, texts: list[str] | None) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, _, value in (text.partition("=") for text in texts or ())}
    except ValueError:
        raise InputError(f"{option}: should be like beta=0.2 (got {' '.join(texts or [])!r})") from None


def beside(store: str | Path, problem: list[str] | None, ending: str = ".html") -> Path:
    """Where a command's output goes by default: beside the store, under its name and that of any chosen problem."""
    from ..reporting.outputs import page_path

    part = "".join("-" + re.sub(r"[^\w.@=-]+", "-", name) for name in dict.fromkeys(problem or ()))[:150]
    return page_path(store).with_name(f"{page_path(store).stem}{part}{ending}")

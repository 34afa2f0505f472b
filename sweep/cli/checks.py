"""The command that tries a model and its data before a sweep."""

from pathlib import Path
from typing import Annotated

import typer

from .common import File


def check(
    file: File,
    problem: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this problem. May repeat.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the observations over what the priors predict, as PNG, PDF or SVG."),
    ] = None,
) -> None:
    """Try the model and the target: shapes, missing values, time per call, and whether a seed repeats."""
    from ..api import checking

    checks = checking.check(file, problem=problem, plot=plot)
    print(checks)
    if not checks.ok:
        raise typer.Exit(1)

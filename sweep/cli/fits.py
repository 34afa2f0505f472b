"""What `sweep run` says of its results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..base.terminal import printable, say
from ..fits.fit import fits_of
from ..inference.questions import Subject
from ..reporting.fits.summary import fit_summary, fit_warnings
from ..reporting.run_summary import run_summary
from ..reporting.text import frame

if TYPE_CHECKING:
    from ..reporting.document import Document


def print_results(problems: Sequence[Subject]) -> None:
    """Print the problems' fits, with any score that the sweep file names, or else their ranking."""
    with_names, fits = len(problems) > 1, fits_of(problems)
    parts = [fit_summary(fits, with_names)] if fits else []
    if not fits or any(one.ledger.manifest.score for one in problems):
        parts.append(run_summary(problems))
    if summary := "\n\n".join(filter(None, parts)):
        print(printable(summary), flush=True)
    for warning in fit_warnings(fits, with_names):
        say(f"warning: {warning}")


def print_backtest(report: "Document") -> None:
    """Print a backtest's standings, its verdict and its warnings."""
    for name, table in report.tables.items():
        if name.startswith("standings"):
            shown = [one for one in table if one.startswith(("forecaster", "relative", "inside"))]
            print(printable(frame(table[shown].round(3))), end="\n\n")
    print(printable(report.answer), flush=True)
    for warning in report.warnings:
        say(f"warning: {warning}")

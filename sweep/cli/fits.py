"""What `sweep run` says of its results."""

from collections.abc import Sequence

from ..base.terminal import printable, say
from ..fits.fit import fits_of
from ..inference.questions import Subject
from ..reporting.fit_summary import fit_summary, fit_warnings
from ..reporting.run_summary import run_summary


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

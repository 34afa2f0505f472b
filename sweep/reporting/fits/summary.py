"""What `sweep run` prints of fits: the verdict, the closest matches, any intervals, and the warnings."""

from collections.abc import Sequence

import pandas as pd

from ...fits.asking import is_asked_for
from ...fits.fit import Fit
from ...inference.intervals import ABOUT_CHOICES, interval_table, noise_table
from ...inference.past import hidden_in
from ...inference.searches import seeks_posterior
from .. import text
from . import fit_words
from .fit_tables import overview_table

MAX_IN_FULL = 4  # More problems than this get a line each.


def fit_summary(fits: Sequence[Fit], with_names: bool) -> str:
    """Give the text for standard output. With `with_names`, each fit stands under its problem's name."""
    if len(fits) <= MAX_IN_FULL:
        return "\n\n".join((f"Problem {fit.ledger.problem}\n\n" if with_names else "") + _in_full(fit) for fit in fits)
    parts = [text.frame(overview_table(fits))]
    tables = {fit.ledger.problem: table for fit in fits if (table := _intervals(fit)) is not None}
    if tables:
        parts += ["Posterior", text.frame(pd.concat(tables, names=["problem"]).reset_index(level=0))]
    return "\n\n".join(parts)


def _intervals(fit: Fit) -> pd.DataFrame | None:
    return interval_table(fit.box, fit.learnt.parameters) if is_asked_for(fit.subject) and fit.learnt else None


def _in_full(fit: Fit) -> str:
    parts = ["\n".join(fit_words.headline(fit)), text.closest_matches(fit.ledger)]
    return "\n\n".join(filter(None, [*parts, intervals_text(fit)]))


def intervals_text(fit: Fit) -> str:
    """Give the intervals, if a method was run for them, with any estimated noise and any unobserved numbers."""
    if (table := _intervals(fit)) is None or not fit.learnt:
        return ""
    parts = ["Posterior, with 90% intervals", text.frame(table)]
    if any(side.choices is not None for side in fit.box.values()):
        parts.append(ABOUT_CHOICES)
    if len(noise := noise_table(fit.learnt.noise_sizes)):
        parts.append(text.frame(noise))
    if hidden_in(fit.target)[1] and fit.past and "hidden" in fit.past.tables:
        parts += [text.frame(fit.past.tables["hidden"]), *fit.past.warnings]
    return "\n\n".join(parts)


def fit_warnings(fits: Sequence[Fit], with_names: bool) -> list[str]:
    """Give the warnings for standard error. Those of a posterior are given only if its intervals were asked for."""
    warnings = {
        fit.ledger.problem: fit_words.box_warnings(fit)
        + fit_words.posterior_warnings(fit) * seeks_posterior(fit.ledger)
        for fit in fits
    }
    return fit_words.grouped_warnings(warnings) if with_names else [one for own in warnings.values() for one in own]

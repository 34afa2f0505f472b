"""The page of a fit, which a single search gets in place of a comparison."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...errors import plural
from ...fits.fit import Fit
from ...inference.intervals import ABOUT_CHOICES, noise_table
from ...inference.past import hidden_in
from ...inference.searches import seeks_posterior
from ..document import Document, Layout, Tables, image_of_data
from ..figures.canvas import Drawing
from ..figures.fit_plots import draw_fit, draw_progress, draw_residuals, shown_outputs
from ..figures.forecast_plots import forecast_drawing
from ..figures.hidden_plots import hidden_drawings
from ..figures.posterior_plots import posterior_drawings
from ..forecasts import forecast_tables
from ..forecasts.forecast_words import describe_forecast
from . import fit_tables, fit_words
from .budget_advice import budget_advice


def fit_page(fit: Fit, scores: Callable[[], Document], shows_scores: bool) -> Document:
    """Make the report of one fit. `scores` makes that of its search, with which the page ends if `shows_scores`."""
    warnings = [*fit_words.box_warnings(fit), *fit_words.posterior_warnings(fit)]
    warnings += [*(fit.past.warnings if fit.past else ()), *fit_words.about_runs(fit.ledger)]
    layout = Layout(
        "fit.html", fit.ledger.manifest, lambda: _page_values(fit, scores() if shows_scores else None), image_of_data
    )
    answer = "\n".join(fit_words.headline(fit))
    return Document(layout, answer, warnings, _tables(fit), _drawings(fit), scores, lists_appendix=True)


def _tables(fit: Fit) -> Tables:
    tables = {"fit": fit_tables.miss_table(fit), "best": fit_tables.best_table(fit)}
    if fit.learnt:
        tables["posterior"] = fit_tables.posterior_table(fit, fit.learnt)
        if len(noise := noise_table(fit.learnt.noise_sizes)):
            tables["noise"] = noise
    tables |= fit.past.tables if fit.past else {}
    tables["residuals"] = fit_tables.residual_table(fit)
    if fit.forecast is not None:
        tables["forecast"] = forecast_tables.as_table(fit.forecast)
    return tables


def _drawings(fit: Fit) -> list[Drawing]:
    shown = len(shown_outputs(fit))
    band = "" if fit.band is None else f" {fit_words.about_band(fit.band, fit.conditioned_band)}"
    some = f" These {shown} of the {len(fit.misses):,} outputs fit worst." if shown < len(fit.misses) else ""
    centre = "the closest simulation" if fit.band is None else "the median of new simulations from the posterior"
    drawings = [
        Drawing("fit", f"The closest simulation over the data.{band}{some}", lambda: draw_fit(fit)),
        Drawing("residuals", f"Each observation less {centre}.{some}", lambda: draw_residuals(fit)),
    ]
    if fit.learnt:
        drawings += posterior_drawings(fit.box, fit.learnt.flat_parameters, fit.best.parameters[0])
        drawings += hidden_drawings(fit.past)
    if fit.forecast is not None:
        both = Drawing(
            "fit-and-forecast", "The fit, and its forecast.", lambda: draw_fit(fit, fit.forecast), is_on_page=False
        )
        drawings += [forecast_drawing(fit.forecast), both]
    if len(fit.history[1]):
        drawings.append(Drawing("budget", "How close the search had come, as it went.", lambda: draw_progress(fit)))
    return drawings


def _command(fit: Fit, name: str, *more: str) -> str:
    ledger = fit.ledger
    problem = ["--problem", ledger.problem] if ledger.manifest.problem or ledger.variant else []
    return shlex.join(["sweep", name, Path(ledger.files.shown).name, *problem, *more])


def _about_forecast(fit: Fit) -> list[str]:
    if fit.forecast is not None:
        return describe_forecast(fit.forecast)
    if not fit.learnt:
        return ["There is no forecast here, since there is no posterior."]
    if (
        fit.subject.tables.forecast.steps
        or fit.subject.tables.forecast.days
        or "failed with" in fit.failures["forecast"]
    ):
        return [f"There is no forecast here: {fit.failures['forecast'].rstrip('.')}."]
    return [
        "There is no forecast here, since too few of the stored simulations go past the data. This page makes new "
        "ones only of a quick model, and only if it is given the sweep file.",
        "The command below makes them for any model that can run further. For a model of your own, first name the "
        'option that sets its length in the sweep file, as [forecast] length = "days".',
    ]


def _about_hidden(fit: Fit) -> list[str] | None:
    """Give the notes on the outputs that have no data, or None if the page has no section for them."""
    if not (fit.learnt and any(hidden_in(fit.target))):
        return None
    return fit.past.warnings if fit.past else [f"They are not shown: {fit.failures['past'].rstrip('.')}."]


def _about_residuals(fit: Fit) -> str:
    advice = "A long stretch on one side of zero is something that the model gets wrong."
    if not fit.learnt or fit.band is None:
        return advice
    held = fit.learnt.held_by_band
    return f"The 90% band holds {held.sum():,} of the {plural(len(held), 'observation')}. {advice}"


def _about_simulations(fit: Fit) -> str:
    ledger, (before, own) = fit.ledger, fit.history
    methods = ", ".join(dict.fromkeys(run.setting.method for run in ledger.planned))
    earlier = set(ledger.shown_rows()) - set(ledger.shown_rows(only_planned=True))
    others = sum(ledger.visible(ledger.manifest.runs[row]) for row in earlier)
    parts = [f"{plural(len(own), 'new simulation')} by {methods}" if len(own) else "no new simulations"]
    if len(before):
        parts.append(f"{len(before):,} inherited")
    if others:
        parts.append(f"{others:,} of earlier runs")
    return fit_words.listed(parts)


def _page_values(fit: Fit, scores: Document | None) -> dict[str, Any]:
    manifest, best = fit.ledger.manifest, fit.best
    arguments = {name: side.value_of(x) for (name, side), x in zip(fit.box.items(), best.parameters[0], strict=True)}
    with_file = [
        "--file",
        plan.file.path.name if (plan := fit.subject.plan) and plan.file.path.suffix else "SWEEP_FILE",
    ]
    of_posterior = fit_words.posterior_warnings(fit)
    # The intervals of a search for matches are an extra, so their doubts stand beside them and not at the top.
    on_top = of_posterior if seeks_posterior(fit.ledger) else []
    return {
        "problem": fit.ledger.problem,
        "grade": fit_words.verdict_of(fit).grade,
        "observations": len(fit.target.readings),
        "simulations": _about_simulations(fit),
        "notes": [*fit_words.box_warnings(fit), *on_top, *fit_words.about_runs(fit.ledger)],
        "interval_notes": [] if on_top else of_posterior,
        "arguments": arguments if manifest.deterministic else arguments | {"seed": int(best.seeds[0])},
        "discrepancy": (fit.target.discrepancy, float(best.discrepancies[0])),
        "about_choices": ABOUT_CHOICES if any(side.choices is not None for side in fit.box.values()) else "",
        "hidden_notes": _about_hidden(fit),
        "about_residuals": _about_residuals(fit),
        "about_forecast": _about_forecast(fit),
        "advice": budget_advice(fit),
        "commands": {
            "export": _command(fit, "export"),
            "calibrate": _command(fit, "calibrate"),
            "forecast": _command(fit, "forecast", "--posterior", *with_file),
            "scores": _command(fit, "report", "--tables", "DIR", "--figures", "DIR"),
        },
        "scores": scores,
    }

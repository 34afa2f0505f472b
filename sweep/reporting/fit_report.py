"""The page of a fit, which a single search gets in place of a comparison."""

import shlex
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..errors import plural
from ..fits.fit import Fit
from ..inference.intervals import ABOUT_CHOICES, noise_table
from ..inference.past import hidden_in
from ..inference.searches import seeks_posterior
from . import fit_tables, fit_words, forecast_tables, page
from .budget_advice import budget_advice
from .document import Document, PathLike
from .figures import narrow
from .figures.canvas import Drawing, laid_out, styled
from .figures.fit_plots import draw_fit, draw_progress, draw_residuals, shown_outputs
from .figures.forecast_plots import forecast_drawing
from .figures.hidden_plots import hidden_drawings
from .figures.posterior_plots import posterior_drawings
from .forecast_words import describe_forecast
from .outputs import write_file

Tables = dict[str, pd.DataFrame]


class FitDocument(Document):
    """A page of one or more fits, which also hands out the tables and figures that score their searches.

    Every part is worked out when it is first asked for. So the page never waits for the scores, nor they for it.
    """

    def __init__(self, scores: Callable[[], Document]) -> None:
        self._make_scores = scores

    @cached_property
    def scores(self) -> Document:
        """The report that compares the searches by their thresholds."""
        return self._make_scores()

    @property
    def _own_tables(self) -> Tables:
        raise NotImplementedError

    @property
    def _own_drawings(self) -> list[Drawing]:
        raise NotImplementedError

    @cached_property
    def tables(self) -> Mapping[str, pd.DataFrame]:  # type: ignore[override]
        return {**self.scores.tables, **self._own_tables}

    @cached_property
    def _drawings(self) -> dict[str, Drawing]:  # type: ignore[override]
        return {drawing.name: drawing for drawing in self._own_drawings} | self.scores._drawings

    def _page_image(self, drawing: Drawing) -> page.Image:
        with styled():
            figure = drawing.draw()
            wide = self._as_svg(figure)
            return page.Image(drawing.caption, wide, self._as_svg(figure) if narrow.stack(figure) else None)

    def _as_svg(self, figure: Figure) -> bytes:
        with laid_out(figure):
            return self._encoded(figure, "svg")

    def _is_on_page(self, drawing: Drawing) -> bool:
        return True

    def save(self, path: PathLike) -> None:
        """Write the page."""
        figures = {}
        for drawing in filter(self._is_on_page, self._own_drawings):
            try:
                figures[drawing.name] = self._page_image(drawing)
            except (ValueError, ArithmeticError) as error:  # Such as values that no axis can hold.
                figures[drawing.name] = page.Image(f"The figure {drawing.name} could not be drawn: {error}", b"")
        tables = {name: page.PageTable(table, self._as_csv(table)) for name, table in self._own_tables.items()}
        write_file(Path(path), self._render(figures, tables).encode(errors="replace"))


class FitReport(FitDocument):
    """The page of one fit. With `shows_scores` it ends with the search's scores, which the user has asked for."""

    def __init__(self, fit: Fit, scores: Callable[[], Document], shows_scores: bool = False) -> None:
        super().__init__(scores)
        self.fit, self._shows_scores = fit, shows_scores

    @cached_property
    def answer(self) -> str:  # type: ignore[override]
        return "\n".join(fit_words.headline(self.fit))

    @cached_property
    def warnings(self) -> list[str]:  # type: ignore[override]
        about_runs = fit_words.about_runs(self.fit.ledger)
        of_past = self.fit.past.warnings if self.fit.past else []
        return [*fit_words.box_warnings(self.fit), *fit_words.posterior_warnings(self.fit), *of_past, *about_runs]

    @cached_property
    def _own_tables(self) -> Tables:
        fit = self.fit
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

    @cached_property
    def _own_drawings(self) -> list[Drawing]:
        fit, shown = self.fit, len(shown_outputs(self.fit))
        band = "" if fit.band is None else f" {fit_words.about_band(fit.band, fit.conditioned_band)}"
        some = f" These {shown} of the {len(fit.misses):,} outputs fit worst." * (shown < len(fit.misses))
        centre = "the closest simulation" if fit.band is None else "the median of new simulations from the posterior"
        drawings = [
            Drawing("fit", f"The closest simulation over the data.{band}{some}", lambda: draw_fit(fit)),
            Drawing("residuals", f"Each observation less {centre}.{some}", lambda: draw_residuals(fit)),
        ]
        if fit.learnt:
            drawings += posterior_drawings(fit.box, fit.learnt.flat_parameters, fit.best.parameters[0])
            drawings += hidden_drawings(fit.past)
        if fit.forecast is not None:
            both = Drawing("fit-and-forecast", "The fit, and its forecast.", lambda: draw_fit(fit, fit.forecast))
            drawings += [forecast_drawing(fit.forecast), both]
        if len(fit.history[1]):
            drawings.append(Drawing("budget", "How close the search had come, as it went.", lambda: draw_progress(fit)))
        return drawings

    def _is_on_page(self, drawing: Drawing) -> bool:
        return drawing.name != "fit-and-forecast"

    def _command(self, name: str, *more: str) -> str:
        ledger = self.fit.ledger
        problem = ["--problem", ledger.problem] * bool(ledger.manifest.problem or ledger.variant)
        return shlex.join(["sweep", name, Path(ledger.files.shown).name, *problem, *more])

    def _about_forecast(self) -> list[str]:
        fit = self.fit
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

    def _about_hidden(self) -> list[str] | None:
        """Give the notes on the outputs that have no data, or None if the page has no section for them."""
        fit = self.fit
        if not (fit.learnt and any(hidden_in(fit.target))):
            return None
        return fit.past.warnings if fit.past else [f"They are not shown: {fit.failures['past'].rstrip('.')}."]

    def _about_residuals(self) -> str:
        fit, advice = self.fit, "A long stretch on one side of zero is something that the model gets wrong."
        if not fit.learnt or fit.band is None:
            return advice
        held = fit.learnt.held_by_band
        return f"The 90% band holds {held.sum():,} of the {plural(len(held), 'observation')}. {advice}"

    def _about_simulations(self) -> str:
        ledger, (before, own) = self.fit.ledger, self.fit.history
        methods = ", ".join(dict.fromkeys(run.setting.method for run in ledger.planned))
        earlier = set(ledger.shown_rows()) - set(ledger.shown_rows(only_planned=True))
        others = sum(ledger.visible(ledger.manifest.runs[row]) for row in earlier)
        parts = [f"{plural(len(own), 'new simulation')} by {methods}" if len(own) else "no new simulations"]
        parts += [f"{len(before):,} inherited"] * bool(len(before)) + [f"{others:,} of earlier runs"] * bool(others)
        return fit_words.listed(parts)

    def _render(self, figures: dict[str, page.Image], tables: dict[str, page.PageTable]) -> str:
        fit, manifest, best = self.fit, self.fit.ledger.manifest, self.fit.best
        arguments = {
            name: side.value_of(x) for (name, side), x in zip(fit.box.items(), best.parameters[0], strict=True)
        }
        with_file = [
            "--file",
            plan.file.path.name if (plan := fit.subject.plan) and plan.file.path.suffix else "SWEEP_FILE",
        ]
        of_posterior = fit_words.posterior_warnings(fit)
        # The intervals of a search for matches are an extra, so their doubts stand beside them and not at the top.
        on_top = of_posterior * seeks_posterior(fit.ledger)
        more: dict[str, Any] = {
            "manifest": manifest,
            "problem": fit.ledger.problem,
            "state": self._state,
            "grade": fit_words.verdict_of(fit).grade,
            "observations": len(fit.target.readings),
            "simulations": self._about_simulations(),
            "notes": [*fit_words.box_warnings(fit), *on_top, *fit_words.about_runs(fit.ledger)],
            "interval_notes": [] if on_top else of_posterior,
            "arguments": arguments if manifest.deterministic else arguments | {"seed": int(best.seeds[0])},
            "discrepancy": (fit.target.discrepancy, float(best.discrepancies[0])),
            "about_choices": ABOUT_CHOICES * any(side.choices is not None for side in fit.box.values()),
            "hidden_notes": self._about_hidden(),
            "about_residuals": self._about_residuals(),
            "about_forecast": self._about_forecast(),
            "advice": budget_advice(fit),
            "commands": {
                "export": self._command("export"),
                "calibrate": self._command("calibrate"),
                "forecast": self._command("forecast", "--posterior", *with_file),
                "scores": self._command("report", "--tables", "DIR", "--figures", "DIR"),
            },
            "scores": self.scores if self._shows_scores else None,
        }
        return page.fill("fit.html", self.answer, figures, tables, **more)

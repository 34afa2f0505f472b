"""`sweep.report`: a store's answer, figures and tables, and the page that holds them."""

import io
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from ..metrics import METRICS
from ..outputs import state_of, write_file
from ..store.ledger import Ledger, read_ledger
from . import answer, page
from .canvas import FORMATS, Drawing, Palette, styled
from .comparison import Comparison
from .evidence import gather
from .run_figures import RunFigures
from .score_figures import ScoreFigures
from .search_figure import SearchFigure
from .speed_figures import SpeedFigures
from .spreadsheet import write_csv

PathLike = str | os.PathLike[str]


def report(
    store: PathLike,
    thresholds: Sequence[float] | None = None,
    budget: int | None = None,
    resolution: float | None = None,
    *,
    metric: str = "proportion",
    all_runs: bool = False,
) -> "Report":
    """Compare a store's methods by `metric` at `budget`, by default the largest that they all reach."""
    return Report(read_ledger(Path(store)), thresholds, budget, resolution, metric, all_runs)


class Report:
    def __init__(
        self,
        ledger: Ledger,
        thresholds: Sequence[float] | None = None,
        budget: int | None = None,
        resolution: float | None = None,
        metric: str = "proportion",
        all_runs: bool = False,
    ) -> None:
        if metric not in METRICS:
            raise InputError(unknown("metric", metric, METRICS))
        self._evidence = gather(ledger, thresholds, budget, resolution, all_runs)
        self._comparison = Comparison(self._evidence, metric) if self._evidence.runs else None
        self._notes = answer.gaps(ledger, all_runs) + self._evidence.notes
        self._palette = Palette(ledger)
        is_default = thresholds is budget is resolution is None and metric == "proportion" and not all_runs
        self._state = state_of(ledger) if is_default else ""

    @cached_property
    def answer(self) -> str:
        """The page's opening paragraphs."""
        if not self._comparison:
            return "No run has finished, so there is nothing to compare yet."
        return "\n".join(filter(None, answer.answer(self._comparison)))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        if not (comparison := self._comparison):
            return {}
        names = ["standings", "leads", "leads_untuned", "leads_everywhere"]
        names += ["settings", "effects", "best_by_budget", "time_to_goal"]
        tables = {name.replace("_", "-"): getattr(comparison, name) for name in names}
        return {name: table for name, table in tables.items() if len(table)}

    @cached_property
    def _drawings(self) -> dict[str, Drawing]:
        if not self._comparison:
            return {}
        both = self._comparison, self._palette
        runs = RunFigures(*both)
        makers = ScoreFigures(*both), SpeedFigures(*both), runs, SearchFigure(runs)
        return {drawing.name: drawing for maker in makers for drawing in maker.drawings()}

    @property
    def figures(self) -> dict[str, str]:
        """The names of the figures that suit this sweep, with their captions."""
        return {name: drawing.caption for name, drawing in self._drawings.items()}

    def figure(self, name: str) -> Figure:
        if name not in self._drawings:
            raise InputError(unknown("figure", name, self._drawings))
        with styled():
            return self._drawings[name].draw()

    def _image(self, name: str, format: str) -> bytes:
        content = io.BytesIO()
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
        with styled():
            self.figure(name).savefig(content, format=format, dpi=150 if format == "svg" else 200, metadata=undated)
        return content.getvalue()

    def _csv(self, name: str) -> bytes:
        text = io.StringIO()
        write_csv(self.tables[name], text)
        return text.getvalue().encode()

    def save(self, path: PathLike) -> None:
        """Write the page."""
        figures = {name: page.Image(caption, self._image(name, "svg")) for name, caption in self.figures.items()}
        tables = {name: page.Table(table, self._csv(name)) for name, table in self.tables.items()}
        text = page.render(
            self._evidence, self._comparison, self._palette, self.answer, self._notes, figures, tables, self._state
        )
        write_file(Path(path), text.encode(errors="replace"))

    def save_figures(self, folder: PathLike, format: str = "pdf") -> None:
        if format not in FORMATS:
            raise InputError(unknown("format", format, FORMATS))
        for name in self.figures:
            write_file(Path(folder, f"{name}.{format}"), self._image(name, format))

    def save_tables(self, folder: PathLike) -> None:
        for name in self.tables:
            write_file(Path(folder, f"{name}.csv"), self._csv(name))

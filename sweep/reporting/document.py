"""What every report is: an answer, figures and tables that can be had one by one, and a page that holds them."""

import io
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from ..store.format.manifest import Manifest
from . import page
from .figures import narrow
from .figures.canvas import FORMATS, Drawing, laid_out, styled
from .outputs import write_file
from .table_files import TABLE_FORMATS, as_csv

PathLike = str | os.PathLike[str]
Tables = dict[str, pd.DataFrame]


def _encoded(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    with styled():
        figure.savefig(content, format=format, dpi=150 if format == "svg" else 200, metadata=undated)
    return content.getvalue()


def plain_image(drawing: Drawing) -> page.Image:
    """Draw a figure for a page."""
    with styled():
        return page.Image(drawing.caption, _encoded(drawing.draw(), "svg"))


def image_of_data(drawing: Drawing) -> page.Image:
    """Draw a figure of the user's data for a page, and again for a telephone. If it fails, the page says why."""

    def as_svg(figure: Figure) -> bytes:
        with laid_out(figure):
            return _encoded(figure, "svg")

    try:
        with styled():
            wide = as_svg(figure := drawing.draw())
            return page.Image(drawing.caption, wide, as_svg(figure) if narrow.stack(figure) else None)
    except (ValueError, ArithmeticError) as error:  # Such as values that no axis can hold.
        return page.Image(f"The figure {drawing.name} could not be drawn: {error}", b"")


@dataclass(frozen=True)
class Layout:
    """How a page is put together: its template, what else that needs when the page is written, and its images."""

    template: str
    manifest: Manifest
    values: Callable[[], Mapping[str, Any]]
    image: Callable[[Drawing], page.Image] = plain_image


def brief(manifest: Manifest, kind: str) -> Layout:
    """Lay out a short page: the answer, the warnings, and then the tables and figures in order."""
    return Layout("brief.html", manifest, lambda: {"kind": kind})


class Document:
    """A report, with its `answer` as text, its `warnings`, its `tables` and its `figures`.

    `appendix` makes a second report, whose tables and figures are not on the page, and can be had by their names too.
    It is made only when one of them may be wanted. With `lists_appendix` they are also listed, and saved with the rest.
    """

    def __init__(
        self,
        layout: Layout,
        answer: str,
        warnings: list[str],
        tables: Tables,
        drawings: Iterable[Drawing],
        appendix: "Callable[[], Document] | None" = None,
        lists_appendix: bool = False,
    ) -> None:
        self.answer, self.warnings, self._layout, self._state = answer, warnings, layout, ""
        self._own_tables, self._own_drawings = tables, {drawing.name: drawing for drawing in drawings}
        self._appendix, self._lists_appendix = appendix and cache(appendix), lists_appendix

    def marked(self, state: str) -> Self:
        """Note in the page's head which state of the store it shows, so that `sweep run` need not write it again."""
        self._state = state
        return self

    @cached_property
    def tables(self) -> Tables:
        """The tables, by their names."""
        if not self._appendix:
            return self._own_tables
        appendix = self._appendix
        if self._lists_appendix:
            return appendix().tables | self._own_tables

        class WithAppendix(Tables):
            def __missing__(self, name: str) -> pd.DataFrame:
                return appendix().tables[name]

        return WithAppendix(self._own_tables)

    @property
    def drawings(self) -> dict[str, Drawing]:
        """What each figure is drawn from, for a report that holds this one's."""
        return self._own_drawings | (self._appendix().drawings if self._appendix and self._lists_appendix else {})

    @property
    def figures(self) -> dict[str, str]:
        """The names of the figures that suit this sweep, with their captions."""
        return {name: drawing.caption for name, drawing in self.drawings.items()}

    def figure(self, name: str) -> Figure:
        """Draw one figure."""
        drawing = self._own_drawings.get(name) or (self._appendix and self._appendix().drawings.get(name))
        if not drawing:
            raise InputError(unknown("figure", name, self.figures))
        with styled():
            return drawing.draw()

    def save(self, path: PathLike) -> None:
        """Write the page."""
        layout = self._layout
        figures = {name: layout.image(one) for name, one in self._own_drawings.items() if one.is_on_page}
        tables = {name: page.PageTable(table, as_csv(table).encode()) for name, table in self._own_tables.items()}
        values = {"manifest": layout.manifest, "state": self._state, "notes": self.warnings, **layout.values()}
        write_file(
            Path(path), page.fill(layout.template, self.answer, figures, tables, **values).encode(errors="replace")
        )

    def save_figures(self, folder: PathLike, format: str = "pdf") -> None:
        """Write each figure as `pdf`, `png` or `svg`."""
        if format not in FORMATS:
            raise InputError(unknown("format", format, FORMATS))
        for name in self.figures:
            write_file(Path(folder, f"{name}.{format}"), _encoded(self.figure(name), format))

    def save_tables(self, folder: PathLike, format: str = "csv") -> None:
        """Write each table as `csv`, `tex` or `md`."""
        if format not in TABLE_FORMATS:
            raise InputError(unknown("format", format, TABLE_FORMATS))
        for name, table in self.tables.items():
            write_file(Path(folder, f"{name}.{format}"), TABLE_FORMATS[format](table).encode())

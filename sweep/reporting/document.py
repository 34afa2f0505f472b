"""What every report has: figures and tables that can be had one by one, and a page that holds them."""

import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Self

import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from ..store.manifest import Manifest
from . import page
from .figures.canvas import FORMATS, Drawing, styled
from .outputs import write_file
from .table_files import TABLE_FORMATS, as_csv

PathLike = str | os.PathLike[str]


class Document:
    warnings: list[str]
    _state = ""

    def __init__(self, answer: str, tables: Mapping[str, pd.DataFrame], drawings: Iterable[Drawing]) -> None:
        self.answer, self.tables = answer, tables
        self._drawings = {drawing.name: drawing for drawing in drawings}

    def marked(self, state: str) -> Self:
        """Note in the page's head which state of the store it shows, so that `sweep run` need not write it again."""
        self._state = state
        return self

    def _render(self, figures: dict[str, page.Image], tables: dict[str, page.PageTable]) -> str:
        raise NotImplementedError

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
        return self._encoded(self.figure(name), format)

    @staticmethod
    def _encoded(figure: Figure, format: str) -> bytes:
        content = io.BytesIO()
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
        with styled():
            figure.savefig(content, format=format, dpi=150 if format == "svg" else 200, metadata=undated)
        return content.getvalue()

    def _csv(self, name: str) -> bytes:
        return self._as_csv(self.tables[name])

    @staticmethod
    def _as_csv(table: pd.DataFrame) -> bytes:
        return as_csv(table).encode()

    def save(self, path: PathLike) -> None:
        """Write the page."""
        figures = {name: page.Image(caption, self._image(name, "svg")) for name, caption in self.figures.items()}
        tables = {name: page.PageTable(table, self._csv(name)) for name, table in self.tables.items()}
        write_file(Path(path), self._render(figures, tables).encode(errors="replace"))

    def save_figures(self, folder: PathLike, format: str = "pdf") -> None:
        if format not in FORMATS:
            raise InputError(unknown("format", format, FORMATS))
        for name in self.figures:
            write_file(Path(folder, f"{name}.{format}"), self._image(name, format))

    def save_tables(self, folder: PathLike, format: str = "csv") -> None:
        """Write each table as `csv`, `tex` or `md`."""
        if format not in TABLE_FORMATS:
            raise InputError(unknown("format", format, TABLE_FORMATS))
        for name, table in self.tables.items():
            write_file(Path(folder, f"{name}.{format}"), TABLE_FORMATS[format](table).encode())


class Brief(Document):
    """A short page: an answer, warnings, then tables and figures in order."""

    def __init__(
        self,
        manifest: Manifest,
        kind: str,
        answer: str,
        warnings: list[str],
        tables: Mapping[str, pd.DataFrame],
        drawings: Iterable[Drawing],
    ) -> None:
        super().__init__(answer, tables, drawings)
        self.warnings = warnings
        self._manifest, self._kind = manifest, kind

    def _render(self, figures: dict[str, page.Image], tables: dict[str, page.PageTable]) -> str:
        about = {"manifest": self._manifest, "kind": self._kind, "state": self._state, "notes": self.warnings}
        return page.fill("brief.html", self.answer, figures, tables, **about)

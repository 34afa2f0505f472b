"""The report as one HTML page that needs no network and runs no script."""

import base64
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from ..errors import plural
from ..terminal import printable
from ..version import __version__
from .canvas import Palette
from .comparison import Comparison
from .evidence import GOALS, Evidence
from .inference import ALPHA

MAX_ROWS = 400


@dataclass(frozen=True)
class Image:
    caption: str
    svg: bytes


@dataclass(frozen=True)
class Table:
    rows: pd.DataFrame
    csv: bytes


def _number(value: Any, pattern: str = ".3f") -> str:
    return "\u2013" if pd.isna(value) else format(value, pattern).replace("-", "\u2212")


def _data_address(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def render(
    evidence: Evidence,
    comparison: Comparison | None,
    palette: Palette,
    answer: str,
    notes: list[str],
    figures: dict[str, Image],
    tables: dict[str, Table],
    state: str,
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(number=_number, address=_data_address, plural=plural)
    template = environment.from_string((files(__package__) / "page.html").read_text(encoding="utf-8"))
    ledger = evidence.ledger
    text = template.render(
        evidence=evidence,
        manifest=ledger.manifest,
        comparison=comparison,
        palette=palette,
        answer=answer.splitlines(),
        notes=notes,
        figures=figures,
        tables=tables,
        state=state,
        versions=sorted({version for run in evidence.runs for version in ledger.record(run).versions}),
        version=__version__,
        goals=GOALS,
        alpha=ALPHA,
        max_rows=MAX_ROWS,
    )
    return printable(text)

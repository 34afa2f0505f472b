"""The report as one HTML page that needs no network and runs no script."""

import base64
from dataclasses import dataclass
from typing import Any

import jinja2
import pandas as pd

from ..base.terminal import printable
from ..errors import plural
from ..version import __version__

MAX_ROWS = 400


@dataclass(frozen=True)
class Image:
    caption: str
    svg: bytes
    narrow: bytes | None = None  # The same figure, laid out for a telephone.


@dataclass(frozen=True)
class PageTable:
    rows: pd.DataFrame
    csv: bytes


def _number(value: Any, pattern: str = ".3f") -> str:
    if pd.isna(value):
        return "\u2013"
    if pattern.endswith(".3f") and abs(value) >= 1000:
        pattern = pattern.replace(".3f", ",.0f")
    return format(value, pattern).replace("-", "\u2212")


def _cell(value: Any) -> str:
    """Write any value of a table. A whole number is written as it is, since it may be a seed."""
    if isinstance(value, float) or value is None or value is pd.NA:
        return _number(value, ",.0f" if isinstance(value, float) and 1e4 <= abs(value) < 1e9 else ".4g")
    return str(value)


def _data_address(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def fill(template: str, answer: str, figures: dict[str, Image], tables: dict[str, PageTable], **more: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, cell=_cell, address=_data_address, plural=plural)
    shared = {"answer": answer.splitlines(), "figures": figures, "tables": tables, "max_rows": MAX_ROWS}
    return printable(environment.get_template(template).render(version=__version__, **shared, **more))

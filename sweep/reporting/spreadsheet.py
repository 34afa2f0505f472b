"""CSV that is safe to open in a spreadsheet."""

import re
from typing import TextIO

import pandas as pd


def _as_text(value: object) -> object:
    """A spreadsheet would take text that starts like a formula for one."""
    formula = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) and not re.fullmatch(r"-[\d.]+", value)
    return f"'{value}" if formula else value


def write_csv(rows: pd.DataFrame, out: TextIO) -> None:
    text = {name: rows[name].map(_as_text) for name in rows if not pd.api.types.is_numeric_dtype(rows[name])}
    rows.assign(**text).rename(columns=_as_text).to_csv(out, index=False, lineterminator="\n")

"""A table as a file: CSV for a spreadsheet, and LaTeX or Markdown for a paper. Users' text stays text in each."""

import io
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..base.terminal import printable
from .spreadsheet import write_csv

_GREEK = r"""alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi mathit{o} pi rho varsigma sigma
    tau upsilon varphi chi psi omega"""
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # In braces, these can neither join their neighbours into a ligature nor be read as an argument of the row's end.
    **{sign: f"{{{sign}}}" for sign in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{chr(ord("\N{GREEK SMALL LETTER ALPHA}") + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split())},
}


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", text.translate(str.maketrans(_LATEX)))


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$^@]", r"\\\g<0>", text)


def _numbers(column: pd.Series) -> list[str]:
    """Round a column's numbers alike. Whole numbers are written in full, since they may be seeds."""
    if pd.api.types.is_integer_dtype(column):
        return list(map(str, column))
    values = column.to_numpy(float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values)])
    largest = sizes.max(initial=0)
    decimals = 0 if largest > 1 and not (sizes % 1).any() else 3 if largest < 100 else 1
    # A value that would be rounded to nothing, as a p-value may, keeps two digits.
    return [f"{x:.2g}" if 0 < abs(x) < 10**-decimals or 0 < largest < 0.01 else f"{x:.{decimals}f}" for x in values]


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _rows(table: pd.DataFrame, text: Callable[[str], str], number: Callable[[str], str]) -> list[list[str]]:
    """Give the heading and the rows, with a missing value left empty."""

    def words(value: object) -> str:
        return text(printable(" ".join(str(value).split())))

    def cells(column: pd.Series) -> list[str]:
        written = map(number, _numbers(column)) if _is_numeric(column) else map(words, column)
        return ["" if is_missing else cell for cell, is_missing in zip(written, column.isna(), strict=True)]

    columns = ([words(name), *cells(column)] for name, column in table.items())
    return list(map(list, zip(*columns, strict=True)))


def _latex_number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)$", r" \\times 10^{\1\2}", text.replace("inf", r"\infty"))
    return f"${text}$"


def as_latex(table: pd.DataFrame) -> str:
    heading, *rows = (" & ".join(row) + r" \\" for row in _rows(table, _latex, _latex_number))
    sides = "".join("r" if _is_numeric(column) else "l" for _, column in table.items())
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([r"% Needs \usepackage{booktabs}.", *lines, r"\end{tabular}", ""])


def as_markdown(table: pd.DataFrame) -> str:
    heading, *rows = _rows(table, _markdown, str)
    sides = ["--:" if _is_numeric(column) else ":--" for _, column in table.items()]
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, sides, *rows))


def as_csv(table: pd.DataFrame) -> str:
    text = io.StringIO()
    write_csv(table, text)
    return text.getvalue()


TABLE_FORMATS = {"csv": as_csv, "tex": as_latex, "md": as_markdown}

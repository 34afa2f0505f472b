"""Results as text: tables for the terminal, and JSON."""

from typing import TextIO

import pandas as pd

from ..base.terminal import table
from ..store.format.ledger import Ledger
from ..store.simulations import chosen_rows, closest

MATCHES_SHOWN = 5


def write_json(rows: pd.DataFrame, out: TextIO) -> None:
    out.write(rows.to_json(orient="records", double_precision=15) + "\n")


def closest_matches(ledger: Ledger) -> str:
    box, places = ledger.manifest.ranges, closest(ledger, chosen_rows(ledger), MATCHES_SHOWN)
    rows = [["discrepancy", *box, "seed"]]
    columns = (places.read(ledger, name) for name in ("discrepancy", "parameters", "seed"))
    for score, numbers, seed in zip(*columns, strict=True):
        point = [side.value_of(number) for side, number in zip(box.values(), numbers, strict=True)]
        rows.append([f"{score:.4g}", *(f"{x:.5g}" if isinstance(x, float) else str(x) for x in point), str(seed)])
    return f"Closest matches\n\n{table(rows, left=0)}"


def frame(rows: pd.DataFrame) -> str:
    def shown(cell: object) -> str:
        return "-" if pd.isna(cell) else f"{cell:.4g}" if isinstance(cell, float) else str(cell)

    return table([list(map(str, rows.columns)), *(list(map(shown, row)) for row in rows.itertuples(index=False))])

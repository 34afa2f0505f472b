"""The report of a sweep with several problems: each one's answer, and its tables side by side."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ...store.format.manifest import Manifest
from ..document import Document, brief


def problems_page(manifest: Manifest, reports: Mapping[str, Document]) -> Document:
    """Join the reports of several problems, with the figures of the first."""
    answer = [f"{name}: {one.answer.splitlines()[0]}" for name, one in reports.items()]
    notes = [f"{name}: {note}" for name, one in reports.items() for note in one.warnings]
    tables = {}
    for title in dict.fromkeys(title for one in reports.values() for title in one.tables):
        parts = {name: one.tables[title] for name, one in reports.items() if title in one.tables}
        tables[title] = pd.concat(parts, names=["problem"]).reset_index(level=0).reset_index(drop=True)
    name, first = next(iter(reports.items()))
    drawings = [replace(one, caption=f"On {name}. {one.caption}") for one in first.drawings.values()]
    return Document(brief(manifest, f"{len(reports):,} problems"), "\n".join(answer), notes, tables, drawings)

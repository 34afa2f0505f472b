"""The groups of rows in a target's file, such as its regions."""

from ...sweepfile.schema import SweepFile
from ..tables.table import group_key
from .source_rows import all_rows_of, naming_the_source


def groups_in(file: SweepFile, column: str) -> list[str]:
    """List the distinct values of a column of the target's file, after `where`, in order of appearance."""
    sources = {name: one for name, one in file.content.target.sources().items() if one.has_table}
    if not sources:
        raise file.error("target.file", f"is required, to find the values of {column!r}")
    found: dict[str, str] = {}
    for output, source in sources.items():
        with naming_the_source(file, output, source):
            table = all_rows_of(file, source)
            for cell in table.distinct(table.find(column)):
                found.setdefault(group_key(cell), cell)
    return [cell for cell in found.values() if cell]

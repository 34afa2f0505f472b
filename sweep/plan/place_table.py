"""The `table` of a [[problem]]: a row for each place, whose columns give it options and priors of its own."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..data.tables.table import NotANumber, Table, TableError, group_key, is_missing, plain
from ..data.tables.workbook import load_table
from ..errors import InputError, joined
from ..sweepfile.decoding import as_list
from ..sweepfile.model_table import RangeTable

Content = dict[str, Any]
_PRIOR_KEY = re.compile(r"(.+)([._ ])([A-Za-z]+)")


class Lacking(Exception):
    """The table does not give all that one place needs."""


class PlaceTable:
    """Gives each place its own content of the sweep file.

    Parameters
    ----------
    keys
        The columns of the data whose values make the places. Without any, the table's first column names them.
    options_in
        Gives the names of the model's options, for a place's content.
    """

    def __init__(
        self, path: Path, place: str, keys: Sequence[str], options_in: Callable[[Content], Collection[str]]
    ) -> None:
        self._path, self._place, self._options_in = path, place, options_in
        self._options: dict[int, str] | None = None
        self._used: set[int] = set()
        with self._reading():
            self._table = load_table(path, keys)
            self._keys = tuple(map(self._table.find, keys)) or (0,)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._place}: {error}") from None
        except TableError as error:
            raise InputError(f"{self._place}: {self._path}: {error}") from None

    def content_for(self, content: Content, values: Sequence[Any]) -> Content:
        """Give a sweep file's content with the row of the place that has these values, or raise `Lacking`."""
        with self._reading():
            row = self._row_of([group_key(str(value)) for value in values])
            content = content | {"parameters": self._parameters(content.get("parameters", {}), row)}
        if self._options is None:
            known = {plain(name): name for name in self._options_in(content) if name not in content["parameters"]}
            self._options = {i: known[plain(x)] for i, x in enumerate(self._table.names) if plain(x) in known}
            self._used |= set(self._options)
        model = dict(content.get("model", {}))
        with self._reading():
            if not self._used:
                columns = joined(self._table.names)
                raise TableError(f"none of its columns ({columns}) is an option of the model or part of a prior")
            for column, name in self._options.items():
                if (value := _value(self._table, row, column)) is None and name not in model:
                    raise Lacking(f"has no {name} in {self._path}")
                model |= {} if value is None else {name: value}
        return content | {"model": model}

    @property
    def note(self) -> str | None:
        """A sentence on the columns of numbers that were not used, since one may be misspelt."""
        table = self._table
        unused = [name for name in table.series_names() if table.names.index(name) not in {*self._used, *self._keys}]
        return f"{self._path}: not used, being no option or prior of the model: {joined(unused)}." if unused else None

    def _row_of(self, key: list[str]) -> int:
        groups = self._table.grouped(self._keys)
        rows = groups.get(tuple(key))
        if rows is None:  # A spreadsheet drops the leading zeros of codes.
            bare = [one.lstrip("0") for one in key]
            rows = [row for cells, own in groups.items() if [one.lstrip("0") for one in cells] == bare for row in own]
        if not rows:
            raise Lacking(f"has no row in {self._path}")
        if len(rows) > 1:
            first, second = (self._table.rows[row][0] for row in rows[:2])
            raise TableError(f"{self._table.place(second, self._keys[0])}: the same place is also in row {first}")
        return rows[0]

    def _parameters(self, shared: Content, row: int) -> Content:
        """A column such as `R0.mean` replaces that key of the prior, and one such as `R0` fixes the parameter."""
        own = dict(shared)
        for column, name in enumerate(self._table.names):
            match = _PRIOR_KEY.fullmatch(name)
            if name in shared:
                parameter, key = name, None
            elif match and (match[3] in RangeTable.model_fields or match[3] in _as_table(shared.get(match[1]))):
                parameter, key = match[1], match[3]
                if parameter not in shared and match[2] != ".":
                    continue
            else:
                continue
            self._used.add(column)
            if (value := _value(self._table, row, column)) is not None:
                own[parameter] = value if key is None else _as_table(own.get(parameter)) | {key: value}
        return own


def _as_table(side: Any) -> Content:
    if isinstance(side, dict):
        return side
    return dict(zip(("low", "high"), side, strict=True)) if len(as_list(side)) == 2 else {}


def _value(table: Table, row: int, column: int) -> Any:
    """Read a cell as a number if its whole column is one of numbers, and not of codes with leading zeros."""
    cell, cells = table.rows[row][1][column], [one for one in table.distinct(column) if not is_missing(one)]
    if is_missing(cell):
        return None
    if all(one.lower() in ("true", "false") for one in cells):
        return cell.lower() == "true"
    if any(re.fullmatch(r"0\d+", one) for one in cells):
        return cell
    try:
        number = float(table.numbers(column, strict=True)[row])
    except NotANumber:
        if 2 * sum(bool(re.fullmatch(r"[+-]?[\d.,]+", one)) for one in cells) > len(cells):
            raise
        return cell
    return int(number) if not number % 1 and abs(number) < 2**53 else number

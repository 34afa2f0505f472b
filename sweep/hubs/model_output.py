"""Other teams' forecasts, from a hub's `model-output` folder: a folder for each team, with a file for each date."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..contracts import Floats
from ..data.tables.table import RELEASES_FACTOR, Table, TableError, group_key
from ..data.tables.workbook import parse_table
from ..data.time.dates import DateError, read_dates
from ..errors import joined
from ..forecasts.scores import LEVELS
from ..plan.origins import RESERVED
from ..sweepfile.decoding import as_list
from ..sweepfile.schema import SweepFile

WEEK = 7.0
ONLY = ""  # Stands for the name of the only observed output.
_FILE_NAME = re.compile(r"(\d{4}-\d\d-\d\d)-.+\.(csv|parquet)", re.IGNORECASE)


class TeamForecasts(NamedTuple):
    """One team's forecasts.

    Each of the `rows` has the numbers of its place and its output in those lists, the moment of the backtest's data
    that served it, the last day of its period, and then its quantiles.
    """

    places: list[str]
    outputs: list[str]
    rows: Floats


def read_teams(files: Sequence[SweepFile]) -> dict[str, TeamForecasts]:
    """Read the forecasts that `teams` in [backtest] names, for the places and the dates of a backtest's problems."""
    file, table = files[0], files[0].content.backtest
    if not (table and table.teams):
        return {}
    origins = [one.origin for one in files if one.origin]
    with file.at("backtest.teams"):
        if not all(one.is_date for one in origins):
            raise ValueError("needs data with dates, to line up with a hub's")
        targets = table.target if isinstance(table.target, dict) else {ONLY: table.target}
        reader = _Reader({_code_of(one): one.series[1] for one in files}, targets, [one.moment for one in origins])
        teams = {folder.name: reader.team_in(folder) for folder in _team_folders(file.path_to(table.teams))}
        for name in teams.keys() & {*RESERVED, *(one.model for one in origins)}:
            raise ValueError(f"the team {name!r} has the name of another forecaster; rename its folder")
        if not (teams := {name: one for name, one in teams.items() if len(one.rows)}):
            raise ValueError(
                f"{table.teams}: no file there has all {len(LEVELS)} quantiles for one of these places, from a date "
                "within a week after one of the backtest's"
            )
    return teams


def _code_of(file: SweepFile) -> str:
    """Give the text by which a hub names a problem's place."""
    picked = [str(one) for value in (file.content.target.where or {}).values() for one in as_list(value)]
    return bare_code(file.series[1] or "".join(picked[-1:]))


def bare_code(code: str) -> str:
    """Give a place's code without its letter case, or the leading zeros that a spreadsheet drops."""
    return group_key(code).lstrip("0")


def _team_folders(path: Path) -> list[Path]:
    if not path.is_dir():
        raise ValueError(f"{path}: is not a folder")
    is_one_team = any(_FILE_NAME.fullmatch(one.name) for one in path.iterdir())
    return [path] if is_one_team else sorted(one for one in path.iterdir() if one.is_dir())


class _Reader:
    def __init__(self, places: Mapping[str, str], targets: Mapping[str, str | None], moments: Sequence[float]) -> None:
        self._places, self._targets, self._moments = places, targets, np.unique(moments)

    def team_in(self, folder: Path) -> TeamForecasts:
        rows: list[list[float]] = []
        for path in sorted(folder.iterdir()):
            try:
                if (match := _FILE_NAME.fullmatch(path.name)) and (moment := self._moment_before(match[1])):
                    rows += self._rows(parse_table(path, ["output_type"], factor=RELEASES_FACTOR), moment)
            except (TableError, DateError) as error:
                raise ValueError(f"{path}: {error}") from None
        return TeamForecasts(list(self._places.values()), list(self._targets), np.reshape(rows, (-1, 4 + len(LEVELS))))

    def _moment_before(self, reference_date: str) -> float | None:
        """Give the latest of the backtest's moments before a file's date, unless the team knew over a week more."""
        (day,) = read_dates([reference_date])
        earlier = self._moments[self._moments < day]
        return float(earlier[-1]) if len(earlier) and day - earlier[-1] <= WEEK else None

    def _rows(self, table: Table, moment: float) -> list[list[float]]:
        kind, end, level = map(table.find, ("output_type", "target_end_date", "output_type_id"))
        location = table.find("location") if "location" in table.names else None
        rows = [one for one in table.rows if one[1][kind] == "quantile" and one[1][end] not in ("", "NA")]
        if not rows:
            return []
        table = Table(table.names, rows, table.delimiter)
        outputs, codes = self._outputs(table), {code: number for number, code in enumerate(self._places)}
        places = [0] * len(rows) if location is None else [codes.get(bare_code(row[location])) for _, row in rows]
        columns = places, outputs, read_dates(table.cells(end)), table.numbers(level).round(6), table.numbers("value")
        cells: dict[tuple[float, ...], dict[float, float]] = defaultdict(dict)
        for (line, _), place, output, day, chance, value in zip(rows, *columns, strict=True):
            if place is not None and output is not None:
                if chance in (cell := cells[place, output, moment, day]):
                    raise TableError(f"row {line}: an earlier row has the same place, target, date and level")
                cell[chance] = value
        whole = ([*key, *(cell.get(one, np.nan) for one in LEVELS.round(6))] for key, cell in cells.items())
        return [row for row in whole if np.isfinite(row).all()]

    def _outputs(self, table: Table) -> Sequence[int | None]:
        """Give the number of each row's output, or None where the row is for another target."""
        if "target" not in table.names:
            return [0] * len(table.rows)
        names, given = list(self._targets.values()), table.distinct(table.find("target"))
        if names == [None]:
            if len(given) > 1:
                raise TableError(f"it has the targets {joined(given)}; name one with target in [backtest]")
            self._targets = {ONLY: given[0]}  # So that no other team's other target is taken for it.
            names = [given[0]]
        return [names.index(cell) if cell in names else None for cell in table.cells("target")]

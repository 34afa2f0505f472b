"""A sweep file's [grid] tables, checked against the methods and the model."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .. import plugins
from ..base.terminal import say
from ..contracts import Method
from ..data.tables.experiments import read_experiments
from ..data.target.arrays import SCORING_ARRAYS
from ..errors import unknown
from ..sweepfile.decoding import as_list
from ..sweepfile.live_code import LiveMethod
from ..sweepfile.schema import Goal, SweepFile
from .grid_sampling import sampled_cells
from .model import PlannedModel
from .options import option_names

MAX_BUDGET = 1_000_000
MAX_BUDGETS = 1_000
MAX_EXPERIMENTS = 50_000

# Grid keys become arrays of the store and columns of the metrics, beside these.
RESERVED = frozenset(
    """run repeat sweep_seed budgets evaluation evaluations exhausted time output parameter parameters
    unit_parameters seed trajectory discrepancy target ledger threshold proportion rauc distinct rank fixed date
    exp_id unchanged""".split()  # noqa: SIM905
) | set(SCORING_ARRAYS)


@dataclass(frozen=True)
class GridTable:
    """One [grid] table, checked."""

    place: str
    methods: dict[str, type[Method]]
    budgets: list[int]
    values: dict[str, list[Any]]
    repeats: range
    per_repeat: int | None  # How many of its settings a repeat gets, if not all.
    seed: int
    label: str | None = None

    def count(self, names: list[str]) -> int:
        return math.prod(len(values) for key, values in self.values.items() if key in names)

    def product(self, names: list[str]) -> Iterator[dict[str, Any]]:
        keys = [key for key in self.values if key in names]
        for values in itertools.product(*(self.values[key] for key in keys)):
            yield dict(zip(keys, values, strict=True))

    @property
    def method_keys(self) -> list[str]:
        """The keys that are an option of any of its methods."""
        names = {name for method in self.methods.values() for name in option_names(method.Options)}
        return [key for key in self.values if key in names]

    @property
    def is_sampled(self) -> bool:
        return self.per_repeat is not None and self.per_repeat < self.count(self.method_keys)

    def choices(self, names: list[str]) -> Iterator[tuple[dict[str, Any], Sequence[int]]]:
        """Yield each choice of the values of a method's options, with the repeats that run it.

        A sampled grid picks its cells for all its methods at once, so those that share a key get the same value.
        """
        if not (self.per_repeat and self.is_sampled):
            yield from ((chosen, self.repeats) for chosen in self.product(names))
            return
        keys = sorted(key for key in self.method_keys if len(self.values[key]) > 1)
        cells = sampled_cells(
            tuple(len(self.values[key]) for key in keys), self.per_repeat, self.repeats[-1], self.seed
        )
        own = [key for key in self.values if key in names]
        repeats_of: dict[tuple[int, ...], dict[int, None]] = {}
        for repeat in self.repeats:
            for cell in cells[repeat - 1].tolist():
                places = dict(zip(keys, cell, strict=True))
                repeats_of.setdefault(tuple(places.get(key, 0) for key in own), {})[repeat] = None
        for cell_of_own, repeats in sorted(repeats_of.items()):
            yield {key: self.values[key][place] for key, place in zip(own, cell_of_own, strict=True)}, list(repeats)


class GridReader:
    """Reads the grids for one problem. A key that only another problem's model has does not multiply its runs."""

    def __init__(
        self,
        file: SweepFile,
        model: PlannedModel,
        all_model_options: set[str],
        is_first: bool,
        live: Mapping[str, LiveMethod],
    ) -> None:
        self.file, self.content, self.model, self.live = file, file.content, model, live
        self.all_model_options, self.is_first = sorted(all_model_options), is_first

    def read(self) -> list[GridTable]:
        tables = self.content.grid
        places = ["grid"] if len(tables) == 1 else [f"grid[{i}]" for i in range(1, len(tables) + 1)]
        return [grid for table, place in zip(tables, places, strict=True) for grid in self._with_rows(table, place)]

    def _with_rows(self, table: dict[str, Any], place: str) -> list[GridTable]:
        """One, or one for each row of its table of experiments."""
        table = ({} if self.content.budget is None else {"budget": self.content.budget}) | table
        if "experiments" not in table:
            return [self._grid(table, place)]
        with self.file.at(f"{place}.experiments"):
            if not isinstance(name := table.pop("experiments"), str):
                raise ValueError("should be the name of a file")
            known = ["method", "budget", *table, *self.all_model_options, *_installed_options()]
            rows, unused = read_experiments(self.file.folder / name, known)
            if len(rows) > MAX_EXPERIMENTS:
                raise ValueError(f"{name} is above the limit of {MAX_EXPERIMENTS:,} rows")
            for key in sorted({key for row in rows for key in row.settings} & table.keys()):
                raise ValueError(f"{name} gives {key}, and so does the sweep file; keep one")
            if "repeats" in self.content.model_fields_set and rows[0].repeat is not None:
                raise ValueError(f"{name} gives each row's repeat, so leave out repeats")
        if unused and self.is_first:
            say(f"Note: these columns of {name} are not used: {', '.join(unused)}.")
        grids = []
        for row in rows:
            grid = self._grid(table | row.settings, row.place)
            repeats = grid.repeats if row.repeat is None else range(row.repeat, row.repeat + 1)
            grids.append(replace(grid, repeats=repeats, label=row.label))
        return grids

    def _grid(self, table: Mapping[str, Any], place: str) -> GridTable:
        values, table = {}, dict(table)
        count = table.pop("repeats") if self._has_fewer_repeats(table) else self.content.repeats
        for key, value in {"method": plugins.default_method(), **table}.items():
            if value == []:
                raise self.file.error(f"{place}.{key}", "is an empty list; give at least one value")
            values[key] = list({repr(one): one for one in as_list(value)}.values())

        methods = {}
        with self.file.at(f"{place}.method"):
            for name in values.get("method", []):
                if not isinstance(name, str):
                    raise ValueError(f"should be the name of a method (got {name!r})")
                methods[plugins.canonical_name("method", name)] = self._method(name)
        self._check_keys(list(values), methods, place)
        for name, method in methods.items():
            if method.needs == "target" and self.file.goal is not Goal.MATCH:
                raise self.file.error(
                    "target", f"the method {name} needs one: either file, or both parameters and seed"
                )
            if method.needs == "objectives" and self.file.goal is not Goal.FRONT:
                raise self.file.error("target.minimise", f"the method {name} needs it, with the names of two outputs")
        if "budget" not in values:
            raise self.file.error(f"{place}.budget", "is required")
        del values["method"]

        budgets = values.pop("budget")
        for budget in budgets:
            if type(budget) is not int or not 0 <= budget <= MAX_BUDGET:
                raise self.file.error(
                    f"{place}.budget", f"should be a whole number from 0 to {MAX_BUDGET:,} (got {budget!r})"
                )
        if 0 in budgets and (len(budgets) > 1 or self.content.reuse is False or self.file.goal is not Goal.MATCH):
            raise self.file.error(f"{place}.budget", "may be 0 only by itself, for a search that inherits simulations")
        if len(budgets) > MAX_BUDGETS:
            raise self.file.error(f"{place}.budget", f"has more than the limit of {MAX_BUDGETS:,} values")
        repeats = range(1, count + 1)
        return GridTable(place, methods, budgets, values, repeats, self.content.settings_per_repeat, self.content.seed)

    def _method(self, name: str) -> Any:
        if name in self.live:
            return plugins.checked_class("method", name, self.live[name].kind)
        return plugins.load_class("method", name, self.file.folder)

    def _has_fewer_repeats(self, table: Mapping[str, Any]) -> bool:
        """Tell whether a grid asks for only the first of the sweep's repeats. Any other `repeats` is misplaced."""
        is_fixed = "repeats" in self.content.model_fields_set and not self.file.race
        return is_fixed and type(table.get("repeats")) is int and 1 <= table["repeats"] <= self.content.repeats

    def _check_keys(self, keys: list[str], methods: Mapping[str, type[Method]], place: str) -> None:
        used = [name for method in methods.values() for name in option_names(method.Options)]
        known = ["method", "budget", *used, *self.all_model_options]
        if set(keys) - set(known):  # Taking a method off the list must not make its keys errors.
            known += [*_installed_options(), "experiments"]
        for key in keys:
            if key in self.model.box:
                raise self.file.error(f"{place}.{key}", "is a searched parameter; its range goes in [parameters]")
            if key in ("repeat", "repeats", "seed"):
                fewer = "; a grid may only ask for fewer than a number that is given there" if key == "repeats" else ""
                cause = f"repeats and seed go at the top of the file, above every table{fewer}"
                raise self.file.error(f"{place}.{key}", cause)
            if key == "settings_per_repeat" and key not in known:
                raise self.file.error(f"{place}.{key}", "goes at the top of the file, above every table")
            if key not in known:
                raise self.file.error(f"{place}.{key}", unknown("key", key, known))
            if key in RESERVED or not key.isidentifier():
                raise self.file.error(
                    f"{place}.{key}", "cannot be swept, because the store needs that name; rename the option"
                )
            if key in self.model.option_names and key in used:
                raise self.file.error(f"{place}.{key}", "is an option of both the model and a method; rename one")


def _installed_options() -> list[str]:
    names = []
    for point in plugins.installed("method").values():
        with contextlib.suppress(Exception):  # Someone's broken plug-in is no reason to stop.
            names += option_names(point.load().Options)
    return names

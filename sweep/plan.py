"""From a sweep file to its runs."""

import contextlib
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .contracts import Method, Model, Options, Range
from .errors import InputError, unknown
from .inputs import plugins, sources
from .inputs.sources import Sources
from .inputs.sweepfile import SweepFile, read_sweep_file
from .inputs.text import as_list, validate
from .inputs.user_models import ModelSpec
from .runs import Run, Setting
from .streams import digest

MAX_RUNS = 1_000_000
MAX_BUDGET = 1_000_000
MAX_BUDGETS = 1_000

# Grid keys become arrays of the store and columns of the metrics, beside these.
RESERVED = frozenset(
    """run repeat sweep_seed budgets evaluation evaluations exhausted time output parameter parameters
    unit_parameters seed trajectory discrepancy target ledger threshold proportion rauc distinct rank fixed""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Plan:
    file: SweepFile
    model: ModelSpec
    box: dict[str, Range]
    model_options: dict[str, Any]  # Those of [model] that differ from the defaults.
    lengths: set[int | None]  # Of the trajectory, as the model declares it for each of its settings.
    model_sources: Sources
    method_sources: Sources
    keys: list[str]  # Of the grid, other than method and budget.
    runs: list[Run]

    @property
    def sources(self) -> Sources:
        return Sources(self.file.folder, {**self.model_sources.hashes, **self.method_sources.hashes})

    @property
    def default_store(self) -> Path:
        return self.file.path.parent / (re.sub(r"[^\w.-]+", "-", self.file.name).lstrip(".-") + ".zarr")


def make_plan(path: Path) -> Plan:
    file = read_sweep_file(path)
    with plugins.temporary_imports(file.folder):
        return _Planner(file).plan()


def option_names(options: type[Options]) -> list[str]:
    return [field.alias or name for name, field in options.model_fields.items()]


@dataclass(frozen=True)
class _Grid:
    """One [grid] table, checked."""

    place: str
    methods: dict[str, type[Method]]
    budgets: list[int]
    values: dict[str, list[Any]]

    def count(self, names: list[str]) -> int:
        return math.prod(len(values) for key, values in self.values.items() if key in names)

    def product(self, names: list[str]) -> Iterator[dict[str, Any]]:
        keys = [key for key in self.values if key in names]
        for values in itertools.product(*(self.values[key] for key in keys)):
            yield dict(zip(keys, values, strict=True))


class _Planner:
    def __init__(self, file: SweepFile) -> None:
        self.file, self.folder, self.content = file, file.folder, file.content
        table = self.content.model
        self.given = dict(table.model_extra or {})
        self.box = {name: Range(**side.model_dump()) for name, side in self.content.parameters.items()}
        kind = "name" if table.name is not None else "function" if table.function is not None else "command"
        if kind != "name" and not self.box:
            raise self.error("parameters", "is required with your own model, with a range such as beta = [0.2, 0.5]")
        if "seed" in self.box or "seed" in file.fixed:
            raise self.error("parameters.seed", "the methods choose the seeds; name this parameter otherwise")
        with self.at(f"model.{kind}"):
            name = None if table.name is None else plugins.canonical_name("model", table.name)
            self.spec = ModelSpec(name, table.function, tuple(table.command) if table.command else None, file.fixed)
            self.model: type[Model] = self.spec.load(self.folder, self.box, self.given)
        if self.model.parameters:
            for name in {*self.box, *file.fixed} - self.model.parameters.keys():
                raise self.error(f"parameters.{name}", unknown("parameter", name, self.model.parameters))
            self.box = {k: side for k, side in {**self.model.parameters, **self.box}.items() if k not in file.fixed}
            if not self.box:
                raise self.error("parameters", "are all fixed; give at least one a range, such as [0.2, 0.5]")
        elif kind == "name" and not self.box:
            raise self.error("parameters", f"is required, because {self.spec.label} declares none")
        else:
            # A point's coordinates must not depend on the order of the file's lines.
            self.box = dict(sorted(self.box.items()))
        self.model_names = option_names(self.model.Options)

    def error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self.file.path}: {place}: {cause}")

    @contextlib.contextmanager
    def at(self, place: str) -> Iterator[None]:
        try:
            yield
        except (InputError, ValueError) as error:
            raise self.error(place, str(error)) from None

    def plan(self) -> Plan:
        tables = self.content.grid
        grids = [self.read_grid(t, "grid" if len(tables) == 1 else f"grid[{i}]") for i, t in enumerate(tables, 1)]
        count = self.content.repeats * sum(
            grid.count(option_names(method.Options) + self.model_names)
            for grid in grids
            for method in grid.methods.values()
        )
        if count > MAX_RUNS:
            raise self.error("grid", f"expands to {count:,} runs with its repeats, above the limit of {MAX_RUNS:,}")

        # An option that only the grid gives takes its first value where one is needed, as for a synthetic target.
        required = {
            field.alias or name for name, field in self.model.Options.model_fields.items() if field.is_required()
        }
        first = {key: values[0] for key, values in grids[0].values.items() if key in required}
        base = self.check_model_options(first | self.given)

        settings: dict[str, tuple[Setting, set[int]]] = {}
        lengths: set[int | None] = set()
        for grid in grids:
            models = [
                validate(self.model.Options, self.given | swept, self.file.path, grid.place)
                for swept in grid.product(self.model_names)
            ]
            lengths.update(map(self.model.length, models))
            for setting in self.expand(grid, models):
                settings.setdefault(setting.key(), (setting, set()))[1].update(grid.budgets)
        runs = [
            Run(digest([key, repeat]), setting, repeat, budgets)
            for key, (setting, unsorted) in settings.items()
            for budgets in [tuple(sorted(unsorted))]
            for repeat in range(1, self.content.repeats + 1)
        ]
        methods = [name for grid in grids for name in grid.methods]
        return Plan(
            file=self.file,
            model=self.spec,
            box=self.box,
            model_options=_changed(base),
            lengths=lengths,
            model_sources=Sources.of(self.folder, self.model_files()),
            method_sources=Sources.of(self.folder, self.scripts(methods)),
            keys=list(dict.fromkeys(key for grid in grids for key in grid.values)),
            runs=runs,
        )

    def check_model_options(self, given: dict[str, Any]) -> Options:
        for key in given.keys() - set(self.model_names):
            if key in self.box:
                raise self.error(f"model.{key}", "is a searched parameter, so it cannot be fixed too")
            raise self.error(f"model.{key}", unknown("option", key, [*self.model_names, "files"]))
        for name, field in self.model.Options.model_fields.items():
            if field.is_required() and (field.alias or name) not in given:
                cause = f"the model needs {field.alias or name!r}; search it in [parameters], or fix it in [model]"
                raise self.error("model", cause)
        return validate(self.model.Options, given, self.file.path, "model")

    def read_grid(self, table: Mapping[str, Any], place: str) -> _Grid:
        values = {}
        for key, value in table.items():
            if value == []:
                raise self.error(f"{place}.{key}", "is an empty list; give at least one value")
            values[key] = list({repr(one): one for one in as_list(value)}.values())

        methods = {}
        with self.at(f"{place}.method"):
            for name in values.get("method", []):
                if not isinstance(name, str):
                    raise ValueError(f"should be the name of a method (got {name!r})")
                methods[plugins.canonical_name("method", name)] = plugins.load_class("method", name, self.folder)
        self.check_keys(list(values), methods, place)
        for key in ("method", "budget"):
            if key not in values:
                raise self.error(f"{place}.{key}", "is required")
        del values["method"]

        budgets = values.pop("budget")
        for budget in budgets:
            if type(budget) is not int or not 1 <= budget <= MAX_BUDGET:
                raise self.error(
                    f"{place}.budget", f"should be a whole number from 1 to {MAX_BUDGET:,} (got {budget!r})"
                )
        if len(budgets) > MAX_BUDGETS:
            raise self.error(f"{place}.budget", f"has more than the limit of {MAX_BUDGETS:,} values")
        return _Grid(place, methods, budgets, values)

    def check_keys(self, keys: list[str], methods: Mapping[str, type[Method]], place: str) -> None:
        used = [name for method in methods.values() for name in option_names(method.Options)]
        known = ["method", "budget", *used, *self.model_names]
        if set(keys) - set(known):  # Taking a method off the list must not make its keys errors.
            known += [
                name for point in plugins.installed("method").values() for name in option_names(point.load().Options)
            ]
        for key in keys:
            if key in self.box:
                raise self.error(f"{place}.{key}", "is a searched parameter; its range goes in [parameters]")
            if key in ("repeat", "repeats", "seed"):
                raise self.error(f"{place}.{key}", "repeats and seed go at the top of the file, above every table")
            if key not in known:
                raise self.error(f"{place}.{key}", unknown("key", key, known))
            if key in RESERVED or not key.isidentifier():
                raise self.error(
                    f"{place}.{key}", "cannot be swept, because the store needs that name; rename the option"
                )
            if key in self.model_names and key in used:
                raise self.error(f"{place}.{key}", "is an option of both the model and a method; rename one")

    def expand(self, grid: _Grid, models: list[Options]) -> Iterator[Setting]:
        for name, method in grid.methods.items():
            for chosen in grid.product(option_names(method.Options)):
                options = validate(method.Options, chosen, self.file.path, grid.place)
                with self.at(f"{grid.place}, method {name}"):
                    for budget in {min(grid.budgets), max(grid.budgets)}:
                        method.check(options, budget)
                for model in models:
                    values = {**_dump(model), **_dump(options)}
                    yield Setting(name, _changed(options), _changed(model), self.content.seed, values)

    def scripts(self, references: list[str]) -> set[Path]:
        files = filter(None, map(plugins.file_of, references))
        return {path for file in files for path in sources.with_imports(self.folder / file)}

    def model_files(self) -> set[Path]:
        files = self.scripts([self.spec.name or self.spec.function or ""])
        files |= sources.named_in_command(self.spec.command or (), self.folder)
        for pattern in self.content.model.files:
            matches = sources.matching(pattern, self.folder)
            if not matches:
                raise self.error("model.files", f"{pattern!r} matches no file in {self.folder}")
            files |= matches
        return files


def _dump(options: Options, **which: bool) -> dict[str, Any]:
    # Through JSON, so that values compare equal to those that the store gives back.
    return json.loads(json.dumps(options.model_dump(by_alias=True, **which), default=str))  # type: ignore[arg-type]


def _changed(options: Options) -> dict[str, Any]:
    return _dump(options, exclude_defaults=True)

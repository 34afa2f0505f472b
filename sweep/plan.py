"""From a sweep file to its runs."""

import contextlib
import hashlib
import inspect
import itertools
import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .contracts import Method, Model, Options, Range
from .errors import InputError, unknown
from .inputs import plugins, sources
from .inputs.experiments import read_experiments
from .inputs.live import Source, read_sweep_file
from .inputs.sources import Sources
from .inputs.sweepfile import SweepFile
from .inputs.text import as_list, validate
from .inputs.user_models import ModelSpec
from .runs import Run, Setting
from .streams import digest
from .terminal import say

MAX_RUNS = 1_000_000
MAX_BUDGET = 1_000_000
MAX_BUDGETS = 1_000
MAX_EXPERIMENTS = 50_000
DEFAULT_METHOD = "aFun"

# Grid keys become arrays of the store and columns of the metrics, beside these.
RESERVED = frozenset(
    """run repeat sweep_seed budgets evaluation evaluations exhausted time output parameter parameters
    unit_parameters seed trajectory discrepancy target ledger threshold proportion rauc distinct rank fixed date
    target_weight target_totals exp_id unchanged""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Plan:
    file: SweepFile
    model: ModelSpec
    box: dict[str, Range]
    model_options: dict[str, Any]  # Those of [model] that differ from the defaults.
    lengths: set[int | None]  # Of the trajectory, as the model declares it for each of its settings.
    model_sources: Sources
    model_stamps: dict[str, str]  # Hashes of those files, and of code that is installed or has no file.
    method_sources: Sources
    keys: list[str]  # Of the grid, other than method and budget.
    runs: list[Run]
    labels: dict[str, dict[str, str]]

    @property
    def sources(self) -> Sources:
        return Sources(self.file.folder, {**self.model_sources.hashes, **self.method_sources.hashes})

    @property
    def default_store(self) -> Path:
        return self.file.path.parent / (re.sub(r"[^\w.-]+", "-", self.file.name).lstrip(".-") + ".zarr")


def make_plan(source: Source, model: Callable[..., Any] | None = None) -> Plan:
    file = read_sweep_file(source, model)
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
    repeats: range
    label: str | None = None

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
            command = tuple(table.command) if table.command else None
            pickled = file.pickled.get("function")
            self.spec = ModelSpec(
                name, table.function, command, file.fixed, table.time_limit, table.output_file, (), pickled
            )
            self.model: type[Model] = self.spec.load(self.folder, self.box, self.given)
        if self.model.parameters:
            known = [*self.model.parameters, *self.model.defaults]
            for name in {*self.box, *file.fixed} - {*known}:
                raise self.error(f"parameters.{name}", unknown("parameter", name, known))
            sides = {**self.model.parameters, **self.box}
            self.box = {name: sides[name] for name in known if name in sides and name not in file.fixed}
            if not self.box:
                raise self.error("parameters", "are all fixed; give at least one a range, such as [0.2, 0.5]")
        elif kind == "name" and not self.box:
            raise self.error("parameters", f"is required, because {self.spec.label} declares none")
        else:
            # A point's coordinates must not depend on the order of the file's lines.
            self.box = dict(sorted(self.box.items()))
        self.model_names = option_names(self.model.Options)
        if ":" in (discrepancy := self.content.target.discrepancy):
            with self.at("target.discrepancy"):
                function = plugins.load_object(discrepancy, self.folder, file.pickled.get("discrepancy"))
                try:
                    inspect.signature(function).bind("simulated", "observed")
                except TypeError:
                    raise ValueError("should be a function of (simulated, observed)") from None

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
        places = ["grid"] if len(tables) == 1 else [f"grid[{i}]" for i in range(1, len(tables) + 1)]
        grids = [grid for table, place in zip(tables, places, strict=True) for grid in self.read_grids(table, place)]
        count = sum(
            len(grid.repeats) * grid.count(option_names(method.Options) + self.model_names)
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

        settings: dict[str, tuple[Setting, list[_Grid]]] = {}
        lengths: set[int | None] = set()
        for grid in grids:
            models = [
                validate(self.model.Options, self.given | swept, self.file.path, grid.place)
                for swept in grid.product(self.model_names)
            ]
            lengths.update(map(self.model.length, models))
            for setting in self.expand(grid, models):
                settings.setdefault(setting.key(), (setting, []))[1].append(grid)
        runs, labels = _runs(settings)
        methods = [name for grid in grids for name in grid.methods]
        model_sources = Sources.of(self.folder, self.model_files(grids))
        return Plan(
            file=self.file,
            model=replace(self.spec, files=tuple(model_sources.hashes) if self.spec.command else ()),
            box=self.box,
            model_options=_changed(base),
            lengths=lengths,
            model_sources=model_sources,
            model_stamps={**model_sources.hashes, **self.other_stamps()},
            method_sources=Sources.of(self.folder, self.scripts(methods)),
            keys=list(dict.fromkeys(key for grid in grids for key in grid.values)),
            runs=runs,
            labels=labels,
        )

    def check_model_options(self, given: dict[str, Any]) -> Options:
        for key in given.keys() - set(self.model_names):
            if key in self.box:
                raise self.error(f"model.{key}", "is a searched parameter, so it cannot be fixed too")
            if key in self.model.defaults:
                raise self.error(f"model.{key}", "is a parameter, so it goes in [parameters]")
            raise self.error(f"model.{key}", unknown("option", key, [*self.model_names, "files", "time_limit"]))
        for name, field in self.model.Options.model_fields.items():
            if field.is_required() and (field.alias or name) not in given:
                cause = f"the model needs {field.alias or name!r}; search it in [parameters], or fix it in [model]"
                raise self.error("model", cause)
        return validate(self.model.Options, given, self.file.path, "model")

    def read_grids(self, table: dict[str, Any], place: str) -> list[_Grid]:
        """One, or one for each row of its table of experiments."""
        table = ({} if self.content.budget is None else {"budget": self.content.budget}) | table
        if "experiments" not in table:
            return [self.read_grid(table, place)]
        with self.at(f"{place}.experiments"):
            if not isinstance(name := table.pop("experiments"), str):
                raise ValueError("should be the name of a file")
            known = ["method", "budget", *table, *self.model_names, *_installed_options()]
            rows, unused = read_experiments(self.folder / name, known)
            if len(rows) > MAX_EXPERIMENTS:
                raise ValueError(f"{name} is above the limit of {MAX_EXPERIMENTS:,} rows")
            for key in sorted({key for row in rows for key in row.settings} & table.keys()):
                raise ValueError(f"{name} gives {key}, and so does the sweep file; keep one")
            if "repeats" in self.content.model_fields_set and rows[0].repeat is not None:
                raise ValueError(f"{name} gives each row's repeat, so leave out repeats")
        if unused:
            say(f"Note: these columns of {name} are not used: {', '.join(unused)}.")
        grids = []
        for row in rows:
            grid = self.read_grid(table | row.settings, row.place)
            repeats = grid.repeats if row.repeat is None else range(row.repeat, row.repeat + 1)
            grids.append(replace(grid, repeats=repeats, label=row.label))
        return grids

    def read_grid(self, table: Mapping[str, Any], place: str) -> _Grid:
        values = {}
        for key, value in {"method": DEFAULT_METHOD, **table}.items():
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
        target = self.content.target
        for name, method in methods.items():
            if method.needs == "target" and target.is_empty:
                raise self.error("target", f"the method {name} needs one: either file, or both parameters and seed")
            if method.needs == "objectives" and not target.minimise:
                raise self.error("target.minimise", f"the method {name} needs it, with the names of two outputs")
        if "budget" not in values:
            raise self.error(f"{place}.budget", "is required")
        del values["method"]

        budgets = values.pop("budget")
        for budget in budgets:
            if type(budget) is not int or not 1 <= budget <= MAX_BUDGET:
                raise self.error(
                    f"{place}.budget", f"should be a whole number from 1 to {MAX_BUDGET:,} (got {budget!r})"
                )
        if len(budgets) > MAX_BUDGETS:
            raise self.error(f"{place}.budget", f"has more than the limit of {MAX_BUDGETS:,} values")
        return _Grid(place, methods, budgets, values, range(1, self.content.repeats + 1))

    def check_keys(self, keys: list[str], methods: Mapping[str, type[Method]], place: str) -> None:
        used = [name for method in methods.values() for name in option_names(method.Options)]
        known = ["method", "budget", *used, *self.model_names]
        if set(keys) - set(known):  # Taking a method off the list must not make its keys errors.
            known += [*_installed_options(), "experiments"]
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
        files = filter(None, (plugins.file_of(reference, self.folder) for reference in references))
        return {path for file in files for path in sources.with_imports(self.folder / file)}

    def other_stamps(self) -> dict[str, str]:
        stamps = {f"<{key}>": hashlib.sha256(code).hexdigest()[:16] for key, code in self.file.pickled.items()}
        for reference in (self.spec.name or self.spec.function or "", self.content.target.discrepancy):
            module = reference.rpartition(":")[0]
            if reference in plugins.installed("model") and not self.model.__module__.startswith("sweep."):
                module = self.model.__module__
            if module != "__main__" and (file := getattr(sys.modules.get(module), "__file__", None)):
                with contextlib.suppress(OSError):
                    stamps[f"<{module}>"] = sources.file_hash(Path(file))
        return stamps

    def model_files(self, grids: list[_Grid]) -> set[Path]:
        files = self.scripts([self.spec.name or self.spec.function or "", self.content.target.discrepancy])
        if self.spec.command:
            swept = [value for grid in grids for key in self.model_names for value in grid.values.get(key, ())]
            options = {value for value in [*self.given.values(), *swept] if isinstance(value, str)}
            files |= sources.named_in_command([*self.spec.command, *options], self.folder)
        for pattern in self.content.model.files:
            matches = sources.matching(pattern, self.folder)
            if not matches:
                raise self.error("model.files", f"{pattern!r} matches no file in {self.folder}")
            files |= matches
        return files - {self.folder / (self.spec.output_file or "")}


def _installed_options() -> list[str]:
    names = []
    for point in plugins.installed("method").values():
        with contextlib.suppress(Exception):  # Someone's broken plug-in is no reason to stop.
            names += option_names(point.load().Options)
    return names


def _runs(settings: Mapping[str, tuple[Setting, list[_Grid]]]) -> tuple[list[Run], dict[str, dict[str, str]]]:
    """Each setting's runs, with the budgets of all the grids that ask for them, and their labels."""
    runs, labels = [], dict[str, dict[str, str]]()
    for key, (setting, grids) in settings.items():
        budgets: dict[int, tuple[int, ...]] = {}
        for grid in grids:
            own = tuple(sorted(grid.budgets))
            for repeat in grid.repeats:
                budgets[repeat] = tuple(sorted({*budgets[repeat], *own})) if repeat in budgets else own
                if grid.label:
                    labels.setdefault(digest([key, repeat]), {}).update(dict.fromkeys(map(str, own), grid.label))
        runs += [Run(digest([key, repeat]), setting, repeat, own) for repeat, own in budgets.items()]
    return runs, labels


def _dump(options: Options, **which: bool) -> dict[str, Any]:
    # Through JSON, so that values compare equal to those that the store gives back.
    return json.loads(json.dumps(options.model_dump(by_alias=True, **which), default=str))  # type: ignore[arg-type]


def _changed(options: Options) -> dict[str, Any]:
    return _dump(options, exclude_defaults=True)

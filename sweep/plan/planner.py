"""From a sweep file to its runs."""

import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .. import plugins
from ..base.terminal import say
from ..contracts import Method, Options, Range
from ..data.alignment.noise import with_noises
from ..errors import BudgetTooSmall, InputError, unknown
from ..simulators import sources
from ..simulators.sources import Sources
from ..simulators.user_models import ModelSpec
from ..sweepfile.decoding import validate
from ..sweepfile.live_code import LiveMethod
from ..sweepfile.reading import Source, read_draft
from ..sweepfile.schema import SweepFile
from .display import Display
from .grid_tables import GridReader, GridTable
from .model import PlannedModel
from .options import all_values, changed_values, option_names
from .origins import RESERVED, at_each_origin
from .problem_tables import Names, names_in, problems_of
from .race_checks import check_race
from .runs import Run, Setting, run_id
from .stopping import check_stop

MAX_RUNS, MAX_FORECASTS = 1_000_000, 10_000

Asked = tuple[GridTable, Sequence[int]]  # A grid that asks for a setting, and in which repeats.


@dataclass(frozen=True)
class Plan:
    """What a sweep file asks for on one of its problems, before the store is looked at.

    If the grid sweeps an option of the model, its runs are on one problem for each value. Those problems share a
    plan, and a group of the store, because they share the box and the target.
    """

    file: SweepFile
    model: ModelSpec
    box: dict[str, Range]
    model_options: dict[str, Any]  # Those of [model] that differ from the defaults.
    lengths: set[int | None]  # Of the trajectory, as the model declares it for each of its settings.
    model_sources: Sources
    model_stamps: dict[str, str]  # Hashes of those files, and of code that is installed or has no file.
    method_sources: Sources
    method_stamps: dict[str, str]  # For each method that is the user's: the words that tell its versions apart.
    pickled_methods: dict[str, bytes]  # Those that have no file.
    score_sources: Sources  # Of the user's own score.
    keys: list[str]  # Of the grid, other than method and budget.
    runs: list[Run]
    labels: dict[str, dict[str, str]]
    methods: dict[str, type[Method]]
    model_option_names: list[str]
    defaults: dict[str, float]  # What the model takes for the parameters that are neither searched nor fixed.
    # By method: why its budget is too small to start from nothing. It is an error unless the run inherits.
    too_small: dict[str, InputError]
    is_sampled: bool  # Whether a repeat has only some of the settings.

    @property
    def sources(self) -> Sources:
        parts = self.model_sources, self.method_sources, self.score_sources
        return Sources(self.file.folder, {name: stamp for part in parts for name, stamp in part.hashes.items()})

    @property
    def uses_folder(self) -> bool:
        """Whether its runs need anything that is not installed."""
        is_own = (
            self.model.name is None
            or self.model.allowed
            or ":" in self.file.content.target.discrepancy + self.file.score
        )
        return bool(self.sources.hashes or is_own)

    @property
    def default_store(self) -> Path:
        return self.file.path.parent / (re.sub(r"[^\w.-]+", "-", self.file.name).lstrip(".-") + ".zarr")


def make_plans(source: Source, model: Callable[..., Any] | None = None, problem: Names = None) -> list[Plan]:
    """A plan for each [[problem]] of a sweep file, or only for those that are named."""
    files = problems_of(draft := read_draft(source, model))
    models, plans, runs = [], list[Plan](), 0
    with plugins.temporary_imports(files[0].folder):
        for file in files:
            with file.naming_problem():
                models.append(PlannedModel(file))
        options = {name for one in models for name in one.option_names}
        for file, planned in zip(files, models, strict=True):
            with file.naming_problem():
                grids = GridReader(file, planned, options, is_first=not plans, live=draft.methods).read()
                runs += _count(grids, planned)
                if runs > MAX_RUNS:
                    raise file.error(
                        "grid", f"expands to {runs:,} runs with its repeats, above the limit of {MAX_RUNS:,}"
                    )
                plans.append(_plan(file, planned, grids, draft.methods))
    _check_names(plans)
    if files[0].content.backtest:
        plans = _backtest_plans(plans)
    named = {plan.file.problem or plan.file.name: [plan] for plan in plans}
    for plan in plans:
        if plan.file.origin and plan.file.origin.place:
            named.setdefault(plan.file.origin.place, []).append(plan)
    for name in (name for name in names_in(problem) if name not in named):
        raise InputError(f"{files[0].path}: {unknown('problem', name, named)}")
    return [plan for name in names_in(problem) for plan in named[name]] or plans


def _backtest_plans(plans: list[Plan]) -> list[Plan]:
    """Give a plan for each forecast of a backtest, the earliest first."""
    each, names = list[Plan](), set()
    for plan in plans:
        file = replace(plan.file, series=(plan.file.series[0] or plan.model.label, plan.file.series[1]))
        with file.naming_problem():
            if len(plan.runs) > 1:
                cause = "takes one search for each forecast; to compare several, give each a [[problem]] with a name"
                raise file.error("backtest", cause)
            if file.series[0] in RESERVED or file.series in names:
                raise file.error("name", "another forecaster of the backtest has that name; choose another")
            names.add(file.series)
            each += [replace(plan, file=one) for one in at_each_origin(file)]
        if len(each) > MAX_FORECASTS:
            raise file.error("backtest", f"is above the limit of {MAX_FORECASTS:,} forecasts; set from, until or every")
    return sorted(each, key=lambda plan: plan.file.origin.moment if plan.file.origin else 0)


def _check_names(plans: list[Plan]) -> None:
    """A name for nothing is no error, since its method may only be off the list for now."""
    file = plans[0].file
    display = Display(**file.content.names.model_dump())
    if display == Display():
        return
    problems = {plan.file.family or plan.file.problem or plan.file.name for plan in plans}
    for name in set(display.problems.values()) & problems - display.problems.keys():
        raise file.error("names.problems", f"another problem is called {name!r} already")
    settings = {id(run.setting): run.setting.values for plan in plans for run in plan.runs}.values()
    for note in display.unused((name for plan in plans for name in plan.methods), settings, problems):
        say(f"Note: {file.path}: {note}")


def _count(grids: list[GridTable], model: PlannedModel) -> int:
    return sum(
        len(grid.repeats)
        * grid.count(model.option_names)
        * min(grid.count(option_names(method.Options)), grid.per_repeat or sys.maxsize)
        for grid in grids
        for method in grid.methods.values()
    )


def _plan(file: SweepFile, model: PlannedModel, grids: list[GridTable], live: Mapping[str, LiveMethod]) -> Plan:
    base = model.base_options(grids[0].values)

    settings: dict[str, tuple[Setting, list[Asked]]] = {}
    lengths: set[int | None] = set()
    too_small: dict[str, InputError] = {}
    for grid in grids:
        models = [
            validate(model.kind.Options, model.given | swept, file.path, grid.place)
            for swept in grid.product(model.option_names)
        ]
        lengths.update(map(model.kind.length, models))
        for setting, repeats in _settings(file, grid, models, too_small):
            settings.setdefault(setting.key(), (setting, []))[1].append((grid, repeats))
    runs, labels = _runs(settings)
    is_sampled = any(grid.is_sampled for grid in grids)
    check_stop(file, runs)
    if file.race:
        check_race(file, runs, is_sampled)
    files = model.sources(value for grid in grids for key in model.option_names for value in grid.values.get(key, ()))
    methods = {name: method for grid in grids for name, method in grid.methods.items()}
    return Plan(
        file=with_noises(file, _noises(file, runs, methods)),
        model=replace(model.spec, files=tuple(files.hashes) if model.spec.command else ()),
        box=model.box,
        model_options=changed_values(base),
        lengths=lengths,
        model_sources=files,
        model_stamps={**files.hashes, **model.other_stamps()},
        method_sources=Sources.of(file.folder, sources.scripts(methods, file.folder)),
        method_stamps={
            name: f", code {live[name].stamp[:8]}" if name in live else sources.method_stamp(name, method, file.folder)
            for name, method in methods.items()
        },
        pickled_methods={name: live[name].pickled for name in methods if name in live},
        score_sources=Sources.of(file.folder, sources.scripts([file.score], file.folder)),
        keys=list(dict.fromkeys(key for grid in grids for key in grid.values)),
        runs=runs,
        labels=labels,
        methods=methods,
        model_option_names=model.option_names,
        defaults=dict(model.kind.defaults),
        too_small=too_small,
        is_sampled=is_sampled,
    )


def _noises(file: SweepFile, runs: list[Run], methods: Mapping[str, type[Method]]) -> list[Mapping[str, Any]]:
    """The observation noise of each method that takes one, or else that of the posterior of a single search."""
    takers = {name for name, method in methods.items() if "noise" in method.calibrate_keys}
    taken = [run.setting.values for run in runs if run.setting.method in takers]
    return taken or ([file.content.calibrate.model_dump()] if len(runs) == 1 else [])


def _settings(
    file: SweepFile, grid: GridTable, models: list[Options], too_small: dict[str, InputError]
) -> Iterator[tuple[Setting, Sequence[int]]]:
    for name, method in grid.methods.items():
        shared = file.content.calibrate.model_dump(include=set(method.calibrate_keys), exclude_unset=True)
        may_inherit = method.can_inherit() and file.content.reuse is not False
        for chosen, repeats in grid.choices(option_names(method.Options)):
            options = validate(method.Options, shared | chosen, file.path, grid.place)
            with file.at(place := f"{grid.place}, method {name}"):
                for budget in {min(grid.budgets), max(grid.budgets)} - {0}:
                    try:
                        method.check(options, budget)
                    except BudgetTooSmall as error:
                        if not may_inherit:
                            raise
                        too_small[name] = file.error(place, str(error))
            for model in models:
                values = {**all_values(model), **all_values(options)}
                yield Setting(name, changed_values(options), changed_values(model), file.content.seed, values), repeats


def _runs(settings: Mapping[str, tuple[Setting, list[Asked]]]) -> tuple[list[Run], dict[str, dict[str, str]]]:
    """Each setting's runs, with the budgets of all the grids that ask for them, and their labels."""
    runs, labels = [], dict[str, dict[str, str]]()
    for key, (setting, grids) in settings.items():
        budgets: dict[int, tuple[int, ...]] = {}
        for grid, repeats in grids:
            own = tuple(sorted(grid.budgets))
            for repeat in repeats:
                budgets[repeat] = tuple(sorted({*budgets[repeat], *own})) if repeat in budgets else own
                if grid.label:
                    labels.setdefault(run_id(key, repeat), {}).update(dict.fromkeys(map(str, own), grid.label))
        runs += [Run(run_id(key, repeat), setting, repeat, own) for repeat, own in budgets.items()]
    return runs, labels

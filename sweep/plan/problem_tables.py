"""Splitting a sweep file into its problems, each of which inherits what it leaves out from the top of the file."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from .. import plugins
from ..base.streams import digest
from ..data.observed.groups import groups_in
from ..errors import InputError, joined, unknown
from ..sweepfile.decoding import as_list, validate
from ..sweepfile.model_table import ModelTable
from ..sweepfile.reading import LIVE, Draft, Pickled
from ..sweepfile.schema import ProblemTable, SweepFile, naming_problem, parse
from ..sweepfile.target_table import TargetTable
from .model import PlannedModel
from .place_table import Lacking, PlaceTable

MAX_PROBLEMS = 2_000
_MODEL_KINDS = ("name", "function", "command")
# Keys of [target] that exclude each other, so that giving one replaces another that would be inherited.
_ALTERNATIVES = ({"file", "data"}, {"column", "columns", "sum"})
_OBSERVED = {"file", "data", "outputs"}
_FOR_ANY_TARGET = {"discrepancy", "weights", "reference"}

Table = dict[str, Any]
Names: TypeAlias = str | Sequence[str] | None  # Of the problems that are asked for.


def names_in(problem: Names) -> list[str]:
    if problem is None:
        return []
    return list(dict.fromkeys(map(str, problem))) if isinstance(problem, list | tuple) else [str(problem)]


def problems_of(draft: Draft) -> list[SweepFile]:
    """The sweep file as each of its problems sees it. A file with no [[problem]] is one problem with no name."""
    files = [] if draft.problems else _with_truths(parse(draft.path, draft.content, draft.text, draft.pickled))
    tables = [validate(ProblemTable, one, draft.path, f"problem[{n}]") for n, (one, _) in enumerate(draft.problems, 1)]
    notes, memory = list[str](), dict[Hashable, Any]()
    for number, (table, (_, pickled)) in enumerate(zip(tables, draft.problems, strict=True), 1):
        for labels, own in _contents(draft, table, f"problem[{number}]", notes, memory):
            name = ", ".join(filter(None, [table.name, *labels])) or "(empty)"
            with naming_problem(draft.path, name):
                file = parse(draft.path, own, draft.text, _in_use(draft.pickled | pickled, own), name)
                files += _with_truths(replace(file, series=_series(table, labels, tables), memory=memory))
            if len(files) > MAX_PROBLEMS:
                raise InputError(f"{draft.path}: it has more than the limit of {MAX_PROBLEMS:,} problems")
    if not files:
        raise InputError(f"{draft.path}: no place is left. {' '.join(notes)}")
    for name, count in Counter(file.problem for file in files).items():
        if count > 1:
            raise InputError(f"{draft.path}: {count} problems are named {name!r}; give each a name of its own")
        if re.search(r"@\d+$", name):
            raise InputError(f"{draft.path}: problem {name!r}: such a name stands for an earlier version; rename it")
    return [replace(file, notes=tuple(notes)) for file in files] if notes else files


def _contents(
    draft: Draft, table: ProblemTable, place: str, notes: list[str], memory: dict[Hashable, Any]
) -> Iterator[tuple[list[str], Table]]:
    """For each problem that one table stands for: the parts of its name, and the file's content as it sees it."""
    if table.each is None and (table.table or table.name is None):
        cause = "each: is required with table, to name the places" if table.table else "name: is required"
        raise InputError(f"{draft.path}: {place}.{cause}")
    content, places, lacking = _inherited(draft.content, table), None, defaultdict(list)
    swept = {key for grid in as_list(content.get("grid", [])) if isinstance(grid, dict) for key in grid}
    for key in sorted(swept & (table.model or {}).keys() - set(ModelTable.model_fields)):
        raise InputError(f"{draft.path}: {place}.model.{key}: the grid gives it too; keep one")
    for labels, target in _each(draft, content, table, place, memory):
        own = content | {"target": _merged_target(content.get("target", {}), target)} if target else content
        if table.table:
            where, path = target.get("where", {}), draft.path.parent / Path(table.table.replace("\\", "/")).expanduser()
            places = places or PlaceTable(path, f"{draft.path}: {place}.table", list(where), partial(_options, draft))
            try:
                own = places.content_for(own, list(where.values()) or [", ".join(labels)])
            except Lacking as error:
                lacking[str(error)].append(", ".join(labels))
                continue
        yield labels, own
    notes += [f"Left out, since each {cause}: {joined(names)}." for cause, names in lacking.items()]
    notes += [places.note] if places and places.note else []


def _options(draft: Draft, content: Table) -> list[str]:
    pickled = _in_use(draft.pickled | {k: x for _, own in draft.problems for k, x in own.items()}, content)
    file = parse(draft.path, content, draft.text, pickled)
    with plugins.temporary_imports(file.folder):
        return PlannedModel(file).option_names


def _series(table: ProblemTable, labels: list[str], tables: list[ProblemTable]) -> tuple[str, str]:
    """Name a problem's model and its place. Tables that read the same data are different models of it."""

    def data_of(one: ProblemTable) -> list[Any]:
        target = one.target or {}
        columns = target.get("columns", target.get("column"))
        columns = list(columns.values()) if isinstance(columns, dict) else as_list(columns or [])
        return [*map(target.get, ("file", "data", "sheet", "where", "outputs")), columns]

    def is_alike(one: ProblemTable) -> bool:
        ours, theirs = data_of(table), data_of(one)
        return ours[:5] == theirs[:5] and (ours[5] == theirs[5] or not (ours[5] and theirs[5]))

    alike = list(filter(is_alike, tables))
    if len(alike) == len(tables):
        return table.name or "", ", ".join(labels)
    return (table.name or "") if len(alike) > 1 else "", ", ".join(filter(None, [alike[0].name, *labels]))


def _with_truths(file: SweepFile) -> list[SweepFile]:
    """Give a problem for each simulated truth, or the problem itself if it has none.

    Each has a seed of its own, so that their errors are independent.
    """
    content, files = file.content, []
    if not (count := content.target.truths):
        return [file]
    if count > MAX_PROBLEMS:
        raise file.error("target.truths", f"is above the limit of {MAX_PROBLEMS:,} problems")
    for truth in range(1, count + 1):
        seed = int(digest(["truth", content.seed, truth])[:12], 16)
        own = content.model_copy(update={"seed": seed, "reuse": content.reuse or False})
        name = ", ".join(filter(None, [file.problem, f"truth {truth}"]))
        files.append(replace(file, content=own, problem=name, truth=truth, family=file.problem or file.name))
    return files


def _in_use(pickled: Pickled, content: Table) -> Pickled:
    """Leave out the functions from the top of the file that a problem has replaced."""
    values = {**_table(content, "model"), "discrepancy": _table(content, "target").get("discrepancy")}
    values["score"] = _table(content, "metrics").get("score")
    return {key: code for key, code in pickled.items() if str(values.get(key)).startswith(LIVE)}


def _table(content: Table, key: str) -> Table:
    return content[key] if isinstance(content.get(key), dict) else {}


def _inherited(top: Table, table: ProblemTable) -> Table:
    """The file's content with a problem's keys in place of those at the top."""
    content, shared = dict(top), _table(top, "model")
    # The options and the box of one model mean nothing to another.
    ours, theirs = ([(key, one[key]) for key in _MODEL_KINDS if key in one] for one in (table.model or {}, shared))
    is_other_model = bool(ours and theirs and ours != theirs)
    if table.model is not None:
        content["model"] = table.model if is_other_model else shared | table.model
    if table.parameters is not None:
        content["parameters"] = table.parameters if is_other_model else _table(top, "parameters") | table.parameters
    if table.target is not None:
        content["target"] = _merged_target(_table(top, "target"), table.target)
    if table.metrics is not None:
        content["metrics"] = _table(top, "metrics") | table.metrics
    return content | table.model_dump(include={"repeats", "grid"}, exclude_none=True)


def _merged_target(shared: Table, own: Table) -> Table:
    if "minimise" in own or ("minimise" in shared and own):
        return own
    # The keys that read a file mean nothing to a simulated target, nor the other way round.
    if ("parameters" in own and shared.keys() & _OBSERVED) or ("parameters" in shared and own.keys() & _OBSERVED):
        shared = {key: value for key, value in shared.items() if key in _FOR_ANY_TARGET}
    replaced = {key for keys in _ALTERNATIVES if keys & own.keys() for key in keys}
    merged = {key: value for key, value in shared.items() if key not in replaced} | own
    if isinstance(own.get("where"), dict):
        merged["where"] = _table(shared, "where") | own["where"]
    return merged


def _each(
    draft: Draft, content: Table, table: ProblemTable, place: str, memory: dict[Hashable, Any]
) -> Iterator[tuple[list[str], Table]]:
    """For each problem that one table stands for: the parts of its name, and its own keys of [target]."""
    each = {"where": table.each} if isinstance(table.each, str) else table.each or {}
    keys = [field.alias or name for name, field in TargetTable.model_fields.items()]
    axes: list[list[tuple[str, str, Any]]] = []  # For each value: its label, its key and the value.
    for key, given in each.items():
        if key not in keys:
            raise InputError(f"{draft.path}: {place}.each: {unknown('key of [target]', key, keys)}")
        if key != "where":
            axes.append([(_label(key, value, n), key, value) for n, value in enumerate(as_list(given), 1)])
            continue
        if not isinstance(given, dict):
            file = replace(parse(draft.path, content, draft.text, {}), memory=memory)
            given = {str(column): groups_in(file, str(column)) for column in as_list(given)}
        axes += [[(_label(key, x, 0), key, {column: x}) for x in as_list(values)] for column, values in given.items()]
    if not 0 < math.prod(map(len, axes)) <= MAX_PROBLEMS:
        count = math.prod(map(len, axes))
        raise InputError(f"{draft.path}: {place}.each: makes {count:,} problems, and may make 1 to {MAX_PROBLEMS:,}")
    for chosen in itertools.product(*axes):
        target: Table = {}
        for _, key, value in chosen:
            target[key] = target.get(key, {}) | value if key == "where" else value
        yield [label for label, _, _ in chosen], target


def _label(key: str, value: Any, number: int) -> str:
    if isinstance(value, dict):
        return f"{key} {number}"
    if isinstance(value, list):
        return "+".join(map(str, value))
    return f"{key}={value}" if isinstance(value, bool | int | float) and key != "where" else str(value)

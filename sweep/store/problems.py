"""A store's problems: which groups it has, which the latest sweep file asks for, and finding one by its name.

A group holds one box and one target. It is one problem, or one for each value of the model's options that the grid
sweeps. The first group lies at the store's root, and the others in the folders `problem-2`, `problem-3` and so on.
"""

import json
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

from ..errors import InputError, unknown
from ..plan.display import Display
from ..plan.problem_tables import Names as Names
from ..plan.problem_tables import names_in as names_in
from .format.files import Address
from .format.ledger import LEDGER, MANIFESTS, Ledger, ledger_in, read_ledger, read_twin

if TYPE_CHECKING:
    import xarray as xr

CURRENT = (f"{LEDGER}/current.json", f"{LEDGER}/current-copy.json")
MAX_NAMES_SHOWN = 8

# A store's path, or what `sweep.open` or `sweep.run` gave.
StoreLike: TypeAlias = "str | os.PathLike[str] | xr.Dataset | xr.DataTree"


def group_name(number: int) -> str:
    """With a dash, so that no key of the grid can have the same name."""
    return "" if number == 1 else f"problem-{number}"


def group_number(group: str) -> int:
    return int(group.removeprefix("problem-") or 1)


class Store:
    """A store, opened for reading. A group's ledger is read when it is first needed."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.root = read_ledger(path)
        self.path, self.memory = self.root.files.shown, self.root.memory
        self._ledgers = {"": self.root}
        self.memory["groups"] = self._ledgers
        self.current_groups: list[str] = read_twin(self.root.files, CURRENT) or [""]

    def ledger(self, group: str) -> Ledger:
        if group not in self._ledgers:
            self._ledgers[group] = replace(ledger_in(self.root.files.of_group(group)), memory=self.memory)
        return self._ledgers[group]

    @cached_property
    def groups(self) -> list[str]:
        """Oldest first. A folder whose making was cut short before it had a manifest is no group."""
        names = [name for name in self.root.files.names() if re.fullmatch(r"problem-[1-9]\d*", name)]
        made = [
            name for name in names if any(self.root.files.of_group(name).read(key) is not None for key in MANIFESTS)
        ]
        return ["", *sorted(made, key=group_number)]

    def note_written(self, ledgers: Sequence[Ledger], current: Sequence[Ledger]) -> None:
        """Take in the groups that the driver is writing to, so that their ledgers are not read again."""
        self._ledgers.update((one.files.group, one) for one in ledgers)
        self.root, self.current_groups = self._ledgers[""], [one.files.group for one in current]
        self.groups = sorted({*self.groups, *(one.files.group for one in ledgers)}, key=group_number)

    @property
    def all(self) -> list[Ledger]:
        return list(map(self.ledger, self.groups))

    @property
    def current(self) -> list[Ledger]:
        """The groups of the latest sweep file, in its order."""
        return list(map(self.ledger, self.current_groups))

    @property
    def earlier(self) -> dict[str, Ledger]:
        """The other groups, by names such as `fast@1`, which count a problem's versions from the oldest."""
        versions, named = dict[str, int](), {}
        for ledger in self.all:
            number = versions[ledger.problem] = versions.get(ledger.problem, 0) + 1
            if ledger.files.group not in self.current_groups and not ledger.is_dropped:
                named[f"{ledger.problem}@{number}"] = ledger
        return named

    def select(self, problem: Names) -> list[Ledger]:
        """The problems with these names, or with no name the groups of the latest sweep file."""
        if not (names := with_dates(names_in(problem), self.current if problem else [])):
            return self.current
        named = _by_name({ledger.problem: ledger for ledger in self.current})
        if set(names) - set(named):
            # A problem that the file no longer has is also found without its number, as its last version.
            earlier = self.earlier
            named = _by_name({**{one.problem: one for one in earlier.values()}, **earlier}) | named
        return _named(self.path, named, names)


def with_dates(names: list[str], ledgers: Sequence[Ledger]) -> list[str]:
    """Put the names of all of a place's forecasts where a backtest's place is named."""
    of_place = defaultdict(list)
    for ledger in ledgers:
        if origin := ledger.manifest.origin:
            of_place[origin.place].append(ledger.problem)
    return [one for name in names for one in of_place.get(name, [name])]


def _named(store: Address, named: dict[str, Ledger], names: list[str]) -> list[Ledger]:
    for name in names:
        if name not in named:
            raise InputError(f"{store}: {unknown('problem', name, named)}")
    return [named[name] for name in names]


def _by_name(groups: dict[str, Ledger]) -> dict[str, Ledger]:
    named = dict(groups)
    for name, ledger in groups.items():
        for view in variants(ledger):
            named[view.problem if name == ledger.problem else f"{name}, {view.variant}"] = view
    return named


def variants(ledger: Ledger, only_planned: bool = False) -> list[Ledger]:
    """A group's problems: a view for each choice of the model's options, or the group itself if it has only one."""
    runs = ledger.manifest.runs
    settings = {id(run.setting): run.setting for run in runs}
    key_of = {identity: setting.model_key for identity, setting in settings.items()}
    examples = {key_of[identity]: setting for identity, setting in settings.items()}
    if len(examples) == 1 or ledger.variant:
        return [ledger]
    options = dict.fromkeys(name for one in examples.values() for name in one.model_options)
    swept = [name for name in options if len({repr(one.model_options.get(name)) for one in examples.values()}) > 1]
    views = []
    for key in dict.fromkeys(key_of[id(runs[row].setting)] for row in ledger.rows(only_planned)):
        values = {name: examples[key].values.get(name) for name in swept}
        label = ", ".join(f"{name}={x if isinstance(x, str) else json.dumps(x)}" for name, x in values.items())
        own = (row for row, run in enumerate(runs) if key_of[id(run.setting)] == key)
        views.append(replace(ledger.keeping(own), variant=label))
    return views


def problems_in(ledgers: Sequence[Ledger], only_planned: bool = True) -> list[Ledger]:
    return [view for ledger in ledgers for view in variants(ledger, only_planned)]


def find_problems(ledgers: Sequence[Ledger], problem: Names) -> list[Ledger]:
    """Give those of some groups' problems that are named, or the groups themselves if none is."""
    if not (names := with_dates(names_in(problem), ledgers)):
        return list(ledgers)
    return _named(ledgers[0].files.shown, _by_name({ledger.problem: ledger for ledger in ledgers}), names)


def choose_one(ledgers: Sequence[Ledger]) -> InputError:
    origins = [one.manifest.origin for one in ledgers if one.manifest.origin]
    if len({one.model for one in origins}) == 1:
        names = list(dict.fromkeys(repr(one.place) for one in origins))
    else:
        names = [repr(one.problem) for one in (ledgers[::-1] if origins else ledgers)]
    listed = ", ".join(names if len(names) <= MAX_NAMES_SHOWN else [*names[:MAX_NAMES_SHOWN], "..."])
    remedy = f"name one with --problem, or problem= in Python: {listed}"
    return InputError(f"{ledgers[0].files.shown}: it has {len(names):,} problems; {remedy}")


def with_shared_names(ledgers: Sequence[Ledger], first: Sequence[dict[str, dict[str, str]]] = ()) -> list[Ledger]:
    """Give some groups one table of names for display, joined from any that come `first` and their own."""
    display = Display.joined([Display(**names) for names in (*first, *(one.manifest.names for one in ledgers))])
    manifests = [one.manifest for one in ledgers]
    display = display.for_problems(one.family or one.problem or one.name for one in manifests)
    names = {kind: table for kind, table in asdict(display).items() if table}
    return [
        one if one.manifest.names == names else replace(one, manifest=replace(one.manifest, names=names))
        for one in ledgers
    ]


def contests_in(problems: Sequence[Ledger]) -> list[list[Ledger]]:
    """Put together the problems that are judged as one: those that one `truths` has made. Any other stands alone."""
    contests: dict[object, list[Ledger]] = {}
    for place, one in enumerate(problems):
        contests.setdefault((one.manifest.family, one.variant) if one.manifest.family else place, []).append(one)
    return list(contests.values())

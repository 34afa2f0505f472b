"""The names under which a comparison shows methods, settings and problems. They never change a run or its id."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..errors import unknown
from ..sweepfile.live_code import LIVE

Pair = tuple[str, str]  # A key, and its value as it is shown.


def show(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)


def _pairs_in(setting: str) -> list[Pair]:
    """Read text such as `step = 0.1, kind = wide`, whose values may also be written as in TOML."""
    pairs = []
    for part in re.split(r",\s*(?=\w+\s*=)", setting):
        key, _, value = map(str.strip, part.partition("="))
        try:
            pairs.append((key, show(tomllib.loads(f"value = {value}")["value"])))
        except (tomllib.TOMLDecodeError, TypeError):
            pairs.append((key, value))
    return pairs


@dataclass(frozen=True)
class Display:
    """The tables of a sweep file's [names]. A key of `settings` is one or more `key = value`, or only a key."""

    methods: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)

    def method(self, name: str) -> str:
        return self.methods.get(name, name)

    def problem(self, name: str, variant: str = "") -> str:
        """`variant` has the values of the model's options, if the grid sweeps any."""
        return ", ".join(filter(None, [self.problems.get(name, name), variant]))

    def key(self, key: str) -> str:
        return self.settings.get(key, key)

    def value(self, key: str, value: object) -> str:
        return next((name for pairs, name in self._named if pairs == {(key, show(value))}), show(value))

    def setting(self, values: Mapping[str, object], keys: Iterable[str]) -> str:
        """Describe a setting by some of its keys, with a name in place of the values that have one."""
        left, names = [(key, show(values.get(key))) for key in keys], []
        whole = {(key, show(value)) for key, value in values.items()}
        for pairs, name in self._named:
            if pairs <= whole and pairs & set(left):
                left = [pair for pair in left if pair not in pairs]
                names.append(name)
        return ", ".join([*names, *(f"{self.key(key)} = {value}" for key, value in left)])

    @cached_property
    def _named(self) -> list[tuple[set[Pair], str]]:
        """The named settings, with those of more keys first."""
        named = [(set(_pairs_in(text)), name) for text, name in self.settings.items() if "=" in text]
        return sorted(named, key=lambda one: -len(one[0]))

    def for_methods(self, methods: Iterable[str]) -> "Display":
        """Give the names for just these methods. Any that would look alike get their own names as well."""
        names = {one: self.methods.get(one, one.removeprefix(LIVE)) for one in methods}
        return replace(self, methods=_told_apart(names))

    def for_problems(self, problems: Iterable[str]) -> "Display":
        """Do as `for_methods`, for problems."""
        return replace(self, problems=_told_apart({one: self.problem(one) for one in (*self.problems, *problems)}))

    @classmethod
    def joined(cls, displays: Sequence["Display"]) -> "Display":
        """Join several files' names. The first that names a thing wins."""
        tables = ([getattr(one, kind) for one in displays[::-1]] for kind in ("methods", "settings", "problems"))
        return cls(*({key: name for table in own for key, name in table.items()} for own in tables))

    def unused(
        self, methods: Iterable[str], settings: Iterable[Mapping[str, object]], problems: Iterable[str]
    ) -> Iterator[str]:
        """Say of each name that is for nothing here what it may have been meant for."""
        pairs = {(key, show(value)) for values in settings for key, value in values.items()}
        known = {"method": set(methods), "problem": set(problems)}
        known["setting"] = {text for key, value in pairs for text in (key, f"{key} = {value}")}
        parts = [f"{k} = {v}" if v else k for text in self.settings for k, v in _pairs_in(text)]
        for kind, given in (("method", self.methods), ("setting", parts), ("problem", self.problems)):
            yield from (
                f"names.{kind}s: {unknown(kind, x, sorted(known[kind]))}" for x in given if x not in known[kind]
            )


def _told_apart(names: dict[str, str]) -> dict[str, str]:
    counts = Counter(names.values())
    return {own: name if counts[name] == 1 else f"{name} ({own})" for own, name in names.items() if name != own}

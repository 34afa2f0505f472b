"""Pairing the names of observed series, and of weights, with a model's outputs."""

import re
from collections.abc import Mapping, Sequence

from ...errors import InputError, unknown
from ...sweepfile.schema import SweepFile
from ..advice import setting
from ..observed.series import Series
from ..tables.table import group_key, plain

_ADD_UP = "If the columns are parts of one value, and none includes another, add them up with"


def _split(name: str) -> tuple[str, str | None]:
    """The two parts of a name such as `cases[0-4]`."""
    match = re.fullmatch(r"(.*?)\[(.*)\]", name)
    return (plain(match[1]), group_key(match[2])) if match else (plain(name), None)


def _named(name: str, outputs: Sequence[str]) -> int | None:
    same = [i for i, output in enumerate(outputs) if output == name]
    return next(iter(same or [i for i, output in enumerate(outputs) if _split(output) == _split(name)]), None)


def _as_family(groups: list[str], stem: str | None, outputs: Sequence[str]) -> tuple[list[int], bool] | None:
    """The outputs for the groups of one quantity, and whether they had to be taken in order."""
    families: dict[str | None, dict[str, int]] = {}
    for i, output in enumerate(outputs):
        own_stem, group = _split(output)
        families.setdefault(None if group is None else own_stem, {})[group or group_key(output)] = i
    candidates = [families[stem]] if stem is not None and stem in families else list(families.values())
    by_name = [[family[group] for group in groups] for family in candidates if set(groups) <= set(family)]
    in_order = [list(one.values()) for one in candidates if list(one) == list(map(str, range(len(groups))))]
    found = by_name or in_order
    return (found[0], not by_name) if len(found) == 1 else None


def outputs_of(
    file: SweepFile, observed: Mapping[str, Series], outputs: Sequence[str]
) -> tuple[dict[str, int], list[str]]:
    """Each series' place among the outputs, and notes on what was assumed."""
    if len(observed) == len(outputs) == 1:
        return dict.fromkeys(observed, 0), []
    places, notes = {name: _named(name, outputs) for name in observed}, []
    families: dict[str | None, list[str]] = {}
    for name, series in observed.items():
        if series.group is not None or (places[name] is None and series.kind != "value"):
            families.setdefault(None if series.group is None else _split(name)[0], []).append(name)
    for stem, names in families.items():
        groups = [group_key(observed[name].group or name) for name in names]
        if found := _as_family(groups, stem, outputs):
            places |= dict(zip(names, found[0], strict=True))
            if found[1]:
                pairs = ", ".join(f"{name} with {outputs[i]}" for name, i in zip(names, found[0], strict=True))
                notes.append(f"The groups are paired with the model's outputs in order: {pairs}.")
    for name in (name for name, at in places.items() if at is None):
        raise _unpaired(file, name, observed, outputs)
    if len(set(places.values())) < len(places):
        raise file.error("target", f"two of the series {', '.join(places)} are for the same output of the model")
    return {name: at for name, at in places.items() if at is not None}, notes


def _unpaired(file: SweepFile, name: str, observed: Mapping[str, Series], outputs: Sequence[str]) -> InputError:
    table, series = file.content.target, observed[name]
    if series.group is not None:
        cause = f"the model has no output for the group {series.group!r}, only {', '.join(outputs)}"
        remedy = f"list the groups to keep with where = {{ {series.source.by} = [...] }}"
        return file.error("target.by", f'{cause}; {remedy}. For replicates, set repeated = "each" in place of by')
    if None in table.sources() and series.kind != "value":
        if series.source.sum:
            cause = f"needs one of the model's outputs, {', '.join(outputs)}; move it to [target.outputs.{outputs[0]}]"
            return file.error("target.sum", cause)
        if len(observed) == 1 or series.source.count:
            return file.error("target.column", f"is required, to name one of the model's outputs: {', '.join(outputs)}")
        cause = f"is required; {table.file or 'the data'} has {', '.join(observed)}"
        if len({re.sub(r"\d+", "", name) for name in observed}) == 1:
            cause += f". {_ADD_UP} {setting('sum', list(observed))}"
        return file.error("target.column", cause)
    if len(outputs) == 1:
        parts = setting("sum", [one.source.column or name for name, one in observed.items()])
        return file.error(
            "target.columns", f"names {len(observed)} series, and the model gives one. {_ADD_UP} {parts} instead"
        )
    hint = 'To pair different names, write columns = { output = "column" }'
    return file.error("target", f"{unknown('model output', name, outputs)} {hint}")


def weights_of(file: SweepFile, outputs: Sequence[str]) -> list[float]:
    """The weight of each output. That of `cases` goes for all of `cases[...]`, unless they have their own."""
    given, weights = file.content.target.weights, [1.0] * len(outputs)
    if len(given) == len(outputs) == 1:
        return list(given.values())
    for name in sorted(given, key=lambda name: _named(name, outputs) is not None):
        own = _named(name, outputs)
        places = [own] if own is not None else [i for i, one in enumerate(outputs) if _split(one)[0] == plain(name)]
        if not places:
            raise file.error("target.weights", unknown("model output", name, outputs))
        for place in places:
            weights[place] = given[name]
    return weights

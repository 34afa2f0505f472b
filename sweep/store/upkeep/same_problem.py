"""Which groups of several stores are for one problem. Only the stores are compared, so no code is run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...base.streams import digest
from ...errors import InputError
from ..format.ledger import Ledger
from ..problems import Store


@dataclass(frozen=True, eq=False)
class Part:
    """One store's group for a problem."""

    store: Store
    ledger: Ledger

    @property
    def is_current(self) -> bool:
        return self.ledger.files.group in self.store.current_groups


def parts_by_problem(stores: Sequence[Store]) -> list[list[Part]]:
    """Put together the groups of each problem, and refuse problems that share a name and differ."""
    problems, by_data = list[list[Part]](), defaultdict[str, list[list[Part]]](list)
    for part in (Part(store, one) for store in stores for one in store.all if one.records or not one.is_dropped):
        alike = by_data[part.ledger.manifest.posed_target.identity]
        fitting = [parts for parts in alike if all(_can_join(part, other) for other in parts)]
        if fitting:
            fitting[0].append(part)
        else:
            problems.append([part])
            alike.append(problems[-1])
    _refuse_namesakes(problems)
    return problems


def _refuse_namesakes(problems: list[list[Part]]) -> None:
    """A store's earlier versions of a problem have its name too, so only the latest ones count."""
    first_of: dict[str, tuple[int, Part]] = {}
    for number, part in ((i, one) for i, parts in enumerate(problems) for one in parts if one.is_current):
        first_number, first = first_of.setdefault(part.ledger.problem, (number, part))
        if first_number != number:
            how = _difference(first.ledger, part.ledger)
            cause = f"they differ in {how}" if how else "one of them matches another of the stores' problems"
            raise InputError(
                f"the problem {part.ledger.problem!r} is not the same in {first.store.path} and {part.store.path}: "
                f"{cause}. To keep both, rename one in its sweep file, and run that again."
            )


def _can_join(part: Part, other: Part) -> bool:
    # Two places may well have the same data, so problems that were given different names stay apart.
    names = {one.ledger.manifest.problem for one in (part, other)} - {""}
    return part.store is not other.store and len(names) < 2 and not _difference(part.ledger, other.ledger)


def _difference(first: Ledger, second: Ledger) -> str | None:
    """Say in what two groups' problems differ, if they do."""
    a, b = first.manifest, second.manifest
    ours, theirs = a.posed_target, b.posed_target
    options = sorted((a.model_options.keys() | b.model_options.keys()) - {*a.keys, *b.keys})
    versions = [{digest(one.model_files), *one.same_models} for one in (a, b)]
    differs = {
        "the model": a.model != b.model,
        "the model's options": any(a.model_options.get(key) != b.model_options.get(key) for key in options),
        "the box": (list(a.ranges.items()), a.fixed) != (list(b.ranges.items()), b.fixed),
        "the constraint": a.constraint != b.constraint,
        "the data, or how it is compared": ours.identity != theirs.identity,
        "the times": ours.time_axis.tolist() != theirs.time_axis.tolist() or ours.dates != theirs.dates,
        "the data that is held out": bool(ours.held_out and theirs.held_out and ours.held_out != theirs.held_out),
        "the truth that the data was made with": bool(a.truth and b.truth and a.truth != b.truth),
        "the model's files. If it is one model, give both sweeps the same files and run each, which checks that": (
            not versions[0] & versions[1] and first.holds_simulations and second.holds_simulations
        ),
    }
    return next((what for what, is_so in differs.items() if is_so), None)

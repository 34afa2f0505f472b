"""The runs of a method that has been edited: replacing them when asked to, and never going on with them."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from ...errors import InputError, plural
from ...plan.method_names import methods_named
from ...plan.runs import Run
from ...store.mixtures import is_outdated
from ...store.problems import Names, Store, find_problems
from ...store.upkeep.removal import Remover
from ...store.writer import Writer
from .reconcile import Placement


class Redoing:
    """The runs that `--redo` replaces: those of some methods that the sweep file asks for, or that its race may."""

    def __init__(
        self, placements: Sequence[Placement], methods: Sequence[str], problem: Names, only: Sequence[str]
    ) -> None:
        self._placements, self._problem, self._only = placements, problem, tuple(only) or ("",)
        with placements[0].plan.file.at("--redo"):
            wanted = methods_named(methods, (name for one in placements for name in one.plan.methods))
        self._rows = {(one.ledger.files.group, run.id) for one, run in self._asked() if run.setting.method in wanted}

    def _asked(self) -> Iterator[tuple[Placement, Run]]:
        placement_of = {one.ledger.files.group: one for one in self._placements}
        for view in find_problems([one.ledger for one in self._placements], self._problem):
            manifest = view.manifest
            runs = (manifest.runs[row] for row in manifest.eligible or manifest.planned if view.keeps(row))
            yield from ((placement_of[view.files.group], run) for run in runs if run.id.startswith(self._only))

    @property
    def places(self) -> set[int]:
        """The places of the plans that have runs to redo."""
        groups = {group for group, _ in self._rows}
        return {i for i, one in enumerate(self._placements) if one.ledger.files.group in groups}

    def refuse_outdated(self, would_go_on: Callable[[Placement, Run], bool]) -> None:
        """Refuse the sweep if it would add to a run that other code began."""
        counts = Counter(
            run.setting.method
            for one, run in self._asked()
            if (one.ledger.files.group, run.id) not in self._rows
            and is_outdated(one.ledger, run)
            and would_go_on(one, run)
        )
        if counts:
            flags = shlex.join(word for name in counts for word in ("--redo", name))
            raise InputError(
                f"{self._placements[0].plan.file.path}: the code of {' and '.join(counts)} has changed, so "
                f"{plural(counts.total(), 'stored run')} cannot go on. Start afresh with {flags} (in Python, redo=), "
                "or undo the edit. The store is untouched."
            )

    def remove_runs(self, store: Store | None, writers: Sequence[Writer]) -> None:
        if store and self._rows:
            Remover(store, writers).remove(self._rows)

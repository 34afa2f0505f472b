"""All of one problem's simulations as plain arrays, whichever runs made or inherited them."""

from dataclasses import dataclass, fields

import numpy as np

from ..base.terminal import size
from ..contracts import Floats, Ints
from ..errors import NO_TARGET, InputError
from ..store.format.ledger import Ledger
from ..store.problems import choose_one, variants
from ..store.simulations import Places
from ..sweepfile.schema import Goal

ENOUGH_SIMULATIONS = 50_000  # Once so many are pooled, no further run is read.
MAX_BYTES = 2 * 10**9


@dataclass(frozen=True)
class Pool:
    """Simulations in the order that they were made, the inherited ones first. Each (parameters, seed) pair is one.

    Attributes
    ----------
    places
        Where each is stored.
    points, parameters : (n, dimensions)
        Where the model was run: as quantiles of the priors, and in its own units.
    seeds, discrepancies : (n,)
        A simulation that failed has an infinite discrepancy.
    trajectories : (n, time, output)
        As the model gave them, on the axis of `manifest.target`, which may go on past the data. Steps that a
        simulation did not reach are NaN.
    inherited, from_priors : (n,) of bool
        Which of them an earlier problem paid for, and which the latest sweep file's methods drew from the priors.
    """

    places: Places
    points: Floats
    parameters: Floats
    seeds: Ints
    discrepancies: Floats
    trajectories: Floats
    inherited: np.ndarray
    from_priors: np.ndarray

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, which: slice | np.ndarray) -> "Pool":
        return Pool(*(getattr(self, one.name)[which] for one in fields(self)))

    @property
    def worked(self) -> np.ndarray:
        """Which of them did not fail."""
        return np.asarray(np.isfinite(self.discrepancies))


def one_problem(ledger: Ledger) -> Ledger:
    """Narrow a group to the one choice of the model's options that its sweep file asks for, or ask which is meant."""
    if ledger.manifest.goal is not Goal.MATCH:
        raise InputError(f"{ledger.files.shown}: {NO_TARGET}")
    views = variants(ledger, only_planned=True) or variants(ledger)
    if len(views) > 1:
        raise choose_one(views)
    return views[0] if views else ledger


def stored_count(ledger: Ledger) -> int:
    """Count the simulations that a problem has, including those that two runs share."""
    return sum(ledger.visible(ledger.manifest.runs[row]) for row in ledger.shown_rows() + ledger.inherited_rows())


def design_rows(ledger: Ledger) -> list[int]:
    """Give the rows of the finished runs that are samples of the priors. A search's points follow its results."""
    manifest = ledger.manifest
    runs = {row: manifest.runs[row] for row in ledger.shown_rows(only_planned=True)}
    return [row for row, run in runs.items() if ledger.visible(run) and not manifest.traits(run.setting.method).steers]


def pooled_rows(ledger: Ledger) -> list[int]:
    """Give the rows that a problem's answers rest on. If there are very many, the latest sweep file's come first."""
    inherited, counts = ledger.inherited_rows(), dict[int, int]()
    for row in ledger.shown_rows(only_planned=True) + inherited + ledger.shown_rows():
        if sum(counts.values()) >= ENOUGH_SIMULATIONS:
            break
        counts[row] = ledger.visible(ledger.manifest.runs[row])
    return sorted(counts, key=lambda row: (row not in inherited, row))


def pool_of(ledger: Ledger, rows: list[int] | None = None) -> Pool:
    """Read the simulations of some of a problem's rows, by default its `pooled_rows`."""
    places = Places.of_rows(ledger, pooled_rows(ledger) if rows is None else rows)
    if not len(places):
        raise InputError(f"{ledger.files.shown}: it has no simulations yet")
    if (needed := 8 * len(places) * ledger.manifest.target.values.size) > MAX_BYTES:
        cause = f"its {len(places):,} trajectories take {size(needed)}, above the limit of {size(MAX_BYTES)}"
        raise InputError(f"{ledger.files.shown}: {cause}")
    parameters, seeds = places.read(ledger, "parameters"), places.read(ledger, "seed")
    _, first, pair = np.unique(np.column_stack([seeds, parameters]), axis=0, return_index=True, return_inverse=True)
    of_design = np.isin(np.arange(len(first)), pair[np.isin(places.rows, design_rows(ledger))])[first.argsort()]
    first = np.sort(first)
    places = places[first]
    return Pool(
        places,
        places.read(ledger, "unit_parameters"),
        parameters[first],
        seeds[first],
        places.read(ledger, "discrepancy"),
        places.read(ledger, "trajectory"),
        np.isin(places.rows, ledger.inherited_rows()),
        of_design,
    )

"""All of one problem's simulations as plain arrays, whichever runs made or inherited them."""

from dataclasses import dataclass, fields

import numpy as np

from ..base.terminal import size
from ..contracts import Floats, Ints
from ..errors import NO_TARGET, InputError
from ..store.ledger import Ledger
from ..store.problems import choose_one, variants
from ..store.simulations import Places
from ..sweepfile.schema import Goal

ENOUGH_SIMULATIONS = 50_000  # Once so many are pooled, no further run is read.
MAX_BYTES = 2 * 10**9


@dataclass(frozen=True)
class PooledSimulations:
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
        On the axis of `manifest.target`, which may go on past the data. An output that was observed as totals has
        running totals here. Steps that a simulation did not reach are NaN.
    inherited : (n,) of bool
        Which of them an earlier problem paid for.
    """

    places: Places
    points: Floats
    parameters: Floats
    seeds: Ints
    discrepancies: Floats
    trajectories: Floats
    inherited: np.ndarray

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, which: slice | np.ndarray) -> "PooledSimulations":
        return PooledSimulations(*(getattr(self, one.name)[which] for one in fields(self)))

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


def pool_of(ledger: Ledger) -> PooledSimulations:
    """Read the simulations of one problem. If there are very many, those of the latest sweep file come first."""
    manifest, inherited = ledger.manifest, ledger.inherited_rows()
    counts: dict[int, int] = {}
    for row in ledger.shown_rows(only_planned=True) + inherited + ledger.shown_rows():
        if sum(counts.values()) >= ENOUGH_SIMULATIONS:
            break
        counts[row] = ledger.visible(manifest.runs[row])
    if not (total := sum(counts.values())):
        raise InputError(f"{ledger.files.shown}: it has no simulations yet")
    if (needed := 8 * total * manifest.target.values.size) > MAX_BYTES:
        cause = f"its {total:,} trajectories take {size(needed)}, above the limit of {size(MAX_BYTES)}"
        raise InputError(f"{ledger.files.shown}: {cause}")
    rows = sorted(counts, key=lambda row: (row not in inherited, row))
    places = Places(
        np.repeat(rows, [counts[row] for row in rows]), np.concatenate([np.arange(counts[row]) for row in rows])
    )
    parameters, seeds = places.read(ledger, "parameters"), places.read(ledger, "seed")
    first = np.sort(np.unique(np.column_stack([seeds, parameters]), axis=0, return_index=True)[1])
    places = places[first]
    return PooledSimulations(
        places,
        places.read(ledger, "unit_parameters"),
        parameters[first],
        seeds[first],
        places.read(ledger, "discrepancy"),
        manifest.target.as_observed(np.atleast_3d(places.read(ledger, "trajectory"))),
        np.isin(places.rows, inherited),
    )

"""What a single search found out: how well the model fits, with which parameters, and what comes next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ..contracts import Floats
from ..errors import SweepError
from ..plan.planner import Plan
from ..store.ledger import Ledger
from ..store.simulations import Places, chosen_rows, closest
from ..sweepfile.reading import Source
from .box_checks import FEWEST_POINTS, Edge, pressed_edges, seems_idle
from .constraint import plan_for
from .forecasting import forecast_for_page
from .intervals import CHAINS, DRAWS
from .pooling import pool_of, stored_count
from .posterior import Posterior, learn_posterior
from .searches import has_a_match, is_fit, seeks_posterior

MATCHES, PREDICTED = 20, 400
MOST_EXAMINED, ENOUGH_SEEDS = 3000, 60  # For the edges.
CLOSE, ROUGH = 0.2, 0.5  # Of the closest simulation's miss, as a share of the data's size.
# Past these sizes a posterior takes more than a few seconds, so it is learnt only if the method was run for it.
QUICK_VALUES, QUICK_OBSERVATIONS = 2 * 10**7, 1500
# With more problems than this, only those that were run for a posterior get one, and none gets a forecast.
MAX_IN_FULL = 12

Found = TypeVar("Found")


@dataclass(frozen=True)
class Matches:
    """The closest simulations, best first.

    `parameters` is (n, dimensions), `seeds` and `discrepancies` are (n,), and `trajectories` is (n, time, output), as
    the target sees them.
    """

    parameters: Floats
    seeds: np.ndarray
    discrepancies: Floats
    trajectories: Floats


@dataclass(frozen=True)
class Learnt:
    """A posterior with its draws.

    `points` and `parameters` (chains, draws, dimensions) are the same draws, in the unit cube and in the model's own
    units. `band` (3, time, output) has the 5%, 50% and 95% quantiles of new observations, and NaN where the target has.
    """

    posterior: Posterior
    points: Floats
    parameters: Floats
    band: Floats

    @property
    def diagnostics(self) -> Any:
        return self.posterior.inference.diagnostics

    @property
    def is_trusted(self) -> bool:
        return self.posterior.is_trusted

    @property
    def flat_points(self) -> Floats:
        return self.points.reshape(-1, self.points.shape[-1])

    @property
    def flat_parameters(self) -> Floats:
        return self.parameters.reshape(-1, self.parameters.shape[-1])


@dataclass(frozen=True)
class OutputMiss:
    """How far one output is from its data. Every figure is a root mean square over the observations.

    Attributes
    ----------
    size, variation
        Of the data, about zero and about their own mean.
    miss
        The data's distance from the closest simulation.
    mean_miss, noise
        The distances from the model's mean curve: of the data, and of a typical simulation with any observation noise.
        Both are NaN if there is no posterior.
    """

    name: str
    column: int
    observations: int
    size: float
    variation: float
    miss: float
    mean_miss: float
    noise: float

    @property
    def share(self) -> float:
        """The miss as a share of the data's size. It is infinite if the data are all zero, and the match is not."""
        return self.miss / self.size if self.size else np.inf if self.miss else 0.0


class Fit:
    """The answers of one problem, each worked out when it is first asked for.

    A part that cannot be had is None, and `failures` then says why. So the closest matches are always shown.

    Parameters
    ----------
    ledger
        A problem with at least one simulation that worked.
    file
        The sweep file. With it the posterior keeps to the constraint, and a quick model may be run on for the forecast.
    in_brief
        Whether to leave out the posterior, unless the method was run for it.
    """

    def __init__(self, ledger: Ledger, file: Source | None = None, in_brief: bool = False) -> None:
        self.ledger, self.file, self._in_brief = ledger, file, in_brief
        self.target, self.box = ledger.manifest.posed_target, ledger.manifest.ranges
        self.failures: dict[str, str] = {}

    def _attempt(self, part: str, work: Callable[[], Found]) -> Found | None:
        try:
            with threadpool_limits(1):
                return work()
        except SweepError as error:
            self.failures[part] = str(error).removeprefix(f"{self.ledger.files.shown}: ")
        except Exception as error:  # The simulations are paid for, so no fault in an analysis may hide their matches.
            self.failures[part] = f"its computation failed with {type(error).__name__}: {error}"
        return None

    @cached_property
    def matches(self) -> Matches:
        ledger = self.ledger
        places = closest(ledger, chosen_rows(ledger), MATCHES)
        parameters, seeds, scores = (places.read(ledger, name) for name in ("parameters", "seed", "discrepancy"))
        seen = ledger.manifest.target.as_observed(np.atleast_3d(places.read(ledger, "trajectory")))
        return Matches(parameters, seeds, scores, seen[:, : len(self.target.values)])

    @cached_property
    def _plan(self) -> Plan | None:
        return None if self.file is None else plan_for(self.ledger, self.file)

    @cached_property
    def learnt(self) -> Learnt | None:
        """The posterior. Its draws are those that `sweep.calibrate` gives by default, from the same simulations."""
        values = stored_count(self.ledger) * self.ledger.manifest.target.values.size
        is_slow = self._in_brief or values > QUICK_VALUES or self.target.observed.sum() > QUICK_OBSERVATIONS
        if is_slow and not seeks_posterior(self.ledger):
            self.failures["posterior"] = "it would take a while, so it is left to `sweep calibrate`"
            return None
        return self._attempt("posterior", self._learn)

    def _learn(self) -> Learnt:
        posterior = learn_posterior(self.ledger, pool_of(self.ledger), 1, self._plan)
        points = posterior.sample(CHAINS, DRAWS)
        predicted = posterior.predict(points.reshape(-1, len(self.box))[:: CHAINS * DRAWS // PREDICTED])
        band = np.quantile(predicted, [0.05, 0.5, 0.95], axis=0)
        return Learnt(posterior, points, posterior.parameters_at(points), band)

    @cached_property
    def forecast(self) -> xr.Dataset | None:
        if not (learnt := self.learnt):
            return None
        return self._attempt("forecast", lambda: forecast_for_page(self.ledger, learnt.posterior, self.file))

    @cached_property
    def misses(self) -> list[OutputMiss]:
        """One for each output that has data."""
        misses, checked = [], self.learnt.diagnostics.outputs if self.learnt else {}
        for column in np.flatnonzero(self.target.observed.any(axis=0)).tolist():
            name, seen = self.target.outputs[column], self.target.observed[:, column]
            data, best = self.target.values[seen, column], self.matches.trajectories[0, seen, column]
            sizes = map(_root_mean_square, (data, data - data.mean(), best - data))
            noise = (checked[name].misfit, checked[name].noise) if name in checked else (np.nan, np.nan)
            misses.append(OutputMiss(name, column, len(data), *sizes, *noise))
        return misses

    @property
    def worst(self) -> OutputMiss:
        """The output whose miss is the largest share of its data."""
        return max(self.misses, key=lambda one: one.share)

    @cached_property
    def edges(self) -> list[Edge]:
        """The edges of the box that the fit presses on."""
        learnt = self.learnt
        of_posterior = pressed_edges(self.box, learnt.flat_parameters) if learnt else []
        # A search may gather its matches anywhere along a parameter that does not matter. A sound posterior does not.
        if learnt and learnt.is_trusted and learnt.diagnostics.reaches_data:
            return of_posterior
        edges = {*self._edges_of_matches(), *of_posterior}
        return sorted(edges, key=lambda edge: (list(self.box).index(edge.parameter), edge.end))

    def _edges_of_matches(self) -> set[Edge]:
        ledger, names = self.ledger, list(self.box)
        places = closest(ledger, chosen_rows(ledger), MOST_EXAMINED)
        parameters, few = places.read(ledger, "parameters"), min(MATCHES, max(FEWEST_POINTS, len(places.rows) // 20))
        # The closest may all be near copies of one lucky seed, so the best of each seed are looked at too.
        firsts = np.sort(np.unique(places.read(ledger, "seed"), return_index=True)[1])
        clouds, is_far_off = (parameters[:few], parameters[firsts[:few]]), self.worst.share > ROUGH
        edges = {edge for cloud in clouds for edge in pressed_edges(self.box, cloud, is_far_off)}
        tested = places[firsts] if len(firsts) >= ENOUGH_SEEDS else places
        points, scores = tested.read(ledger, "unit_parameters"), tested.read(ledger, "discrepancy")
        return {edge for edge in edges if not seems_idle(points, scores, names.index(edge.parameter))}

    @cached_property
    def history(self) -> tuple[Floats, Floats]:
        """The discrepancies of the simulations that the search had beforehand, and of its own in their order."""
        ledger = self.ledger

        def read(rows: list[int]) -> Floats:
            return Places.of_rows(ledger, rows).read(ledger, "discrepancy")

        starts = {run.start for run in ledger.planned}
        inherited = [row for row in ledger.inherited_rows() if ledger.manifest.runs[row].id in starts]
        return read(inherited), read(ledger.shown_rows(only_planned=True))

    @cached_property
    def halfway(self) -> Floats | None:
        """Draws (n, dimensions), in the unit cube, of the posterior without the later half of the new simulations."""
        if not (learnt := self.learnt):
            return None
        pool, ledger = learnt.posterior.simulations, self.ledger
        budgets = {row: ledger.visible(ledger.manifest.runs[row]) for row in ledger.shown_rows(only_planned=True)}
        halves = np.array([budgets.get(row, np.inf) / 2 for row in pool.places.rows.tolist()])
        earlier = pool[pool.places.evaluations < halves]
        return self._attempt("halfway", lambda: learn_posterior(ledger, earlier, 1, self._plan).sample(1, 2000)[0])


def fits_of(problems: Sequence[Ledger], file: Source | None = None, only_planned: bool = True) -> list[Fit]:
    """Give the fit of each problem that has a match, or none at all if any problem has runs to compare."""
    if not all(is_fit(one, only_planned) for one in problems):
        return []
    return [Fit(one, file, in_brief=len(problems) > MAX_IN_FULL) for one in problems if has_a_match(one)]


def _root_mean_square(values: Floats) -> float:
    largest = float(np.abs(values).max())  # Dividing by it keeps the squares of a model that blew up finite.
    return largest and largest * float(np.sqrt(((values / largest) ** 2).mean()))

"""What a single search found out: how well the model fits, with which parameters, and what comes next."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..base.posterior import FitCheck
from ..contracts import Floats
from ..errors import SweepError
from ..inference.bands import conditioned_band
from ..inference.draws import Draws, PosteriorQuestion
from ..inference.past import Past, PastQuestion
from ..inference.questions import Subject
from ..inference.searches import has_a_match, is_fit
from ..store.problems import contests_in
from ..store.simulations import Places, chosen_rows, closest
from .asking import HALFWAY, forecast_question, halfway_of, wants_past, wants_posterior
from .box_checks import FEWEST_POINTS, Edge, pressed_edges, seems_idle

if TYPE_CHECKING:
    import xarray as xr

MATCHES, SHORTLIST = 20, 3000
MOST_EXAMINED, ENOUGH_SEEDS = 3000, 60  # For the edges.
FLAT = 0.75  # A miss above this share of the data's variation is hardly better than that of a flat line.
ONLY_SCATTER, BEYOND_NOISE = 1.3, 3
CLOSE, ROUGH = 0.2, 0.5  # Of the closest simulation's miss, as a share of the data's size.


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

    def __getitem__(self, part: slice) -> "Matches":
        return Matches(self.parameters[part], self.seeds[part], self.discrepancies[part], self.trajectories[part])


@dataclass(frozen=True)
class OutputMiss:
    """How far one output is from its data. Every figure is a root mean square over the observations.

    Attributes
    ----------
    size, variation
        Of the data, about zero and about their own mean.
    scatter
        The part of the variation that is only from one observation to the next.
    miss
        The data's distance from the closest simulation.
    mean_miss, noise
        The distances from the model's mean curve: of the data, and of a typical simulation with any observation noise.
        Both are NaN if there is no posterior.
    has_noise
        Whether there is any randomness to explain the scatter.
    """

    name: str
    column: int
    observations: int
    size: float
    variation: float
    scatter: float
    miss: float
    mean_miss: float
    noise: float
    has_noise: bool

    @property
    def follows(self) -> bool:
        """Whether the closest simulation follows the data's changes, if they have any besides their scatter."""
        # Scatter far beyond the noise is a feature of the data, which a flat curve does not follow.
        is_feature = self.has_noise and self.mean_miss > BEYOND_NOISE * self.noise
        if self.variation <= ONLY_SCATTER * self.scatter and self.miss <= 2 * self.variation and not is_feature:
            return True
        return self.miss <= FLAT * self.variation or self.variation <= 0.01 * self.size

    @property
    def share(self) -> float:
        """The miss as a share of the data's size. It is infinite if the data are all zero, and the match is not."""
        return self.miss / self.size if self.size else np.inf if self.miss else 0.0


class Fit:
    """The answers of one problem, once the driver has been asked for them.

    A part that cannot be had is None, and `failures` then says why. So the closest matches are always shown.

    Parameters
    ----------
    subject
        A problem with at least one simulation that worked.
    among
        How many problems are shown together.
    """

    def __init__(self, subject: Subject, among: int = 1) -> None:
        self.subject, self.ledger, self._among = subject, subject.ledger, among
        self.target, self.box = self.ledger.manifest.posed_target, self.ledger.manifest.ranges
        self.failures: dict[str, str] = {}

    @contextlib.contextmanager
    def _noting_failure(self, part: str) -> Iterator[None]:
        try:
            yield
        except SweepError as error:
            self.failures[part] = str(error).removeprefix(f"{self.ledger.files.shown}: ")

    def _closest(self, places: Places) -> Matches:
        ledger = self.ledger
        parameters, seeds, scores = (places.read(ledger, name) for name in ("parameters", "seed", "discrepancy"))
        seen = ledger.manifest.target.as_observed(places.read(ledger, "trajectory"))
        return Matches(parameters, seeds, scores, seen[:, : len(self.target.values)])

    @cached_property
    def matches(self) -> Matches:
        """The simulations with the least discrepancy."""
        return self._closest(closest(self.ledger, chosen_rows(self.ledger), MATCHES))

    @cached_property
    def best(self) -> Matches:
        """The one simulation that the fit is judged by, and drawn with.

        It is the closest, unless the discrepancy all but ignores an output that is much smaller than the others. The
        verdict goes by the worst output, so the simulation is then the one whose worst output misses least.
        """
        first, own = self.matches[:1], self.share_of_closest
        if own <= CLOSE or self.target.observed.any(axis=0).sum() < 2:
            return first
        room = max(MATCHES, min(SHORTLIST, 10**7 // self.ledger.manifest.target.values.size))
        others = self._closest(closest(self.ledger, chosen_rows(self.ledger), room))
        place = int((shares := self._worst_shares(others)).argmin())
        return others[place : place + 1] if shares[place] < 0.8 * own else first

    @cached_property
    def share_of_closest(self) -> float:
        """The largest miss of the simulation with the least discrepancy, as a share of that output's data."""
        return float(self._worst_shares(self.matches[:1])[0])

    def _worst_shares(self, found: Matches) -> Floats:
        shares, readings = [np.zeros(len(found.seeds))], self.target.readings
        simulated = self.target.at_readings(found.trajectories)
        for rows in map(readings.rows_of, np.unique(readings.outputs)):
            if size := _root_mean_square(data := readings.values[rows]):
                errors = ((simulated[:, rows] - data) / size).clip(-1e100, 1e100)
                shares.append(np.sqrt((errors**2).mean(axis=1)))
        return np.asarray(np.max(shares, axis=0))

    @cached_property
    def learnt(self) -> Draws | None:
        """The posterior. Its draws are those that `sweep.calibrate` gives by default."""
        if not wants_posterior(self.subject, self._among):
            self.failures["posterior"] = "it would take a while, so it is left to `sweep calibrate`"
            return None
        with self._noting_failure("posterior"):
            return Draws(self.subject, PosteriorQuestion())
        return None

    @cached_property
    def past(self) -> Past | None:
        """The paths of every output, conditioned on the data."""
        if not (self.learnt and wants_past(self.subject, self._among)):
            self.failures["past"] = "that would take a while, so it is left to `sweep calibrate`"
            return None
        with self._noting_failure("past"):
            return Past(self.subject, PastQuestion())
        return None

    @cached_property
    def conditioned_band(self) -> Floats | None:
        """The band that the fit is drawn with. `band` is that of new simulations, by which the fit is checked."""
        return conditioned_band(self.learnt, self.past) if self.learnt else None

    @property
    def band(self) -> Floats | None:
        return self.learnt.band if self.learnt else None

    @property
    def check(self) -> FitCheck | None:
        return self.learnt.check if self.learnt else None

    @property
    def has_noise(self) -> bool:
        """Whether the model has any randomness, of its own or from [calibrate]."""
        return not self.ledger.manifest.deterministic or bool(self.learnt and self.learnt.adds_noise)

    @cached_property
    def forecast(self) -> "xr.Dataset | None":
        """The forecast's quantiles. Its draws are left out, since there may be very many problems."""
        with self._noting_failure("forecast"):
            return forecast_question(self.subject).dataset(self.subject).drop_dims("draw") if self.learnt else None
        return None

    @cached_property
    def misses(self) -> list[OutputMiss]:
        """One for each output that has data."""
        misses, check, simulated = [], self.check, self.target.at_readings(self.best.trajectories)[0]
        for column in np.flatnonzero(self.target.observed.any(axis=0)).tolist():
            name, rows = self.target.outputs[column], self.target.readings.rows_of(column)
            data, best = self.target.readings.values[rows], simulated[rows]
            size, variation, miss = map(_root_mean_square, (data, data - data.mean(), best - data))
            noise = (check.misfits[name], check.noises[name]) if check and name in check.misfits else (np.nan, np.nan)
            scatter = _root_mean_square(np.diff(data)) / np.sqrt(2) if len(data) > 1 else 0.0
            misses.append(OutputMiss(name, column, len(data), size, variation, scatter, miss, *noise, self.has_noise))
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
        if learnt and learnt.is_trusted and learnt.reaches_data:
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
        with self._noting_failure("halfway"):
            return Draws(halfway_of(self.subject), HALFWAY).flat_points
        return None


def fits_of(subjects: Sequence[Subject], only_planned: bool = True) -> list[Fit]:
    """Give the fit of each problem that has a match, or none at all if any problem has runs to compare."""
    ledgers = [one.ledger for one in subjects]
    if len(contests_in(ledgers)) < len(ledgers) or not all(is_fit(one, only_planned) for one in ledgers):
        return []
    return [Fit(one, len(subjects)) for one in subjects if has_a_match(one.ledger)]


def _root_mean_square(values: Floats) -> float:
    largest = float(np.abs(values).max())  # Dividing by it keeps the squares of a model that blew up finite.
    return largest and largest * float(np.sqrt(((values / largest) ** 2).mean()))

"""The likelihood of the data: a few forms of it, weighed by how well each predicts simulations that it has not seen."""

from collections.abc import Collection

import numpy as np
from scipy.special import log_softmax

from sweep.contracts import Floats

from .additive import Additive, Curves
from .experts import FOLDS, Experts
from .local_fit import LocalFit
from .regression import TINY, average, principal_components, standardised, variance
from .student import Student
from .summaries import summarise

FORMS = ("summaries", "cells", "mixture")
GROUP, MOST_GROUPS = 48, 20
SHARPEST = 0.02  # Of the summaries' noise, beside their spread. Below it every form would name every run's parameters.
SUM_PENALTY, SHARE_PENALTY, LEAST_SHARE = 100.0, 8.0, 0.12
MOST_MIXED = 12  # A mixture is of at most so many values.
CLEAR = 12  # A cell counts if the parameters explain this much of its variance, over the number of runs.
NEEDED = 0.2  # If the other forms add this much held-out log probability to each run, the search uses them too.


class Likelihood:
    """The product of some forms of the likelihood, each to the power of its share.

    The forms are a `Student` density of the summaries, one of the cells, and a mixture of `Experts`. The first is
    fitted only to runs that are like the data. That is sound because, for any weight K(y) on outputs, p(y | theta) is
    proportional to E[K | theta] times the density of y among runs that are weighted by K.

    At first there is only the Student density of the summaries, or no form if they say nothing. `compare` adds others.
    """

    def __init__(self, fit: LocalFit) -> None:
        self.fit = fit
        self.varying = fit.order[np.ptp(fit.scaled[:-1, fit.order], axis=0) > 0]
        self.is_short = len(self.varying) <= fit.dimensions + 2  # So few cells are their own summaries.
        summaries = standardised(fit.scaled[:, self.varying] if self.is_short else summarise(fit), fit.weights)
        self.summaries = summaries[:, summaries.any(axis=0)]
        first = self._student(self.summaries, np.zeros(self.summaries.shape[1]), fit.weights)
        self.forms: dict[str, Student | Experts | None] = {"summaries": first}
        self.shares, self.finest = {"summaries": 1.0}, first.finest if first else np.inf
        self.needed: tuple[str, ...] = ()
        size = min(GROUP, len(fit.used) // FOLDS)
        self.groups = np.arange(min(len(fit.used) // size, MOST_GROUPS) * size).reshape(-1, size)

    def _student(self, values: Floats, floor: Floats, weights: Floats) -> Student | None:
        if not values.shape[1]:
            return None
        return Student(values, self.fit.polynomials(weights, values[:-1]), Curves(self.fit.coordinates, weights), floor)

    def _of_cells(self) -> Student | None:
        """Learn the density of the cells whose mean or scale moves with the parameters, from runs of every kind."""
        fit, weights = self.fit, self.fit.window
        cells = standardised(fit.cells[:, self.varying], weights)
        spread = variance(fit.cells[:-1, self.varying], weights) + TINY
        floor, squares = fit.rounding[self.varying] / spread, fit.curves.left_out[:, self.varying] ** 2 / spread
        sizes = np.log(squares + 0.1 * np.median(squares, axis=0) + floor + TINY)
        of_sizes = variance(Additive(Curves(fit.coordinates, weights), sizes, 1).left_out, weights)
        unexplained = np.minimum(average(squares, weights), of_sizes / (variance(sizes, weights) + TINY))
        is_moved = (unexplained < 1 - CLEAR / weights.sum()) & cells.any(axis=0)
        return self._student(cells[:, is_moved], floor[is_moved], weights)

    def _mixture(self, rng: np.random.Generator) -> Experts | None:
        """Learn a mixture of the cells' leading components and of the size of the rest, unless one part will do."""
        fit, values = self.fit, self.fit.scaled[:, self.varying]
        if not self.is_short:
            leading, directions = principal_components(fit.scaled, np.append(fit.window, 0), fit.dimensions + 1)
            rest = fit.scaled - average(fit.scaled[:-1], fit.window) - leading @ directions.T
            values = np.column_stack([leading, np.log((rest**2).sum(axis=1) + 1e-3)])
        if values.shape[1] > MOST_MIXED:
            return None
        folds = np.arange(len(fit.used)) // self.groups.shape[1] % FOLDS
        found = Experts(values, fit.polynomials(fit.window, values[:-1]), fit.coordinates, folds, rng)
        return found if found.size > 1 else None

    def compare(self, names: Collection[str], rng: np.random.Generator) -> None:
        """Learn the named forms too, and share the likelihood among all of them."""
        fit, forms, first = self.fit, self.forms, self.forms["summaries"]
        is_sharp = isinstance(first, Student) and first.usual < SHARPEST
        # A model error is only a rough stand-in, whose details no form should learn.
        if not fit.state.errors and not is_sharp and len(self.varying):
            if "cells" in names and not self.is_short:
                forms["cells"] = self._of_cells()
            if "mixture" in names:
                forms["mixture"] = self._mixture(rng)
        tried = [name for name, form in forms.items() if form or name == "summaries"]
        logits = np.array([self._crossed(forms[name]) for name in tried])
        offsets, weights = np.log(fit.window)[self.groups][:, None], fit.weights[self.groups]
        shares = _shares(logits, offsets, weights)
        self.shares = {name: float(share) for name, share in zip(tried, shares, strict=True) if share}
        pooled, alone = (log_softmax(one + offsets, axis=-1) for one in (np.tensordot(shares, logits, 1), logits[0]))
        self.held_out = np.exp(pooled)
        gain = average(np.diagonal(pooled - alone, 0, 1, 2).ravel(), weights.ravel())
        if gain > NEEDED:
            self.needed = tuple(self.shares)

    def _alike(self, form: Student | Experts | None, features: Floats) -> Floats | float:
        """Return log E[K | theta] for the form that was fitted only to runs like the data, and 0 for the others."""
        return sum(one.log_chance(features) for one in self.fit.alike) if form is self.forms["summaries"] else 0.0

    def _crossed(self, form: Student | Experts | None) -> Floats:
        """Return the log likelihood (groups, g, g) of each run of a group at the parameters of each."""
        logits = np.zeros((*self.groups.shape, self.groups.shape[1]))
        for own, group in zip(logits, self.groups, strict=True):
            own += self._alike(form, self.fit.features[group]) + (form.crossed(group) if form else 0)
        return logits

    def __call__(self, points: Floats, power: float = 1.0, blur: float = 0.0) -> Floats:
        """Return `power` times the log likelihood at points (n, dimensions). It falls quickly outside the region.

        `blur` is added to the noise of the summaries, whose standard deviations over the region are 1.
        """
        region = self.fit.region
        modes, places, logs = region.locate(points)
        features, coordinates = region.features(modes, places), region.coordinates(region.snap(points))
        logs += power * sum(one.log_chance(features) for one in self.fit.working)
        for name, share in self.shares.items():
            form = self.forms[name]
            own = form.log_likelihood(features, coordinates, blur) if form else 0
            logs += power * share * (own + self._alike(form, features))
        return logs


def _shares(logits: Floats, offsets: Floats, weights: Floats) -> Floats:
    """Return the powers of the forms whose product best tells each run's own parameters from the others of its group.

    That is a conditional logistic regression on the `logits` (forms, groups, g, g), and it holds wherever the runs were
    placed. The powers are drawn towards equal ones that add up to 1. A smaller sum widens the posterior.
    """
    logits = np.maximum(logits - logits.max(axis=-1, keepdims=True), -300)
    logits, weights = logits.reshape(len(logits), -1, logits.shape[-1]), weights.ravel()
    offsets, rows = np.repeat(offsets[:, 0], offsets.shape[-1], axis=0), np.arange(len(weights))
    penalty, pull = SUM_PENALTY + SHARE_PENALTY * np.eye(len(logits)), SUM_PENALTY + SHARE_PENALTY / len(logits)

    def evaluate(shares: Floats) -> tuple[float, Floats]:
        logs = log_softmax(np.tensordot(shares, logits, 1) + offsets, axis=-1)
        prior = pull * shares.sum() - 0.5 * shares @ penalty @ shares
        return float(weights @ logs[rows, rows % logs.shape[1]] + prior), np.exp(logs)

    shares, free = np.full(len(logits), 1 / len(logits)), np.ones(len(logits), dtype=bool)
    value, chances = evaluate(shares)
    for _ in range(30):
        gaps = logits - (logits * chances).sum(axis=-1, keepdims=True)
        slope = gaps[:, rows, rows % gaps.shape[2]] @ weights + pull - penalty @ shares
        gaps = (gaps * np.sqrt(chances * weights[:, None])).reshape(len(logits), -1)
        moving, step = free & ((shares > 0) | (slope > 0)), np.zeros(len(shares))
        step[moving] = np.linalg.solve((gaps @ gaps.T + penalty)[np.ix_(moving, moving)], slope[moving])
        while (trial := evaluate((shares + step).clip(0)))[0] < value - 1e-6:
            step /= 2
        gain, shares, (value, chances) = trial[0] - value, (shares + step).clip(0), trial
        if gain < 0.05:
            # A form with a slight share is not worth its time in the sampler.
            slight = free & (shares < LEAST_SHARE * shares.max())
            free &= ~slight
            if not shares[slight].any():
                break
            value, chances = evaluate(shares := shares * free)
    return shares

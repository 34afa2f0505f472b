"""The curve near one point, as a quadratic part that all seeds share and a part that belongs to each seed.

A seed's part fades as the parameters move. How much of it lasts, along each of its main directions, is learnt for
each size of step from the pairs of simulations that share a seed. What the emulator then gets wrong on those pairs,
and on fresh seeds, is its model of noise, so it needs no assumption of smoothness, normality or an exact fit.
"""

import numpy as np

from sweep.contracts import Floats, Ints

from .archive import Archive

STEP_EDGES = np.array([0.002, 0.006, 0.018, 0.05, 0.15])  # In the unit cube.
STEPS = len(STEP_EDGES) + 1
PRIOR_LASTING = np.array([0.95, 0.95, 0.92, 0.88, 0.8, 0.5])
PRIOR_PAIRS = 2.0
SEED_DIRECTIONS = 4
CURVED_DIRECTIONS = 5
MAX_ROWS = 300
ERRORS = 24
FRESH_PER_TERM, MAX_EXTRA_FRESH = 2, 60
FAR = 3.0  # Times the length of a good curve.
SLOPE_PENALTY, CURVATURE_PENALTY = 1e-3, 1e-2
CURVATURE_SCALE = 0.3


def step_size(moves: Floats) -> Ints:
    return np.searchsorted(STEP_EDGES, np.linalg.norm(moves, axis=1))


class LocalEmulator:
    def __init__(self, archive: Archive, centre: int, rng: np.random.Generator) -> None:
        self.archive, self.origin = archive, archive.points[centre]
        dimensions = len(self.origin)
        self._pairs = np.triu_indices(min(dimensions, CURVED_DIRECTIONS))
        self.size = 1 + dimensions + len(self._pairs[0])
        rows, weights = self._neighbourhood(centre, rng)
        self.rows, self.weights = rows, weights

        offsets = archive.points[rows] - self.origin
        spreads, axes = np.linalg.eigh((offsets.T * weights) @ offsets / weights.sum())
        spreads = np.sqrt(spreads[::-1].clip(min=max(1e-4 * spreads[-1], 1e-14)))
        self.to_local, self.to_cube = axes[:, ::-1] / spreads, (axes[:, ::-1] * spreads).T
        self._fit(rng)

    def _neighbourhood(self, centre: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Wide enough to hold a fit's worth of fresh seeds, because repeats of a seed say little of the shared part."""
        archive = self.archive
        distances = np.linalg.norm(archive.points - self.origin, axis=1)
        fresh = np.sort(distances[archive.parents < 0])
        wanted = int(FRESH_PER_TERM * self.size + min(0.3 * len(fresh), MAX_EXTRA_FRESH) * rng.random())
        self.radius = max(float(fresh[min(wanted, len(fresh) - 1)]), 1e-6)
        rows = np.flatnonzero(distances <= self.radius)
        if len(rows) > MAX_ROWS:
            order = np.argsort(rng.random(len(rows)) - 0.5 * (archive.parents[rows] < 0), kind="stable")
            rows = np.union1d(rows[order[:MAX_ROWS]], [centre])
        lengths = np.linalg.norm(archive.curves[rows], axis=1)
        # Curves far from the target bend in ways that say nothing of those near it.
        near = FAR * np.sort(lengths)[min(len(rows) - 1, max(len(self.origin), len(rows) // 4))] + 1e-100
        return rows, np.exp(-((distances[rows] / self.radius) ** 2)) / (1 + (lengths / near).clip(max=1e4) ** 2) ** 1.5

    def local(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.to_local

    def features(self, local: Floats) -> Floats:
        return np.column_stack(
            [np.ones(len(local)), local, CURVATURE_SCALE * local[:, self._pairs[0]] * local[:, self._pairs[1]]]
        )

    def slopes(self, local: Floats) -> Floats:
        """(n, features, dimensions)."""
        count, dimensions = local.shape
        slopes = np.zeros((count, self.size, dimensions))
        slopes[:, 1 : 1 + dimensions] = np.eye(dimensions)
        terms = np.arange(1 + dimensions, self.size)
        slopes[:, terms, self._pairs[0]] += CURVATURE_SCALE * local[:, self._pairs[1]]
        slopes[:, terms, self._pairs[1]] += CURVATURE_SCALE * local[:, self._pairs[0]]
        return slopes

    def shared(self, points: Floats) -> Floats:
        return self.features(self.local(points)) @ self.coefficients

    def leverage(self, features: Floats) -> Floats:
        """The shared part's variance, in units of a seed's."""
        return np.asarray(((features @ self._inverse) * features).sum(axis=1))

    def lasting(self, own: Floats, steps: Ints) -> Floats:
        """What is left of seeds' parts after steps of these sizes."""
        shares = self._shares[steps]
        return own * shares[:, -1:] + ((own @ self._basis.T) * (shares[:, :-1] - shares[:, -1:])) @ self._basis

    def _fit(self, rng: np.random.Generator) -> None:
        archive, rows = self.archive, self.rows
        parents = archive.parents[rows]
        is_child = parents >= 0
        parents = np.where(is_child, parents, rows)
        steps = step_size(archive.points[rows] - archive.points[parents])
        here, there = (self.features(self.local(archive.points[one])) for one in (rows, parents))
        curves, earlier = archive.curves[rows], archive.curves[parents]
        in_step = (steps[:, None] == np.arange(STEPS)) * (is_child * self.weights)[:, None]
        penalty = np.diag([1e-9, *[SLOPE_PENALTY] * len(self.origin), *[CURVATURE_PENALTY] * len(self._pairs[0])])

        overall, trust = PRIOR_LASTING, np.ones(len(rows))
        for _ in range(2):
            # A seed is run again because of what it gave, so only the change from its parent is news.
            lasts = np.where(is_child, overall[steps], 0.0)[:, None]
            design, news = here - lasts * there, curves - lasts * earlier
            weights = self.weights * trust / (1 - lasts[:, 0] ** 2).clip(min=0.1)
            self._inverse = np.linalg.inv((design.T * weights) @ design + penalty)
            self.coefficients = self._inverse @ ((design.T * weights) @ news)
            own, parents_own = curves - here @ self.coefficients, earlier - there @ self.coefficients
            energy = (own**2).sum(axis=1)
            typical = float(np.median(energy)) + 1e-200
            trust = 1 / (1 + energy / (4 * typical))
            shares = in_step * trust[:, None]
            overall = self._share(
                shares, (own * parents_own).sum(axis=1)[:, None], (parents_own**2).sum(axis=1)[:, None]
            )[:, 0]

        self._basis = _main_directions(own * np.sqrt(self.weights * trust)[:, None], rng)
        along, parents_along = own @ self._basis.T, parents_own @ self._basis.T
        rest, parents_rest = own - along @ self._basis, parents_own - parents_along @ self._basis
        self._shares = self._share(
            shares,
            np.column_stack([along * parents_along, (rest * parents_rest).sum(axis=1)]),
            np.column_stack([parents_along**2, (parents_rest**2).sum(axis=1)]),
        )

        errors = own - is_child[:, None] * self.lasting(parents_own, steps)
        errors /= np.sqrt(1 - (weights * self.leverage(design)).clip(max=0.9))[:, None]
        self._choose_errors(errors, np.where(is_child, steps, STEPS), overall, rng)

    @staticmethod
    def _share(in_step: Floats, products: Floats, squares: Floats) -> Floats:
        prior = PRIOR_PAIRS * np.median(squares, axis=0) + 1e-200
        return ((in_step.T @ products + prior * PRIOR_LASTING[:, None]) / (in_step.T @ squares + prior)).clip(0, 1)

    def _choose_errors(self, errors: Floats, kinds: Ints, overall: Floats, rng: np.random.Generator) -> None:
        """`errors` becomes (kind, sample, cell): a kind for each size of step, then one for fresh seeds."""

        def sample(kind: int, prior: float) -> Ints:
            """Places among the rows, or -1 for the prior's share."""
            own = np.append(-1, np.flatnonzero(kinds == kind))
            totals = np.append(prior, self.weights[own[1:]]).cumsum()
            return rng.permutation(
                own[np.searchsorted(totals, (np.arange(ERRORS) + rng.random()) / ERRORS * totals[-1])]
            )

        fresh = sample(STEPS, 0.0)
        places = np.array([*(sample(step, PRIOR_PAIRS * float(self.weights.mean())) for step in range(STEPS)), fresh])
        shrink = np.where(places < 0, np.sqrt(1 - np.append(overall, 0.0) ** 2)[:, None], 1.0)
        places = np.where(places < 0, fresh, places)
        self.errors, self.error_seeds = errors[places] * shrink[..., None], self.archive.seeds[self.rows[places]]


def _main_directions(rows: Floats, rng: np.random.Generator) -> Floats:
    """By a randomised range finder, whose cost is linear in the number of cells."""
    sketch = rows.T @ (
        rows @ (rows.T @ rng.standard_normal((len(rows), 2 * SEED_DIRECTIONS))) / (1e-100 + (rows**2).sum())
    )
    span = np.linalg.qr(sketch)[0]
    inside = rows @ span
    return np.asarray((span @ np.linalg.eigh(inside.T @ inside)[1][:, ::-1][:, :SEED_DIRECTIONS]).T)

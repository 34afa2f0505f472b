"""Candidates near one emulator's centre: fresh seeds at likely parameters, and seeds seen before at corrected ones."""

from dataclasses import dataclass, fields

import numpy as np

from sweep.contracts import Floats, Ints

from .archive import Archive, squared_distances
from .emulator import STEPS, LocalEmulator, step_size

NEWTON_STEPS = 3
FRESH, AGAIN = 40, 80  # Candidates of each kind.
TRUST = 3.0  # In standard deviations of the emulator's data.
SHAKEN_SHARE, NUDGED_SHARE = 0.7, 0.3
RANK_POWER = 1.7  # The higher, the more often a move starts from one of the best.
DOUBT = 0.1  # The share of the shared part's variance that counts: the sampled errors hold most of it already.
MARGIN = 1.1  # On the resolution, which is only a guess at the user's.


@dataclass(frozen=True)
class Moves:
    points: Floats
    parents: Ints  # -1 for a fresh seed.
    curves: Floats  # As expected.
    discrepancies: Floats  # The median.
    surprises: Floats  # The median squared distance from the expected curve.
    chances: Floats  # (n, level), of a good trajectory that is no near copy.

    @staticmethod
    def join(parts: list["Moves"]) -> "Moves":
        return Moves(*(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(Moves)))


def _correct(emulator: LocalEmulator, points: Floats, own: Floats, damping: Floats) -> tuple[Floats, Floats]:
    """Gauss-Newton on the length of shared(x) + own. Returns the points, and the damped curvature there."""
    start = local = emulator.local(points)
    gram, pull = emulator.coefficients @ emulator.coefficients.T, own @ emulator.coefficients.T
    limit = np.maximum(np.linalg.norm(start, axis=1), TRUST)
    brake = damping[:, None, None] * np.eye(start.shape[1])
    for _ in range(NEWTON_STEPS):
        slopes = emulator.slopes(local)
        curvature = slopes.transpose(0, 2, 1) @ (gram @ slopes)
        curvature += brake + 1e-10 * np.trace(curvature, axis1=1, axis2=2)[:, None, None] * np.eye(start.shape[1])
        gradient = ((emulator.features(local) @ gram + pull)[:, None] @ slopes)[:, 0] + damping[:, None] * (
            local - start
        )
        local = local - np.linalg.solve(curvature, gradient[..., None])[..., 0]
        local *= (limit / np.maximum(np.linalg.norm(local, axis=1), limit))[:, None]
        points = (emulator.origin + local @ emulator.to_cube).clip(0, 1)
        local = emulator.local(points)
    return points, curvature


def _shake(
    emulator: LocalEmulator, points: Floats, curvature: Floats, change: Floats, rng: np.random.Generator
) -> Floats:
    """A random move that changes the curve by about `change`, and so goes far along a ridge."""
    normals = rng.standard_normal(points.shape)
    normals *= (change / np.linalg.norm(normals, axis=1))[:, None]
    moves = np.linalg.solve(np.linalg.cholesky(curvature).transpose(0, 2, 1), normals[..., None])[..., 0]
    moves *= (TRUST / np.maximum(np.linalg.norm(moves, axis=1), TRUST))[:, None]
    return points + moves @ emulator.to_cube


def _log_uniform(low: float, high: float, count: int, rng: np.random.Generator) -> Floats:
    return low * (high / low) ** rng.random(count)


def _by_rank(values: Floats, count: int, rng: np.random.Generator) -> Ints:
    return np.argsort(values, kind="stable")[(len(values) * rng.random(count) ** RANK_POWER).astype(int)]


def propose(emulator: LocalEmulator, rng: np.random.Generator, fresh: int = FRESH, again: int = AGAIN) -> Moves:
    archive, rows = emulator.archive, emulator.rows
    count, lengths = fresh + again, np.linalg.norm(archive.curves[rows], axis=1)
    unit = float(np.quantile(lengths, 0.1)) + 1e-100
    starts = rows[np.append(_by_rank(archive.discrepancies[rows], fresh, rng), _by_rank(lengths, again, rng))]
    is_fresh = np.arange(count) < fresh

    points = archive.points[starts]
    own = archive.curves[starts] - emulator.shared(points)
    own = np.where(is_fresh[:, None], 0.0, emulator.lasting(own, np.full(count, STEPS - 3)))
    points, curvature = _correct(emulator, points, own, unit**2 * _log_uniform(0.003, 3.0, count, rng))
    change = unit * _log_uniform(0.1, 1.5, count, rng) * (rng.random(count) < SHAKEN_SHARE)
    points = _shake(emulator, points, curvature, change, rng)
    # Some seeds get only a nudge: where draws fall out of step, that alone gives a new trajectory.
    nudged = ~is_fresh & (rng.random(count) < NUDGED_SHARE)
    nudges = rng.standard_normal(points.shape) * _log_uniform(5e-4, 0.05, count, rng)[:, None]
    points = np.where(nudged[:, None], archive.points[starts] + nudges, points)
    # Reflected, so that candidates do not pile up on the faces.
    points = (1 - np.abs(1 - np.abs(points))).clip(0, 1)
    return predict(emulator, points, np.where(is_fresh, -1, archive.nearest_use(points, archive.seeds[starts])))


def predict(emulator: LocalEmulator, points: Floats, parents: Ints) -> Moves:
    from .gains import chances  # On use, so that reading a sweep file never waits for the compiler.

    archive, is_child = emulator.archive, parents >= 0
    origins = archive.points[parents]
    steps = step_size(points - origins)
    here, there = emulator.features(emulator.local(points)), emulator.features(emulator.local(origins))
    own = archive.curves[parents] - there @ emulator.coefficients
    curves = here @ emulator.coefficients + is_child[:, None] * emulator.lasting(own, steps)

    kinds, errors = np.where(is_child, steps, STEPS), emulator.errors
    energies = (errors**2).sum(axis=2)
    doubt = DOUBT * emulator.leverage(here - is_child[:, None] * there) * np.median(energies[STEPS])
    stretch = np.sqrt(1 + (doubt / (np.median(energies, axis=1)[kinds] + 1e-200)).clip(max=1e4))[:, None]
    surprises = energies[kinds] * stretch**2
    products = np.empty_like(surprises)
    for kind in np.unique(kinds):
        products[kinds == kind] = curves[kinds == kind] @ errors[kind].T
    own_terms = 2 * stretch * products + surprises
    discrepancies = np.sqrt(((curves**2).sum(axis=1)[:, None] + own_terms).clip(min=0))
    if not archive.is_rms:
        discrepancies *= _discrepancy_ratio(archive, curves, errors[kinds, :2] * stretch[..., None])

    held, levels = archive.held, archive.levels
    held_curves = archive.curves[held]
    error_terms = (errors.reshape(-1, curves.shape[1]) @ (-2 * held_curves.T)).reshape(*energies.shape, len(held))
    # A fresh seed will not be the very one that lent its error.
    error_terms[STEPS, emulator.error_seeds[STEPS][:, None] == archive.seeds[held]] = 1e200
    found = chances(
        discrepancies,
        own_terms,
        squared_distances(curves, held_curves),
        error_terms,
        kinds,
        stretch[:, 0],
        levels,
        np.searchsorted(archive.discrepancies[held], levels),
        archive.reach(levels, MARGIN),
    )
    return Moves(points, parents, curves, np.median(discrepancies, axis=1), np.median(surprises, axis=1), found)


def _discrepancy_ratio(archive: Archive, curves: Floats, errors: Floats) -> Floats:
    """Each candidate's discrepancy over its curve's length, on a few noisy curves: a call for each would be slow."""
    noisy = curves[:, None] + errors
    scores = archive.score(noisy.reshape(-1, curves.shape[1])).reshape(len(curves), -1).clip(max=1e100)
    return np.asarray(scores.sum(axis=1) / (np.linalg.norm(noisy, axis=2).sum(axis=1) + 1e-100))[:, None]

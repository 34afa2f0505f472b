"""The surrogates against hetgpy, finite differences and dense algebra."""

import contextlib
import io
import itertools
from unittest import mock

import numpy as np
import pytest
from scipy.stats import kstest
from sweep.methods.gp import crn, crn_fit, het, het_fit, indexing, kernel, linalg, normals, prior
from sweep.methods.gp.crn import CRNGP
from sweep.methods.gp.crn_settings import CRNSettings
from sweep.methods.gp.dense import DenseSolver
from sweep.methods.gp.fitting import length_bounds, maximise
from sweep.methods.gp.het import HetGP
from sweep.methods.gp.het_fit import ConstantNoise, LatentNoise, Replicates
from sweep.methods.gp.pairs import Pairs
from sweep.methods.gp.seedwise import SeedwiseSolver
from sweep.methods.gp.surrogate import Candidates

hetgpy = pytest.importorskip("hetgpy", reason="hetgpy is the oracle")
MATERN = "Matern5_2"
DIMENSIONS = [1, 2, 5]
SOLVERS = [DenseSolver, SeedwiseSolver]


def matern(first, second, lengths):
    gaps = np.sqrt(5) * np.abs(first[:, None] - second[None]) / lengths
    return ((1 + gaps + gaps**2 / 3) * np.exp(-gaps)).prod(axis=2)


def sample(dimensions, unique=15, size=70, seed=0):
    """Distinct pairs with replicated points, a seed effect, and noise that grows along the first axis."""
    rng = np.random.default_rng([seed, dimensions])
    pairs = rng.permutation(unique * 6)[:size]
    points, seeds = rng.random((unique, dimensions))[pairs // 6], pairs % 6 + 1
    values = np.sin(5 * points.sum(1)) + 0.2 * np.cos(seeds + 3 * points[:, 0])
    return points, seeds, values + (0.02 + 0.6 * points[:, 0] ** 2) * rng.standard_normal(size)


def holding(kind, points, seeds, values):
    surrogate = kind(points.shape[1])
    surrogate.points, surrogate.seeds, surrogate.values = points, seeds, values
    return surrogate


def crn_settings(dimensions):
    return CRNSettings(np.linspace(0.3, 0.8, dimensions), 0.05, 0.6)


def crn_likelihood(points, seeds, values, settings, solver=DenseSolver):
    return crn_fit.log_likelihood(solver(Pairs.of(points, seeds), settings), values)


def crn_fitted(points, seeds, values, start=None):
    return crn_fit.fit(Pairs.of(points, seeds), values, start)


def latent_vector(data):
    rng = np.random.default_rng(3)
    lengths = np.linspace(0.3, 0.8, data.points.shape[1])
    return np.concatenate([np.log([*lengths, 1.7, 0.2]), rng.normal(-2, 1, len(data.points))])


class Basis:
    """Stands in for a generator. Its normals are 0 and then unit vectors, so draws give exact moments."""

    def __init__(self, count):
        self.count, self.used = count, 0

    def normals(self, shape):
        axis = shape.index(self.count)
        others = shape[:axis] + shape[axis + 1 :]
        rows = int(np.prod(others))
        assert self.used + rows < self.count
        self.used += rows
        units = np.eye(rows, self.count, 1 + self.used - rows, dtype=np.float32)
        return np.moveaxis(units.reshape(*others, -1), -1, axis).copy()


def moments_of_draws(surrogate, candidates, count=601):
    with contextlib.ExitStack() as patches:
        for module in (crn, het, prior):
            patches.enter_context(mock.patch.object(module, "quick_normals", lambda shape, rng: rng.normals(shape)))
        draws = surrogate.draw(candidates, count, Basis(count)).astype(float)
    root = draws[:, 1:] - draws[:, :1]
    return draws[:, 0], root @ root.T


def assert_close(ours, theirs, tolerance=1e-6):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def assert_gradient(function, vector):
    steps = 1e-5 * np.eye(len(vector))
    differences = [(function(vector + step)[0] - function(vector - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(function(vector)[1], differences, rtol=1e-5, atol=1e-6)


def quiet_fit(model, inputs, values, **known):
    with contextlib.redirect_stdout(io.StringIO()):
        model.mle(inputs, values, known={"beta0": 0.0, **known}, covtype=MATERN)
    return model


@pytest.mark.parametrize("dimensions", [1, 3, 40])
@pytest.mark.parametrize("length", [1e-6, 0.02, 0.5, 100])
def test_kernel_is_the_formula(dimensions, length):
    points = np.random.default_rng(0).random((37, dimensions))
    lengths = np.full(dimensions, float(length))
    expected = matern(points, points, lengths)
    np.testing.assert_allclose(kernel.correlation(points, points, lengths), expected, rtol=1e-10, atol=1e-29)
    np.testing.assert_allclose(kernel.lower_correlation(points, lengths), np.tril(expected), rtol=1e-10, atol=1e-29)


@pytest.mark.parametrize("size", [1, 49, 50, 211])
def test_inverse_and_extension_are_numpys(size):
    root = np.random.default_rng(size).random((size + 3, size + 3))
    matrix = root @ root.T + np.eye(size + 3)
    jittered = matrix + linalg.JITTER * np.eye(size + 3)
    grown = linalg.extend(linalg.cholesky(matrix[:size, :size], overwrite=False), matrix[size:])
    np.testing.assert_allclose(np.tril(grown), np.linalg.cholesky(jittered), atol=1e-10)
    np.testing.assert_allclose(np.tril(linalg.invert(grown)), np.tril(np.linalg.inv(jittered)), atol=1e-10)


@pytest.mark.parametrize("dimensions", DIMENSIONS)
def test_length_bounds_are_hetgpys(dimensions):
    from hetgpy.auto_bounds import auto_bounds

    points = np.random.default_rng(1).random((25, dimensions)) * 0.6
    theirs = auto_bounds(points, covtype=MATERN)
    np.testing.assert_allclose(length_bounds(points), [theirs["lower"], theirs["upper"]], rtol=1e-5)


@pytest.mark.parametrize("dimensions", DIMENSIONS)
@pytest.mark.parametrize("on_grid", [True, False], ids=["kronecker", "scattered"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_crngp_agrees_with_hetgpy(dimensions, on_grid, solver, monkeypatch):
    monkeypatch.setattr(crn, "DENSE_OPERATIONS", 0 if solver is DenseSolver else np.inf)
    points, seeds, values = sample(dimensions)
    settings, rng = crn_settings(dimensions), np.random.default_rng(5)
    inputs = np.column_stack([points, seeds])
    theirs = quiet_fit(hetgpy.crnGP(), inputs, values, theta=settings.length_scales, g=0.05, rho=0.6)
    assert crn_likelihood(points, seeds, values, settings, solver)[0] == pytest.approx(theirs.ll, rel=1e-6)

    # Half of the data arrives later, through the block updates.
    ours = holding(CRNGP, points[:35], seeds[:35], values[:35])
    ours.condition(settings)
    ours.refit_growth, ours._fitted_size = 100, 35
    for part in (slice(35, 50), slice(50, None)):
        ours.add(points[part], seeds[part], values[part])
    ours.update()
    assert isinstance(ours._solver, solver)

    new = np.concatenate([rng.random((6, dimensions)), np.unique(points, axis=0)[: 99 if on_grid else 2]])
    candidates = Candidates(new, np.array([3, 1, 2, 9, 4, 5, 6]), rng.random((len(new), 7)) < 0.7)
    assert (ours._place_in(candidates) is not None) == on_grid
    rows, columns = np.nonzero(candidates.mask)
    pairs = np.column_stack([new[rows], candidates.seeds[columns]])
    expected = theirs.predict(pairs, xprime=pairs)
    assert_close(ours.mean(new, candidates.seeds)[candidates.mask], expected["mean"])
    assert_close(ours.spread(new, candidates.seeds)[candidates.mask] ** 2, expected["sd2"])
    assert_close(ours.spread_at(candidates) ** 2, expected["sd2"])
    mean, covariance = moments_of_draws(ours, candidates)
    assert_close(mean, expected["mean"])
    assert_close(covariance, expected["cov"], 1e-5 if on_grid else 1e-6)  # On a grid, draws are in single precision.


@pytest.mark.parametrize("seeds", [1, 7])
def test_draws_from_kept_factors_have_the_dense_posterior_whenever_they_were_asked_for(seeds):
    rng, settings = np.random.default_rng(seeds), CRNSettings(np.array([0.1, 0.2]), 0.05, 0.6)
    points, used, values = rng.random((230, 2)), rng.integers(seeds, size=230), rng.standard_normal(230)
    points[100:110] = points[:10]
    candidates = Candidates(rng.random((5, 2)), np.array([0, 9]), np.ones((5, 2), dtype=bool))
    busy, idle = both = [holding(CRNGP, points[:135], used[:135], values[:135]) for _ in range(2)]
    for one in both:
        one.condition(settings)
        one.refit_growth, one._fitted_size = 100, 135
        for start in range(135, 230, 19):
            one.add(*(array[start : start + 19] for array in (points, used, values)))
            one.update()
            if one is busy:
                one.draw(candidates, 2, rng)
    np.testing.assert_array_equal(*(one.draw(candidates, 3, np.random.default_rng(0)) for one in both))
    assert len(busy._priors[None]._factor) > 200

    every_point, every_seed = (np.concatenate(pair) for pair in zip((points, used), candidates.pairs(), strict=True))
    dense = matern(every_point, every_point, settings.length_scales) * np.where(
        every_seed[:, None] == every_seed, 1, 0.6
    )
    to_data = np.linalg.solve(dense[:230, :230] + 0.05 * np.eye(230), dense[:230, 230:])
    mean, covariance = moments_of_draws(idle, candidates, 801)
    assert_close(mean, values @ to_data)
    assert_close(covariance, idle.variance * (dense[230:, 230:] - dense[230:, :230] @ to_data))


@pytest.mark.parametrize("length", [0.05, 3.0])
@pytest.mark.parametrize("nugget", crn_fit.NUGGET_BOUNDS)
@pytest.mark.parametrize("rho", crn_fit.SEED_CORRELATION_BOUNDS)
def test_both_solvers_agree_in_the_corners_of_the_search_space(length, nugget, rho):
    points, seeds, values = sample(2, unique=50, size=220)
    data = points, seeds, values, CRNSettings(np.full(2, length), nugget, rho)
    for seedwise, dense in zip(crn_likelihood(*data, SeedwiseSolver), crn_likelihood(*data), strict=True):
        assert_close(seedwise, dense, 1e-4)


def test_quick_normals_are_normal_and_independent():
    drawn = normals.quick_normals((2, 1_000_000), rng := np.random.default_rng(0)).astype(float)
    assert kstest(drawn.ravel(), "norm").pvalue > 0.01
    assert 90 < (np.abs(drawn) > 4).sum() < 165  # 127 are expected.
    # The two rows share their radii.
    others = [drawn[1], np.roll(drawn[0], 1), normals.quick_normals((1_000_000,), rng)]
    for other, power in itertools.product(others, (1, 2)):
        assert abs(np.corrcoef(drawn[0] ** power, other**power)[0, 1]) < 0.004
    assert normals.quick_normals((3, 1, 5), rng).shape == (3, 1, 5)


@pytest.mark.parametrize("size", [1, 2, 64, 500])
def test_the_index_of_pairs_is_numpys(size):
    rng = np.random.default_rng(size)
    points, seeds = rng.integers(6, size=(size, 3)) / 7, rng.choice([0, 1, 5, 2**31 - 1, 70_000], size)
    pairs = Pairs.of(points, seeds)
    np.testing.assert_array_equal(pairs.known, points[np.sort(np.unique(points, axis=0, return_index=True)[1])])
    np.testing.assert_array_equal(pairs.known[pairs.point_of], points)
    np.testing.assert_array_equal(pairs.used_seeds, np.unique(seeds))
    for index, seed in enumerate(pairs.used_seeds):
        np.testing.assert_array_equal(pairs.of_seed(index), np.flatnonzero(seeds == seed))
    wanted, listed = rng.integers(6, size=(50, 3)) / 7, points.tolist()
    expected = [listed.index(row) if row in listed else -1 for row in wanted.tolist()]
    assert indexing.places_among(points, wanted).tolist() == expected


@pytest.mark.parametrize("kind", [CRNGP, HetGP])
@pytest.mark.parametrize("seeds", [1, 12])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_data_at_a_single_point_are_enough_to_draw_from(kind, seeds, dimensions):
    rng, surrogate = np.random.default_rng(0), kind(dimensions)
    surrogate.add(np.full((seeds, dimensions), 0.5), np.arange(seeds), rng.standard_normal(seeds))
    surrogate.update()
    for points in ([0.5], [0.2], [0.5, 0.2]):
        points = np.repeat(np.array(points)[:, None], dimensions, axis=1)
        candidates = Candidates(points, np.arange(seeds), np.ones((len(points), seeds), dtype=bool))
        mean, spread = (one(points, candidates.seeds).ravel() for one in (surrogate.mean, surrogate.spread))
        for count in (1, 3):
            assert (np.abs(surrogate.draw(candidates, count, rng).T - mean) < 5 * spread + 0.01).all()


def test_sampled_kronecker_draws_have_the_dense_posterior():
    points, seeds, values = sample(2, unique=8, size=20)
    ours = holding(CRNGP, points, seeds, values)
    ours.condition(settings := crn_settings(2))
    grid = np.concatenate([np.unique(points, axis=0), [[0.5, 0.5]]])
    candidates = Candidates(grid, np.arange(1, 8), np.ones((len(grid), 7), dtype=bool))
    draws = ours.draw(candidates, 40_000, np.random.default_rng(0))

    every_point, every_seed = np.r_[points, grid.repeat(7, 0)], np.r_[seeds, np.tile(np.arange(1, 8), len(grid))]
    dense = matern(every_point, every_point, settings.length_scales) * np.where(
        every_seed[:, None] == every_seed, 1, 0.6
    )
    inverse = np.linalg.inv(dense[:20, :20] + 0.05 * np.eye(20))
    covariance = values @ inverse @ values / 20 * (dense[20:, 20:] - dense[20:, :20] @ inverse @ dense[:20, 20:])
    sd = np.sqrt(covariance.diagonal())
    assert np.abs((draws.mean(1) - dense[20:, :20] @ inverse @ values) / sd).max() < 4.5 / 200
    assert np.abs((np.cov(draws) - covariance) / np.outer(sd, sd)).max() < 4.5 * np.sqrt(2) / 200


@pytest.mark.parametrize("dimensions", DIMENSIONS)
def test_hetgp_agrees_with_hetgpy(dimensions):
    points, _, values = sample(dimensions)
    data = Replicates.fold(points, values)
    latent = LatentNoise(data, vector := latent_vector(data))
    theirs = hetgpy.hetGP()
    given = {"X0": data.points, "Z0": data.means, "mult": data.counts.astype(int)}
    given["Z"] = values[np.argsort(data.point_of_value, kind="stable")]
    known = {"theta": latent.length_scales, "Delta": latent.latents, "g": 0.2, "k_theta_g": 1.7, "beta0": 0.0}
    joint, plain = (
        theirs.logLikHet(**given, **known, logN=True, covtype=MATERN, penalty=penalty, hom_ll=-np.inf)
        for penalty in (True, False)
    )
    assert het_fit.joint_likelihood(data, vector)[0] == pytest.approx(joint, rel=1e-6)
    assert het_fit.log_likelihood(data, latent.length_scales, latent.log_noise) == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("dimensions", DIMENSIONS)
@pytest.mark.parametrize("on_grid", [True, False])
def test_hetgp_predicts_as_hetgpy_at_its_fit(dimensions, on_grid):
    points, seeds, values = sample(dimensions)
    theirs = quiet_fit(hetgpy.hetGP(), points, values)
    assert isinstance(theirs, hetgpy.hetGP), "it fell back on constant noise"
    data = Replicates.fold(points, values)
    order = [np.flatnonzero((point == theirs.X0).all(1))[0] for point in data.points]
    latent = LatentNoise(data, np.r_[np.log([*theirs.theta, theirs.k_theta_g, theirs.g]), theirs.Delta[order]])
    ours = holding(HetGP, points, seeds, values)
    ours.condition(latent)

    new, no_seed = np.random.default_rng(6).random((12, dimensions)), np.zeros(1, dtype=int)
    if on_grid:
        new[:9] = data.points[:9]
    expected = theirs.predict(new, xprime=new)
    mean, covariance = moments_of_draws(ours, Candidates(new, no_seed, np.ones((12, 1), dtype=bool)))
    assert (ours._grid is not None) == on_grid
    assert_close(ours.mean(new, no_seed)[:, 0], expected["mean"])
    assert_close(ours.spread(new, no_seed)[:, 0] ** 2, expected["sd2"])
    assert_close(ours.variance * latent.noise(new), expected["nugs"])
    assert_close(mean, expected["mean"])
    # A draw adds the jitter that lets candidates coincide.
    assert_close(covariance - ours.variance * linalg.JITTER * np.eye(12), expected["cov"], 1e-5 if on_grid else 1e-6)


def test_folded_likelihood_is_the_dense_one():
    points, _, values = sample(2)
    data, lengths = Replicates.fold(points, values), np.array([0.3, 0.6])
    log_noise = np.random.default_rng(0).normal(-2, 1, len(data.points))
    dense = matern(points, points, lengths) + np.diag(np.exp(log_noise)[data.point_of_value])
    variance = values @ np.linalg.solve(dense, values) / len(values)
    expected = -0.5 * (np.linalg.slogdet(2 * np.pi * variance * dense)[1] + len(values))
    assert het_fit.log_likelihood(data, lengths, log_noise) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("dimensions", DIMENSIONS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_crngps_gradient_is_its_finite_differences(dimensions, solver):
    assert_gradient(
        lambda vector: crn_likelihood(*sample(dimensions), CRNSettings.from_vector(vector), solver),
        crn_settings(dimensions).as_vector(),
    )


@pytest.mark.parametrize("dimensions", DIMENSIONS)
def test_hetgps_gradient_is_its_finite_differences(dimensions):
    points, _, values = sample(dimensions)
    data = Replicates.fold(points, values)
    assert_gradient(lambda vector: het_fit.joint_likelihood(data, vector), vector := latent_vector(data))
    assert het_fit.joint_likelihood(data, vector, with_slopes=False)[0] == het_fit.joint_likelihood(data, vector)[0]

    flat = latent_vector(data)
    flat[dimensions + 2 :] *= 0.05
    assert het_fit.joint_likelihood(data, flat, np.inf)[0] < het_fit.joint_likelihood(data, flat)[0]
    assert_gradient(lambda vector: het_fit.joint_likelihood(data, vector, np.inf), flat)


@pytest.mark.parametrize("seed", range(4))
def test_a_crngp_fit_is_at_least_as_likely_as_hetgpys(seed):
    points, seeds, values = sample(2, unique=30, size=130, seed=seed)
    ours = crn_likelihood(points, seeds, values, crn_fitted(points, seeds, values))[0]
    assert ours >= quiet_fit(hetgpy.crnGP(), np.column_stack([points, seeds]), values).ll - 1e-3


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_average_information_is_the_dense_formula(solver):
    points, seeds, values = sample(2)

    def dense(vector):
        one = CRNSettings.from_vector(vector)
        by_seed = np.where(seeds[:, None] == seeds, 1, one.seed_correlation)
        return matern(points, points, one.length_scales) * by_seed + one.nugget * np.eye(70)

    vector = crn_settings(2).as_vector()
    weights = np.linalg.solve(dense(vector), values)
    # With the log variance as a last coordinate, which is then profiled out.
    slopes = [*((dense(vector + step) - dense(vector - step)) / 2e-5 for step in 1e-5 * np.eye(4)), dense(vector)]
    products = np.array(slopes) @ weights
    whole = products @ np.linalg.solve(dense(vector), products.T) / (2 * values @ weights / 70)
    expected = whole[:4, :4] - np.outer(whole[4, :4], whole[4, :4]) / whole[4, 4]
    assert_close(crn_likelihood(points, seeds, values, crn_settings(2), solver)[2], expected, 1e-5)


@pytest.mark.parametrize("dimensions", DIMENSIONS)
@pytest.mark.parametrize("seed", range(3))
def test_a_warm_fit_all_but_reaches_the_maximum(dimensions, seed):
    data = sample(dimensions, unique=60, size=250, seed=seed)
    earlier = crn_fitted(*(array[:150] for array in data))

    def objective(vector):
        return crn_likelihood(*data, CRNSettings.from_vector(vector))[:2]

    best = maximise(objective, earlier.as_vector(), *crn_fit.search_space(np.unique(data[0], axis=0))[1:])
    # Half a unit for each hyperparameter is what chance alone puts between the maximum and the truth.
    assert objective(crn_fitted(*data, earlier).as_vector())[0] > objective(best)[0] - 0.3 * len(best)


@pytest.mark.slow
def test_hetgp_fits_are_like_hetgpys():
    """The joint likelihood has no maximum, so neither fit is always the likelier."""
    gains, agreements = [], []
    for seed in range(8):
        points, _, values = sample(2, unique=30, size=130, seed=seed)
        data, theirs = Replicates.fold(points, values), quiet_fit(hetgpy.hetGP(), points, values)
        latent, _ = het_fit.fit(data)
        vector = np.r_[np.log([*latent.length_scales, latent.latent_stretch, latent.latent_nugget]), latent.latents]
        gains.append(het_fit.joint_likelihood(data, vector)[0] - theirs.ll)
        agreements.append(np.corrcoef(latent.log_noise, np.log(theirs.predict(data.points)["nugs"]))[0, 1])
    assert np.median(gains) > 0 and min(agreements) > 0.8


def test_hetgp_falls_back_on_constant_noise_where_that_is_likelier():
    def likelihood(data, model):
        return het_fit.log_likelihood(data, model.length_scales, np.log(model.noise(data.points)))

    kinds = set()
    for seed in range(30):
        rng = np.random.default_rng(seed)
        points = np.linspace(0, 1, 4).repeat(20)[:, None]
        noise = np.tile(rng.standard_normal(20), 4) + rng.normal(0, 0.1 * (seed % 2), 80)
        data = Replicates.fold(points, np.sin(4 * points[:, 0]) + 0.3 * noise)
        chosen, constant = het_fit.fit(data)
        assert likelihood(data, chosen) >= likelihood(data, constant) - 1e-6
        kinds.add(type(chosen))
    assert kinds == {ConstantNoise, LatentNoise}
    theirs = quiet_fit(hetgpy.homGP(), points, data.values)
    assert likelihood(data, constant) >= theirs.ll - 1e-3
    assert likelihood(data, ConstantNoise(theirs.theta, theirs.g)) == pytest.approx(theirs.ll, rel=1e-6)

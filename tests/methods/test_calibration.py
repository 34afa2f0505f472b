import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import expit
from sweep.methods.calibration import tempering
from sweep.methods.calibration.calibrator import Calibrator
from sweep.methods.calibration.classifier import Classifier
from sweep.methods.calibration.component_emulator import ComponentEmulator
from sweep.methods.calibration.tempering import sample
from sweep.methods.gp.kriging import Kriging, Matern32, Matern52, SquaredExponential, log_likelihood
from sweep.methods.sampling.mixture import Mixture

RNG = np.random.default_rng(0)
POINTS, LENGTHS, NOISE = RNG.random((25, 2)), np.array([0.4, 0.9]), RNG.uniform(0.01, 0.1, 25)
VALUES = 3 + np.sin(5 * POINTS[:, 0]) + POINTS[:, 1]


def dense(family, first, second):
    if family is SquaredExponential:
        return 2 * np.exp(-0.5 * ((first[:, None] - second) / LENGTHS) ** 2).prod(axis=2)
    gaps = np.abs(first[:, None] - second) / LENGTHS * np.sqrt(3 if family is Matern32 else 5)
    return 2 * ((1 + gaps + (family is Matern52) * gaps**2 / 3) * np.exp(-gaps)).prod(axis=2)


@pytest.mark.parametrize("family", [Matern32, Matern52, SquaredExponential])
@pytest.mark.parametrize("noise", [None, NOISE], ids=["nugget", "known"])
def test_kriging_agrees_with_dense_formulas(family, noise):
    vector = np.log([*LENGTHS, 2.0, *[0.05] * (noise is None)])
    covariance = dense(family, POINTS, POINTS) + np.eye(25) * (0.05 if noise is None else noise)
    level = np.linalg.solve(covariance, VALUES).sum() / np.linalg.inv(covariance).sum()
    value, gradient = log_likelihood(family, POINTS, VALUES, noise, vector)
    assert value == pytest.approx(stats.multivariate_normal(np.full(25, level), covariance).logpdf(VALUES), rel=1e-5)
    numeric = approx_fprime(vector, lambda v: log_likelihood(family, POINTS, VALUES, noise, v)[0], 1e-6)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=1e-3)

    # An unknown constant mean is a constant covariance that is very large.
    new, vague = np.array([[0.5, 0.5], [3.0, 3.0]]), 1e7
    cross = dense(family, new, POINTS) + vague
    weights = np.linalg.solve(covariance + vague, cross.T)
    found = Kriging.given(family, POINTS, VALUES, LENGTHS, 2.0, 0.05 if noise is None else noise).predict(new)
    np.testing.assert_allclose(found, [VALUES @ weights, 2 + vague - (cross.T * weights).sum(axis=0)], rtol=1e-4)


def test_the_reduced_likelihood_is_the_full_normal():
    times = np.linspace(0, 1, 12)
    outputs = np.column_stack([np.sin(4 * POINTS[:, :1] + 6 * POINTS[:, 1:] * times), np.ones(25)])
    emulator, variances = ComponentEmulator(POINTS, outputs), np.full(13, 0.02)
    new, observed, full = np.random.default_rng(1).random((6, 2)), outputs[3] + 0.1, []
    for mean, own in zip(*emulator.components(new), strict=True):
        basis, rest = emulator.basis, emulator.left_out
        covariance = np.diag(variances) + rest.T @ rest + basis.T @ np.diag(own) @ basis
        full.append(stats.multivariate_normal(emulator.centre + mean @ basis, covariance).logpdf(observed))
    assert 1 < len(emulator.basis) < 12 and np.ptp(emulator.log_likelihood(observed, variances)(new) - full) < 1e-6


def test_the_classifier_recovers_a_quadratic_logit():
    points = np.random.default_rng(2).random((20_000, 2))
    chances = expit(3 - 30 * ((points - 0.4) ** 2).sum(axis=1) + 4 * points.prod(axis=1))
    accepted = np.random.default_rng(3).random(20_000) < chances
    assert np.abs(np.exp(Classifier(points, accepted).log_chance(points)) - chances).max() < 0.03


def test_tempering_weighs_two_narrow_modes_and_a_prior():
    def likelihood(x):
        return np.logaddexp(*(-0.5 * (((x - centre) / 0.01) ** 2).sum(axis=1) for centre in (0.2, 0.8)))

    draws = sample(likelihood, lambda x: np.log(x[:, 0] + 1e-300), 3, 500, np.random.default_rng(4)).reshape(-1, 3)
    upper = draws[draws[:, 0] > 0.5]
    assert len(upper) / len(draws) == pytest.approx(0.8, abs=0.03)
    np.testing.assert_allclose([upper.mean(axis=0) / 80, upper.std(axis=0)], 0.01, rtol=0.06)


def two_modes(x, narrow=0.01):
    """Of equal mass."""
    modes = ((0.3, 0.05), (0.7, narrow))
    return np.logaddexp(*(-0.5 * (((x - at) / sd) ** 2).sum(axis=1) - x.shape[1] * np.log(sd) for at, sd in modes))


def flat(x):
    return np.zeros(len(x))


@pytest.mark.parametrize("seed", range(2))
def test_a_narrow_mode_gets_its_mass_beside_a_wide_one(seed):
    draws = sample(two_modes, flat, 4, 200, np.random.default_rng(seed))
    narrow = draws[draws.mean(axis=2) > 0.55]
    assert len(narrow) / (16 * 200) == pytest.approx(0.5, abs=0.06) and narrow.std() == pytest.approx(0.01, rel=0.1)


def test_r_hat_fails_if_one_survey_misses_a_mode(monkeypatch):
    survey, blind = tempering._survey, iter([lambda x: two_modes(x, 1e-9)])
    monkeypatch.setattr(tempering, "_survey", lambda likelihood, *rest: survey(next(blind, likelihood), *rest))
    draws = sample(two_modes, flat, 4, 200, np.random.default_rng(0))
    assert array_stats.rhat(draws[..., 0]) > 1.05


def test_hotter_rungs_carry_the_chains_to_a_mode_that_no_proposal_knows(monkeypatch):
    def likelihood(x):
        return np.logaddexp(*(-0.5 * ((x[:, 0] - centre) / 0.02) ** 2 for centre in (0.4, 0.6)))

    def start_on_the_left(log_likelihood, log_prior, dimensions, powers, rng):
        return [(Mixture.of_spheres(np.array([[0.4]]), 0.012 / np.sqrt([one])), np.full((4, 1), 0.4)) for one in powers]

    monkeypatch.setattr(tempering, "_start_group", start_on_the_left)
    draws = sample(likelihood, flat, 1, 600, np.random.default_rng(0))[:, 300:]
    assert (draws > 0.5).mean() == pytest.approx(0.5, abs=0.12)


def test_the_posterior_has_the_factor_for_being_accepted():
    """The output says nothing of the second parameter, and only runs in which it is below a half are accepted."""
    points = np.random.default_rng(5).random((120, 2))
    calibrator = Calibrator(points, points[:, :1] * [1.0, 2.0], points[:, 1] < 0.5)
    kept, unfiltered = (
        calibrator.sample(np.array([0.3, 0.6]), np.full(2, 0.01), flat, 60, np.random.default_rng(6), filtered)
        for filtered in (True, False)
    )
    assert (kept[..., 1] > 0.55).mean() < 0.03 and (unfiltered[..., 1] > 0.55).mean() > 0.35
    assert kept[..., 0].mean() == pytest.approx(0.3, abs=0.02)


def test_the_emulators_draws_carry_a_seeds_noise():
    rng = np.random.default_rng(7)
    points = rng.random((150, 1))
    emulator = ComponentEmulator(points, 3 * points + rng.normal(0, 0.3, (150, 1)))
    assert emulator.draw(np.full((4000, 1), 0.5), rng).std() == pytest.approx(0.3, rel=0.15)

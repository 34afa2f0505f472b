"""aPost and its inference, against posteriors and forecasts that are known exactly."""

from functools import cache

import numpy as np
import pytest
from learning import Fit
from scipy import signal, stats
from sweep.methods.posterior import likelihood
from sweep.methods.posterior.apost import APost
from sweep.methods.posterior.regression import Predictors, Ridge
from sweep.methods.posterior.selection import spread_out
from sweep.methods.posterior.student import Student
from sweep.methods.sampling.annealing import anneal
from sweep.methods.sampling.mixture import Mixture
from threadpoolctl import threadpool_limits

from sweep.contracts import Problem, Range, Results
from sweep.errors import InputError
from sweep.testing import MethodContract

DAYS = np.arange(20.0)
TRUTH = np.array([0.4, 0.6])
GRID = np.stack(np.meshgrid(*[(np.arange(250) + 0.5) / 250] * 2), axis=-1).reshape(-1, 2)


class TestAPost(MethodContract):
    method = APost


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def wave(points):
    """A wave whose height and day are the two parameters."""
    return (20 + 200 * points[..., :1]) * np.exp(-(((DAYS - 5 - 10 * points[..., 1:2]) / 4) ** 2)) + 2


def counts(point, rng):
    return rng.poisson(wave(point))


def plain(point, rng):
    return wave(point)


MEANS = wave(GRID)
DATA = counts(TRUTH, np.random.default_rng(1)).astype(float)
POISSON = stats.poisson.logpmf(DATA, MEANS)


def columns(values):
    return np.asarray(values, dtype=float).reshape(len(values), -1)


def run(model, points, seeds):
    return np.array([columns(model(p, np.random.default_rng(s))) for p, s in zip(points, seeds, strict=True)])


def results_of(model, target, points, seeds):
    curves = run(model, points, seeds)
    gaps = (curves[:, : len(target)] - target)[:, np.isfinite(target)]
    return Results(points, seeds, curves, np.nan_to_num(np.abs(gaps).mean(axis=1), nan=np.inf))


def search(model, data, budget=500, dimensions=2, inherited=None, deterministic=False, discrete=None, **noise):
    target = columns(data)
    problem = Problem(dimensions, target, "test", target, None, discrete=discrete or {}, deterministic=deterministic)
    method, told, rng = APost(APost.Options(**noise), problem), [], np.random.default_rng(2)
    if inherited:
        method.inherit(inherited)
    while sum(len(one.seeds) for one in told) < budget and (batch := method.ask(rng)):
        told.append(results_of(model, target, problem.snap(batch.points), batch.seeds))
        method.tell(told[-1])
    return Results.join(told)


def infer(runs, data, **options):
    return Fit(runs, columns(data), **options)


def fit(model, data, budget=500, dimensions=2, **options):
    return infer(search(model, data, budget, dimensions, **options), data, **options)


def at(points, seeds=None, model=counts):
    """The simulations of some other search."""
    return results_of(model, columns(DATA), points, np.arange(len(points)) + 10 if seeds is None else seeds)


def around(centre, width, count):
    return centre + width * np.random.default_rng(4).standard_normal((count, 2))


def moments(log_likelihood):
    weights = np.exp(log_likelihood - log_likelihood.max())
    mean = np.average(GRID, axis=0, weights=weights)
    return mean, np.sqrt(np.average((GRID - mean) ** 2, axis=0, weights=weights))


def assert_exact(inference, mean, deviation, widest=1.35):
    """The posterior is where the exact one is and about as wide, and no warning is given."""
    draws = inference.draws()
    assert np.abs((draws.mean(axis=0) - mean) / deviation).max() < 0.8
    assert 0.75 < (draws.std(axis=0) / deviation).min() <= (draws.std(axis=0) / deviation).max() < widest
    assert inference.warnings == {}


@cache
def good_runs():
    return search(counts, DATA)


class TestExactPosteriors:
    def test_the_models_own_noise_is_learnt(self):
        inference = infer(good_runs(), DATA)
        assert_exact(inference, *moments(POISSON.sum(axis=1)))
        assert [one.power for one in inference.posterior.likelihood.fit.transforms] == [0.5]

    def test_gaps_in_the_data_say_nothing(self):
        seen = DAYS % 4 == 1
        assert_exact(fit(counts, np.where(seen, DATA, np.nan)), *moments(POISSON[:, seen].sum(axis=1)))

    def test_a_cumulative_series_says_what_its_steps_say(self):
        inference = fit(lambda point, rng: counts(point, rng).cumsum(), DATA.cumsum())
        assert_exact(inference, *moments(POISSON.sum(axis=1)))

    def test_outputs_of_different_sizes_and_kinds_both_count(self):
        def model(point, rng):
            return np.column_stack([rng.poisson(50 * point[0], 8), 1e-6 * rng.lognormal(3 * point[1], 0.3, 8)])

        data = model(TRUTH, np.random.default_rng(5))
        logs = stats.poisson.logpmf(data[:, 0], 50 * GRID[:, :1])
        logs += stats.norm.logpdf(np.log(1e6 * data[:, 1]), 3 * GRID[:, 1:], 0.3)
        assert_exact(fit(model, data), *moments(logs.sum(axis=1)))

    def test_runs_that_die_out_do_not_widen_the_posterior(self):
        inference = fit(lambda point, rng: counts(point, rng) * (rng.random() < 0.3 + 0.5 * point[0]), DATA, 900)
        assert_exact(inference, *moments(POISSON.sum(axis=1) + np.log(0.3 + 0.5 * GRID[:, 0])))

    def test_data_that_died_out_favour_the_parameters_that_die_out(self):
        inference = fit(lambda point, rng: counts(point, rng) * (rng.random() < point[0]), 0 * DATA)
        assert_exact(inference, *moments(np.log(1 - GRID[:, 0])))

    def test_two_modes_get_their_shares(self):
        def folded(points):
            # The left mode is three times as wide as the right one, and so has three quarters of the mass.
            first = points[..., 0]
            return np.stack([np.maximum(1 - first / 0.75, 4 * first - 3), points[..., 1]], axis=-1)

        inference = fit(lambda point, rng: counts(folded(point), rng), DATA, 900)
        draws, (mean, deviation) = inference.draws(), moments(POISSON.sum(axis=1))
        assert (draws[:, 0] < 0.75).mean() == pytest.approx(0.75, abs=0.12)
        assert np.sqrt(((folded(draws) - mean) ** 2).mean(axis=0)) == pytest.approx(deviation, rel=0.4)

    def test_a_parameter_of_the_noise_alone_is_found(self):
        data = 1.5 * np.random.default_rng(6).standard_normal(30)
        inference = fit(lambda point, rng: rng.normal(4 * point[0] - 2, 0.2 + 3 * point[1], 30), data, 700)
        logs = stats.norm.logpdf(data, 4 * GRID[:, :1] - 2, 0.2 + 3 * GRID[:, 1:])
        assert_exact(inference, *moments(logs.sum(axis=1)))

    def test_a_parameter_of_the_autocorrelation_is_found(self):
        def model(point, rng):
            return signal.lfilter([1], [1, 0.9 - 1.8 * point[0]], (0.5 + point[1]) * rng.standard_normal(60))

        data = model(TRUTH, np.random.default_rng(5))
        logs = stats.norm.logpdf(data, (1.8 * GRID[:, :1] - 0.9) * np.r_[0, data[:-1]], 0.5 + GRID[:, 1:])
        assert_exact(fit(model, data, 800), *moments(logs.sum(axis=1)))

    def test_the_dispersion_of_counts_is_found(self):
        def law(points):
            size = 0.3 * 100 ** points[..., 1:]
            return stats.nbinom(size, size / (size + 2 + 20 * points[..., :1]))

        data = law(TRUTH).rvs(40, 5)
        inference = fit(lambda point, rng: law(point).rvs(40, rng), data, 800)
        assert_exact(inference, *moments(law(GRID).logpmf(data).sum(axis=1)))

    def test_noise_that_is_a_mixture_gives_a_sharp_peak_with_wide_tails(self):
        draws = fit(lambda point, rng: rng.normal(point, rng.choice([0.005, 0.05])), TRUTH, 1000).draws()
        gaps = np.abs(draws - TRUTH).max(axis=1)
        assert ((gaps < 0.015).mean(), (gaps > 0.05).mean()) == pytest.approx((0.52, 0.27), abs=0.12)

    def test_a_parameter_of_the_correlation_between_observations_is_found(self):
        def model(point, rng):
            first, second = rng.standard_normal((2, 4))
            return np.column_stack([first, (2 * point[0] - 1) * first + 2 * np.sqrt(point[0] - point[0] ** 2) * second])

        data, correlation = model([0.85], np.random.default_rng(5)), 2 * GRID[:, :1] - 1
        logs = stats.norm.logpdf(data[:, 1], correlation * data[:, 0], np.sqrt(1 - correlation**2))
        draws, (mean, deviation) = fit(model, data, 1000).draws(), moments(logs.sum(axis=1))
        assert abs(draws[:, 0].mean() - mean[0]) < 0.5 * deviation[0] and draws[:, 0].std() < 1.4 * deviation[0]

    def test_data_that_say_nothing_leave_the_prior(self):
        assert_exact(fit(lambda point, rng: rng.normal(size=20), np.sin(DAYS), 300), 0.5, 12**-0.5, widest=1.1)

    def test_the_posterior_keeps_out_of_where_the_model_fails(self):
        edge = moments(POISSON.sum(axis=1))[0][0]
        inference = fit(lambda point, rng: counts(point, rng) * (np.nan if point[0] > edge else 1), DATA)
        assert (inference.draws()[:, 0] > edge).mean() < 0.1

    def test_a_whole_number_parameter_is_found(self):
        side = Range(0, 5, integer=True)
        data = counts(np.array([0.4, side.to_unit(np.array([3.0]))[0]]), np.random.default_rng(7))
        inference = fit(counts, data, discrete={1: side})
        assert (side.from_unit(inference.draws()[:, 1]) == 3).mean() > 0.99
        assert inference.warnings == {}

    @pytest.mark.slow
    def test_twenty_parameters(self):
        rng = np.random.default_rng(8)
        slopes = rng.standard_normal((60, 20))
        data = rng.normal(slopes @ rng.uniform(0.3, 0.7, 20), 0.3)
        inference = fit(lambda point, rng: rng.normal(slopes @ point, 0.3), data, 1000, 20)
        inverse = np.linalg.inv(slopes.T @ slopes)
        assert_exact(inference, inverse @ slopes.T @ data, 0.3 * np.sqrt(np.diag(inverse)))


NOISES = {
    "normal": (8.0, lambda means: stats.norm(means, 8.0)),
    "lognormal": (0.2, lambda means: stats.lognorm(0.2, scale=means)),
    "poisson": (None, stats.poisson),
    "negative_binomial": (10.0, lambda means: stats.nbinom(10, 10 / (10 + means))),
}


class TestObservationNoise:
    @pytest.mark.parametrize("kind", NOISES)
    def test_noise_of_a_given_size_gives_the_exact_posterior(self, kind):
        size, law = NOISES[kind]
        data = law(wave(TRUTH)).rvs(random_state=9).astype(float)
        logs = (law(MEANS).logpdf if "normal" in kind else law(MEANS).logpmf)(data)
        assert_exact(fit(plain, data, noise=kind, noise_size=size), *moments(logs.sum(axis=1)))

    @pytest.mark.parametrize("kind", ["normal", "lognormal", "negative_binomial"])
    def test_the_size_is_estimated(self, kind):
        def long(point, rng):
            return np.tile(wave(point), 3)

        # These sizes are far from the first guesses.
        size, rng, means = {"normal": 1.0, "lognormal": 0.05}.get(kind, 3.0), np.random.default_rng(10), long(TRUTH, 0)
        data = {
            "normal": rng.normal(means, 1.0),
            "lognormal": means * rng.lognormal(0, 0.05, 60),
            "negative_binomial": rng.negative_binomial(3, 3 / (3 + means)),
        }[kind]
        inference = fit(long, data, 400, noise=kind)
        found = inference.posterior.noise_sizes[0]
        assert found.low < found.size < found.high < 3.5 * found.low
        assert found.size == pytest.approx(size, rel=0.35)
        assert inference.warnings == {}

    @pytest.mark.parametrize(
        ("keys", "message"),
        [
            ({"noise": "gamma"}, "noise: "),
            ({"noise": "poisson", "noise_size": 2.0}, "noise_size needs noise to be"),
            ({"noise": {"death": "normal"}}, "deaths"),
            ({"noise": "poisson"}, "negative value -1 in the data of deaths"),
        ],
    )
    def test_wrong_keys_are_refused(self, keys, message):
        with pytest.raises(InputError, match=message):
            infer(good_runs(), np.append(-1, DATA[1:]), outputs=["deaths"], **keys)


class TestOtherSearches:
    def test_a_random_search_gives_the_posterior(self):
        runs = at(np.random.default_rng(11).random((4000, 2)))
        assert_exact(infer(runs, DATA), *moments(POISSON.sum(axis=1)), widest=1.5)

    def test_a_lucky_seed_that_is_run_again_is_left_out(self):
        runs = good_runs()
        lucky = np.full(1500, runs.seeds[runs.discrepancies.argmin()])
        inference = infer(Results.join([runs, at(around(TRUTH, 0.005, 1500), lucky)]), DATA)
        assert np.array_equal(inference.draws(), infer(runs, DATA).draws())

    def test_replicates_at_a_few_points_pass_the_held_out_check(self):
        mean, deviation = moments(POISSON.sum(axis=1))
        lattice = np.stack(np.meshgrid(*[np.linspace(-4, 4, 5)] * 2), axis=-1).reshape(-1, 2)
        assert_exact(infer(at(np.tile(mean + deviation * lattice, (20, 1))), DATA), mean, deviation)

    def test_inherited_simulations_put_the_first_batch_at_the_posterior(self):
        batch = search(counts, DATA, 20, inherited=good_runs())
        mean, deviation = moments(POISSON.sum(axis=1))
        assert np.median(np.abs(batch.points - mean) / deviation) < 2
        assert not set(batch.seeds) & set(good_runs().seeds)

    def test_a_model_with_few_points_and_no_seed_runs_each_once(self):
        sides = dict.fromkeys((0, 1), Range(1, 4, integer=True))
        runs = search(plain, DATA, deterministic=True, discrete=sides, noise="poisson")
        assert len(runs.points) == len(np.unique(runs.points, axis=0)) == 16


class TestWarnings:
    """`assert_exact` shows, for each good fit above, that none of these is given."""

    @pytest.mark.slow
    def test_counts_that_are_noisier_than_the_model_get_a_warning_and_a_wider_posterior(self):
        law = NOISES["negative_binomial"][1]
        widths, misses = [], []
        for seed in range(12, 18):  # The error is sized from 20 residuals, so one set of data says little.
            data = law(wave(TRUTH)).rvs(random_state=seed).astype(float)
            inference = fit(plain, data)
            assert list(inference.warnings) == ["misfit"]
            draws = inference.draws()
            widths.append(draws.std(axis=0) / moments(law(MEANS).logpmf(data).sum(axis=1))[1])
            misses.append(np.abs(draws.mean(axis=0) - TRUTH) / draws.std(axis=0))
        assert (np.abs(np.log(np.median(widths, axis=0))) < np.log(2)).all() and (np.array(misses) < 2).mean() > 0.7

    def test_a_hopeless_box_gives_no_false_precision(self):
        inference = fit(counts, 6 * DATA)
        found = inference.posterior.check
        assert "cannot reach the data" in inference.warnings["misfit"] and not found.reaches_data
        assert found.misfits["output 1"] > 10 * found.noises["output 1"]
        assert (inference.draws().std(axis=0) > 0.05).all()

    def test_a_rare_run_of_noise_with_heavy_tails_is_no_misfit(self):
        def model(point, rng, size=None):
            return np.r_[rng.normal(point, 0.05), (size or rng.chisquare(2) ** -0.5) * rng.standard_normal(30)]

        assert "misfit" not in fit(model, model(TRUTH, np.random.default_rng(5), 2.5)).warnings

    def test_too_few_simulations(self):
        assert "few" in infer(at(np.random.default_rng(13).random((150, 2))), DATA).warnings

    def test_too_narrow_simulations(self):
        assert list(infer(at(around(TRUTH, 0.001, 300)), DATA).warnings) == ["narrow"]

    def test_nothing_but_reused_seeds(self):
        runs = at(good_runs().points, np.arange(len(good_runs().seeds)) % 3)
        assert "too few others" in infer(runs, DATA).warnings["reused"]

    def test_a_form_that_is_too_sharp_is_widened(self, monkeypatch):
        honest, runs = Student._log_density, good_runs()
        monkeypatch.setattr(Student, "_log_density", lambda *given: 4 * honest(*given))
        assert infer(runs, DATA).draws().std(axis=0) == pytest.approx(moments(POISSON.sum(axis=1))[1], rel=0.3)

    def test_a_likelihood_that_stays_too_sharp_fails_the_held_out_check(self, monkeypatch):
        honest, runs = likelihood._shares, good_runs()
        monkeypatch.setattr(likelihood, "_shares", lambda *given: 4 * honest(*given))
        assert "check" in infer(runs, DATA).warnings

    def test_most_simulations_failed(self):
        inference = fit(lambda point, rng: counts(point, rng) * (1 if rng.random() < 0.4 else np.nan), DATA)
        assert list(inference.warnings) == ["failed"]

    @pytest.mark.parametrize("declared", [True, pytest.param(False, marks=pytest.mark.slow)])
    def test_no_noise_at_all(self, declared):
        inference = fit(plain, wave(TRUTH), 200, deterministic=declared)
        assert list(inference.warnings) == ["no_noise"]
        assert inference.draws().mean(axis=0) == pytest.approx(TRUTH, abs=0.002)

    def test_a_handful_of_simulations_is_refused(self):
        with pytest.raises(InputError, match="only 5 simulations can be used"):
            infer(at(around(TRUTH, 0.1, 5)), DATA)


def walk(point, rng, push=0.0):
    """A random walk with a drift of -2 to 2, which is pushed from its sixteenth step on."""
    return np.cumsum(4 * point[0] - 2 + rng.standard_normal(25) + push * (np.arange(25) >= 15))


def epidemic(point, rng):
    """A branching process, which soon dies out."""
    cases = [40]
    for _ in range(24):
        cases.append(rng.poisson((0.6 + 0.4 * point[0]) * cases[-1]))
    return np.column_stack([cases, np.cumsum(cases)])


PAST = walk(np.array([0.6]), np.random.default_rng(14))[:15]


@pytest.fixture(scope="module")
def fitted():
    with threadpool_limits(1):
        runs = search(walk, PAST, 600, 1)
        return infer(runs, PAST), runs


class TestForecasts:
    def test_a_random_walk_goes_on_from_the_data_with_the_exact_spread(self, fitted):
        inference, runs = fitted
        found, ahead = inference.forecast(runs.points, runs.trajectories), np.arange(1, 11)
        deviation = np.sqrt(ahead + ahead**2 / 15)
        assert found.start == 15 and found.warnings == {}
        assert (np.abs(found.values[..., 0].mean(axis=0) - PAST[-1] * (1 + ahead / 15)) < 0.5 * deviation).all()
        assert found.values[..., 0].std(axis=0) == pytest.approx(deviation, rel=0.15)

    def test_a_what_if_has_its_effect_in_each_draw(self, fitted):
        inference, runs = fitted
        pushed = run(lambda point, rng: walk(point, rng, 0.5), runs.points, runs.seeds)
        found = inference.forecast(runs.points, runs.trajectories, what_if=pushed)
        assert np.abs((found.what_if - found.values)[..., 0] - 0.5 * np.arange(1, 11)).max() < 0.25

    def test_what_cannot_be_forecast_is_refused(self, fitted):
        inference, runs = fitted
        with pytest.raises(InputError, match="changes the past"):
            inference.forecast(runs.points, runs.trajectories, what_if=runs.trajectories + 1)
        with pytest.raises(InputError, match="simulations at step 14"):
            inference.forecast(runs.points, runs.trajectories[:, :15])
        with pytest.raises(InputError, match="needs 20 usable simulations, and has 10"):
            inference.forecast(runs.points[:10], runs.trajectories[:10])

    def test_few_runs_and_unlike_runs_are_warned_of(self, fitted):
        inference, runs = fitted
        assert list(inference.forecast(runs.points[-40:], runs.trajectories[-40:]).warnings) == ["few"]
        assert "far" in inference.forecast(runs.points, runs.trajectories + 50).warnings

    def test_counts_stay_whole_and_never_negative_and_totals_never_fall(self):
        past = epidemic(np.array([0.6]), np.random.default_rng(15))[:10]
        runs = search(epidemic, past, 400, 1)
        values = infer(runs, past).forecast(runs.points, runs.trajectories).values
        assert values.min() == 0 and (values == np.rint(values)).all()
        assert (np.diff(values[..., 1], prepend=past[-1, 1]) >= 0).all()


class TestParts:
    def test_predictions_have_the_models_mean_and_noise(self):
        runs = infer(good_runs(), DATA).posterior.predict(np.tile(TRUTH, (2000, 1)), np.random.default_rng(1))[..., 0]
        errors = (runs - wave(TRUTH)) / np.sqrt(wave(TRUTH))
        assert abs(errors.mean()) < 0.15 and errors.std() == pytest.approx(1, abs=0.15)

    def test_left_out_residuals_are_those_of_a_fit_without_the_row(self):
        rng = np.random.default_rng(16)
        features, weights = rng.standard_normal((30, 4)), rng.uniform(0.2, 1, 30)
        responses = features @ rng.standard_normal((4, 1)) + rng.standard_normal((30, 1))
        predictors = Predictors(features, weights)
        ridge, design = Ridge(predictors, responses), np.column_stack([np.ones(30), features])
        penalty = np.diag([0, *(1 / ridge.inverses[:, 0] - predictors.eigenvalues)])
        for row in range(30):
            weighted = design.T * weights * (np.arange(30) != row)
            coefficients = np.linalg.solve(weighted @ design + penalty, weighted @ responses)
            assert ridge.left_out[row] == pytest.approx(responses[row] - design[row] @ coefficients)

    @pytest.mark.parametrize("side", [Range(1, 9, "log", True), Range(0, 8, integer=True, mean=3, sd=2, step=2)])
    def test_spreading_whole_numbers_out_keeps_their_values_and_fills_their_stretches(self, side):
        rng = np.random.default_rng(18)
        values = side.from_unit(rng.random((3000, 1)))
        spread = spread_out(side.to_unit(values), {0: side}, rng)
        assert np.array_equal(side.from_unit(spread), values)
        assert stats.kstest(spread[:, 0], "uniform").pvalue > 0.01

    def test_the_sampler_weighs_two_far_modes(self):
        def density(points):
            left, right = (stats.norm.logpdf(points, *shape).sum(axis=1) for shape in ((-2, 0.3), (2, 0.1)))
            return np.logaddexp(np.log(0.3) + left, np.log(0.7) + right)

        rng = np.random.default_rng(17)
        draws = anneal(Mixture.of_spheres(np.zeros((1, 2)), np.array([2.0])), density, 4000, rng)
        right = draws[draws[:, 0] > 0]
        assert len(right) / 4000 == pytest.approx(0.7, abs=0.06)
        assert right.std(axis=0) == pytest.approx(0.1, rel=0.1)

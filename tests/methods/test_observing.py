"""Each kind of observation and of output, against answers that are known exactly."""

import pickle
import tomllib

import numpy as np
import pytest
from learning import Fit
from scipy import ndimage, special, stats
from sweep.methods.posterior import learnt
from sweep.methods.posterior.apost import APost
from sweep.methods.posterior.exact_noise import log_chances
from threadpoolctl import threadpool_limits

from sweep.base.kinds import OutputKind
from sweep.base.noise import NoiseOptions, OutputNoise, read_noise
from sweep.contracts import Problem, Range, Readings, Results
from sweep.errors import InputError
from sweep.plan.options import changed_values
from sweep.sweepfile.analysis_tables import CalibrateTable

DAYS = np.arange(24)
GRID = np.stack(np.meshgrid(*[(np.arange(150) + 0.5) / 150] * 2), axis=-1).reshape(-1, 2)
TRUTH = np.array([0.4, 0.5])
RISING = np.array([0, 0.6])  # Added to a point, it makes the curve grow.
TRIALS = np.rint(np.geomspace(10, 900, 24))[DAYS * 7 % 24]


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def simulate(model, points, seeds):
    runs = [model(point, np.random.default_rng(seed)) for point, seed in zip(points, seeds, strict=True)]
    return np.atleast_3d(np.array(runs, dtype=float))


def fit(model, data, budget=400, dimensions=2, outputs=1, **noise):
    """Search and infer, from readings or from the first output's values. Return the inference and its simulations."""
    readings = data if isinstance(data, Readings) else Readings.of(np.arange(len(data)), 0, data)
    target = np.full((readings.steps.max() + 1, outputs), np.nan)
    target[readings.steps, readings.outputs] = readings.values
    given = readings if readings is data else None
    method = APost(APost.Options(**noise), Problem(dimensions, target, "test", target, None, readings=given))
    told, rng = [], np.random.default_rng(2)
    while sum(len(one.seeds) for one in told) < budget:
        batch = method.ask(rng)
        told.append(Results(batch.points, batch.seeds, simulate(model, batch.points, batch.seeds), np.ones(len(batch))))
        method.tell(told[-1])
    runs = Results.join(told)
    return Fit(runs, target, given, **noise), (runs.points, runs.trajectories)


def decay(points, rng=None, days=DAYS):
    return (5 + 15 * points[..., :1]) * np.exp((0.15 * points[..., 1:] - 0.15) * days)


def share(points, rng=None, days=DAYS):
    return special.expit(3 * points[..., :1] - 4 + (0.05 + 0.4 * points[..., 1:]) * days)


def beside_exact(inference, logs):
    """Return the errors of the posterior's means, and its spreads, in units of the exact standard deviations."""
    draws, weights = inference.draws(4000), np.exp(logs - logs.max())
    mean = np.average(GRID, axis=0, weights=weights)
    deviation = np.sqrt(np.average((GRID - mean) ** 2, axis=0, weights=weights))
    return np.abs(draws.mean(axis=0) - mean) / deviation, draws.std(axis=0) / deviation


def assert_exact(inference, logs):
    errors, spreads = beside_exact(inference, logs)
    assert errors.max() < 0.3 and 0.8 < spreads.min() <= spreads.max() < 1.25
    assert inference.warnings == {}


def hidden_counts(seed):
    counts, law = np.random.default_rng(seed).poisson(decay(TRUTH)), stats.poisson(decay(GRID))
    readings = Readings.of(DAYS, 0, counts.clip(5), np.where(counts < 5, "<", "="))
    return readings, np.where(counts < 5, law.logcdf(4), law.logpmf(counts)).sum(axis=1)


def negative_binomial(means, k):
    return stats.nbinom(k, k / (k + means))


class TestPosteriors:
    def test_small_counts_that_are_hidden(self):
        readings, logs = hidden_counts(1)
        assert_exact(fit(decay, readings, noise="poisson")[0], logs)

    def test_the_same_where_the_likelihood_must_be_learnt(self):
        # A learnt likelihood is rougher, so one set of data says little.
        found = [
            beside_exact(fit(lambda point, rng: rng.poisson(decay(point)), readings)[0], logs)
            for readings, logs in map(hidden_counts, range(5))
        ]
        errors, spreads = np.median(found, axis=(0, 2))
        assert errors < 0.4 and 0.8 < spreads < 1.25

    @pytest.mark.parametrize("k", [None, 30.0])
    def test_shares_of_trials(self, k):
        def law(p):
            return stats.betabinom(TRIALS.astype(int), p * k, (1 - p) * k) if k else stats.binom(TRIALS.astype(int), p)

        counts = law(share(TRUTH)).rvs(random_state=1)
        keys = {"noise": "beta_binomial", "noise_size": k} if k else {"noise": "binomial"}
        inference, runs = fit(
            lambda p, rng: share(p, days=np.arange(40)), Readings.of(DAYS, 0, counts / TRIALS, trials=TRIALS), **keys
        )
        assert_exact(inference, law(share(GRID)).logpmf(counts).sum(axis=1))
        future = inference.forecast(*runs).values
        assert 0.5 < future.min() < future.max() == 1

    def test_repeats_with_errors_of_their_own(self):
        steps, errors = np.tile(DAYS, 2), np.geomspace(0.5, 15, 48)[np.arange(48) * 7 % 48]
        data = np.random.default_rng(1).normal(decay(TRUTH)[steps], errors)
        inference = fit(decay, Readings.of(steps, 0, data, errors=errors))[0]
        assert_exact(inference, stats.norm.logpdf(data, decay(GRID)[:, steps], errors).sum(axis=1))

    def test_a_prior_on_the_size_of_the_noise(self):
        # The data's noise is below the prior's low end, so the prior decides the width.
        data, sizes = np.random.default_rng(1).normal(decay(TRUTH), 1.0), np.geomspace(2, 6, 201)[1::2]
        logs = np.array([stats.norm.logpdf(data, decay(GRID), size).sum(axis=1) for size in sizes])
        inference = fit(decay, data, noise="normal", noise_size=Range(2, 6, "log"))[0]
        assert_exact(inference, special.logsumexp(logs, axis=0))
        found, below = inference.posterior.noise_sizes[0], special.softmax(special.logsumexp(logs, axis=1)).cumsum()
        assert [found.low, found.size, found.high] == pytest.approx(
            np.interp([0.05, 0.5, 0.95], below, sizes), rel=0.05
        )

    def test_precise_rows_count_for_more_in_a_long_series(self):
        # So many rows are added up in cells, where a plain sum gives a posterior 3.5 times too wide.
        rng, slopes = np.random.default_rng(1), 5 * np.column_stack([np.ones(600), np.arange(600) / 600])
        errors = rng.permutation(np.geomspace(0.5, 30, 600))
        readings = Readings.of(np.arange(600), 0, rng.normal(slopes @ TRUTH, np.hypot(errors, 0.5)), errors=errors)
        draws = fit(lambda point, rng: rng.normal(slopes @ point, 0.5), readings)[0].draws()
        assert (draws.var(axis=0) / np.diag(np.linalg.inv(slopes.T / (errors**2 + 0.25) @ slopes))).max() < 2**2

    def test_the_formula_is_not_used_where_the_models_own_noise_matters(self):
        def shifted(point, rng):
            return decay(point + rng.normal(0, [0.06, 0]))

        data = shifted(TRUTH, rng := np.random.default_rng(1)) + rng.normal(0, 1, 24)
        unshifted = stats.norm.pdf(data, decay(GRID)).prod(axis=1).reshape(150, 150)
        logs = np.log(ndimage.gaussian_filter1d(unshifted, 0.06 * 150, axis=1).ravel() + 1e-300)
        assert beside_exact(fit(shifted, data, error=1.0)[0], logs)[1].min() > 0.8


LAWS = {
    "normal": (0.2, lambda means: stats.norm(means, 0.2), 1),
    "lognormal": (0.5, lambda means: stats.lognorm(0.5, scale=means), 1),
    "poisson": (0.0, stats.poisson, 1),
    "negative_binomial": (0.5, lambda means: negative_binomial(means, 4), 1),
    "binomial": (0.0, lambda means: stats.binom(10, means), 10),
    "beta_binomial": (0.5, lambda means: stats.betabinom(10, 4 * means, 4 - 4 * means), 10),
}


class TestReadings:
    @pytest.mark.parametrize("kind", LAWS)
    def test_the_formula_and_the_draws_follow_scipys_distribution(self, kind):
        (spread, law, trials), means = LAWS[kind], np.array([0.3, 0.6, 0.9])
        noise, law = OutputNoise(kind, (spread,)), law(means)
        step, value = (0, 1.0) if "normal" in kind else (1, 2.0)
        chances = {"=": law.pmf(value) if step else law.pdf(value), "<": law.cdf(value - step), "<=": law.cdf(value)}
        chances |= {">": law.sf(value), ">=": law.sf(value - step), "incomplete": law.sf(value - step)}
        for relation, expected in chances.items():
            row = Readings.of([0], 0, value / trials, relation, trials if trials > 1 else np.nan)
            if relation == "=" or kind != "beta_binomial":
                assert np.diff(log_chances(noise, row, means[:, None])) == pytest.approx(np.diff(np.log(expected)))
            if relation != "=":
                drawn = row.draw(np.tile(means, 20_000)[:, None, None], [noise], np.random.default_rng(1))
                assert row.holds(drawn).reshape(-1, 3).mean(axis=0) == pytest.approx(expected, abs=0.015)

    def test_simulated_data_keep_the_bounds_that_hold(self):
        readings = pickle.loads(pickle.dumps(Readings.of([0, 1, 2], 0, 5, ["<", "<", "="])))
        other = readings.with_values(np.array([2.0, 7.0, 3.0]))
        assert other.values.tolist() == [5, 7, 3] and other.relations.tolist() == ["<", "=", "="]

    @pytest.mark.parametrize(
        ("columns", "noise", "message"),
        [
            ({"trials": [9, np.nan]}, "binomial", "needs trials"),
            ({"trials": [9, 0]}, "binomial", "needs trials"),
            ({"trials": 9, "values": [0.2, 1.5]}, "binomial", "above its trials"),
            ({"trials": [np.nan, 9]}, "normal", "so set noise ="),
            ({"errors": [1, 0]}, None, "needs a positive error"),
            ({"steps": [3, 3]}, None, "several observations of one time"),
        ],
    )
    def test_a_row_that_its_noise_cannot_give_is_named(self, columns, noise, message):
        readings = Readings.of(**({"steps": [0, 1], "outputs": 0, "values": 0.5} | columns))
        assert [row for row, _ in readings.faults(NoiseOptions(noise=noise), ["y"])] == [1]
        with pytest.raises(InputError, match=message):
            readings.noises(NoiseOptions(noise=noise), ["y"])

    def test_a_percentage_is_no_share(self):
        with pytest.raises(InputError, match="as a share from 0 to 1"):
            fit(lambda p, rng: 100 * share(p), Readings.of(DAYS, 0, 0.5, trials=10), 60, noise="binomial")

    @pytest.mark.parametrize(
        ("text", "median"),
        [
            ('{ low = 1, high = 100, scale = "log" }', 10),
            ("{ low = 1, high = 9 }", 5),
            ("[1, 9]", 5),
            ("{ mean = 20, sd = 2 }", 20),
            ("{ y = { low = 1, high = 9 } }", 5),
        ],
    )
    def test_a_sweep_files_prior_reaches_the_method(self, text, median):
        table = CalibrateTable.model_validate(tomllib.loads(f'noise = "normal"\nnoise_size = {text}'))
        stored = changed_values(APost.Options.model_validate(table.model_dump(exclude_unset=True)))
        (noise,) = read_noise(APost.Options.model_validate(stored), ["y"], np.ones((3, 1)))
        assert noise.estimated and noise.spread == pytest.approx(median, rel=1e-3)

    def test_outputs_may_be_named_like_the_keys_of_a_prior(self):
        table = CalibrateTable(noise="normal", noise_size={"mean": 3.0, "sd": 2.0})
        assert [one.spreads for one in read_noise(table, ["mean", "sd"], np.ones((3, 2)))] == [(3,), (2,)]


def with_a_share(point, rng):
    return np.column_stack([rng.poisson(50 + 150 * point[0], 12), np.full(12, (50 + 150 * point[0]) / 400)])


def deaths(point, rng):
    return rng.poisson(10 * decay(point, days=np.arange(40))).cumsum()


class TestKindsOfOutput:
    @pytest.mark.parametrize("keys", [{"noise": "negative_binomial"}, {"noise": "normal"}, {"error": 10.0}])
    def test_an_output_with_no_data_has_no_noise(self, keys):
        inference, runs = fit(with_a_share, np.array([90, 120, 100, 85, 110, 95, 130, 80]), 150, 1, 2, **keys)
        found = inference.forecast(*runs)
        assert found.values[:, -1, 1] == pytest.approx((50 + 150 * found.points[:, 0]) / 400, abs=0.002)

    @pytest.mark.parametrize("hidden", [False, True])
    def test_a_share_stays_below_one(self, hidden):
        def model(point, rng):
            shares = share(point, days=2 * DAYS + rng.normal(0, 3 * hidden))
            return np.column_stack([shares + 2 * hidden, shares])

        data = (model(TRUTH, rng := np.random.default_rng(1))[:10, 0] + rng.normal(0, 0.03, 10)).clip(0.01)
        inference, runs = fit(model, data, 200, outputs=2, noise="normal")
        future = inference.forecast(*runs).values[:, :, int(hidden)]
        assert 0.99 < future.max() <= 1

    @pytest.mark.parametrize("noise", ["negative_binomial", "normal"])
    def test_a_running_total_goes_on_from_the_data_and_never_falls(self, noise):
        steps = negative_binomial(10 * decay(TRUTH), 3).rvs(random_state=1)
        inference, runs = fit(deaths, steps.cumsum(), 200, noise=noise)
        assert np.diff(inference.forecast(*runs).values[:, :, 0], prepend=steps.sum()).min() == 0

    def test_the_noise_of_a_running_total_is_on_its_steps(self):
        counts = np.random.default_rng(1).poisson(decay(TRUTH))
        inference, runs = fit(lambda p, rng: decay(p, days=np.arange(30)).cumsum(), counts.cumsum(), noise="poisson")
        assert_exact(inference, stats.poisson.logpmf(counts, decay(GRID)).sum(axis=1))
        found = inference.forecast(*runs)
        added, means = found.values[:, -1, 0] - counts.sum(), decay(found.points, days=np.arange(24, 30)).sum(axis=1)
        assert [added.mean(), added.var()] == pytest.approx([means.mean(), means.mean() + means.var()], rel=0.1)

    def test_counts_that_grow_quickly_are_no_running_total(self):
        means = 5 * np.exp(0.6 * np.arange(8))
        assert OutputKind.of(means[None]).observed_as(np.rint(means)).direction == 0


class TestTheSizeOfTheNoise:
    def test_its_interval_is_that_of_the_exact_likelihood(self):
        data, sizes = np.random.default_rng(1).normal(decay(TRUTH), 1.0), np.geomspace(0.4, 3, 200)
        squares = ((data - decay(GRID)) ** 2).sum(axis=1)
        logs = special.logsumexp(-0.5 * squares / sizes[:, None] ** 2, axis=1) - 24 * np.log(sizes)
        found, inside = fit(decay, data, noise="normal")[0].posterior.noise_sizes[0], sizes[logs > logs.max() - 1.353]
        assert [found.low, found.high] == pytest.approx(inside[[0, -1]], rel=0.1)

    def test_counts_that_show_no_overdispersion_leave_k_without_an_upper_end(self):
        found = fit(decay, np.rint(decay(TRUTH)), 200, noise="negative_binomial")[0].posterior.noise_sizes[0]
        assert 3 < found.low < found.size < found.high == np.inf


def growing(point, rng):
    return rng.poisson(10 * decay(point + RISING, days=np.arange(30)))


class TestLateReports:
    COMPLETE = growing(TRUTH, np.random.default_rng(1))[:24]
    LATE = np.rint(COMPLETE * np.r_[np.ones(21), 0.9, 0.75, 0.5])

    def test_they_are_warned_of_and_complete_data_are_not(self):
        assert (
            "output 1 look incomplete"
            in fit(growing, self.LATE, 200, noise="negative_binomial")[0].warnings["incomplete"]
        )
        assert fit(growing, self.COMPLETE, 200, noise="negative_binomial")[0].warnings == {}

    def test_marked_ones_are_lower_bounds_and_are_forecast(self):
        reported = np.r_[self.COMPLETE[:21], np.rint(10 * decay(TRUTH + RISING)[21]), self.LATE[22:]]
        readings = Readings.of(DAYS, 0, reported, np.where(DAYS > 20, "incomplete", "="))
        inference, runs = fit(lambda p, rng: 10 * decay(p + RISING, days=np.arange(30)), readings, noise="poisson")
        law = stats.poisson(10 * decay(GRID + RISING))
        assert_exact(inference, np.where(DAYS > 20, law.logsf(reported - 1), law.logpmf(reported)).sum(axis=1))
        found = inference.forecast(*runs)
        means = 10 * decay(found.points + RISING)[:, 21:]
        above = means * stats.poisson.sf(reported[21:] - 2, means) / stats.poisson.sf(reported[21:] - 1, means)
        assert found.start == 21 and (found.values[:, :3, 0] >= reported[21:]).all()
        assert found.values[:, :3, 0].mean(axis=0) == pytest.approx(above.mean(axis=0), rel=0.01)


def noisy_walk(point, rng):
    """The observations, the level behind them, and a single number: the level at the tenth step, plus the drift."""
    drift = 0.5 * special.ndtri(point[0].clip(1e-9, 1 - 1e-9))
    level = np.cumsum(drift + rng.standard_normal(50))
    return np.column_stack([level + 2 * rng.standard_normal(50), level, np.r_[np.full(49, np.nan), level[9] + drift]])


def kalman_smoother(data, length):
    """Return the means (length, 2) and covariances (length, 2, 2) of the level and the drift."""
    move, mean, spread, ahead, filtered = np.array([[1, 1], [0, 1.0]]), np.zeros(2), np.diag([0, 0.25]), [], []
    for step in range(length):
        mean, spread = move @ mean, move @ spread @ move.T + np.diag([1, 0])
        ahead.append((mean, spread))
        if step < len(data):
            gain = spread[0] / (spread[0, 0] + 4)
            mean, spread = mean + gain * (data[step] - mean[0]), spread - np.outer(gain, spread[0])
        filtered.append((mean, spread))
    for step in reversed(range(length - 1)):
        (mean, spread), (later, wider) = filtered[step], filtered[step + 1]
        gain = spread @ move.T @ np.linalg.inv(ahead[step + 1][1])
        filtered[step] = (
            mean + gain @ (later - ahead[step + 1][0]),
            spread + gain @ (wider - ahead[step + 1][1]) @ gain.T,
        )
    return (np.array(column) for column in zip(*filtered, strict=True))


SEEN = noisy_walk(np.array([0.7]), np.random.default_rng(1))[:40, 0]


@pytest.fixture(scope="module")
def walked():
    with threadpool_limits(1):
        return fit(noisy_walk, SEEN, 1000, 1, 3)


class TestTheUnseen:
    def test_a_hidden_level_agrees_with_the_kalman_smoother_and_so_does_its_forecast(self, walked):
        (inference, runs), (means, spreads) = walked, kalman_smoother(SEEN, 50)
        deviations = np.sqrt(spreads[:, 0, 0])
        for found in (inference.paths(*runs), inference.forecast(*runs)):
            level, steps = found.values[:, :, 1], slice(found.start, None)
            assert np.sqrt((((level.mean(axis=0) - means[steps, 0]) / deviations[steps]) ** 2).mean()) < 0.3
            assert level.std(axis=0) == pytest.approx(deviations[steps], rel=0.2)

    def test_a_draw_is_one_joint_path(self, walked):
        found, times = walked[0].paths(*walked[1]), 1 + np.arange(50)
        prior = np.minimum.outer(times, times) + 0.25 * np.outer(times, times)
        changes = np.diff(np.eye(50), axis=0)
        exact = (
            changes
            @ (prior - prior[:, :40] @ np.linalg.solve(prior[:40, :40] + 4 * np.eye(40), prior[:40]))
            @ changes.T
        )
        assert np.diff(found.values[:, :, 1]).std(axis=0) == pytest.approx(np.sqrt(np.diag(exact)), rel=0.2)
        single = found.values[:, 9, 1] + 0.5 * special.ndtri(found.points[:, 0])
        assert (
            np.isnan(found.values[:, :-1, 2]).all() and np.sqrt(((found.values[:, -1, 2] - single) ** 2).mean()) < 0.4
        )

    def test_an_output_without_noise_is_its_data(self, walked):
        assert (walked[0].paths(*walked[1], observed=True).values[:, :40, 0] == SEEN).all()

    def test_the_band_has_the_observation_noise_on_top(self):
        inference, runs = fit(lambda point, rng: noisy_walk(point, rng)[:, 1], SEEN, 600, 1, error=2.0)
        variances = list(kalman_smoother(SEEN, 50))[1][:, 0, 0]
        for noise in (False, True):
            values = inference.paths(*runs, observed=noise).values[:, :, 0]
            assert np.median(values.var(axis=0) / (variances + 4 * noise)) == pytest.approx(1, abs=0.2)

    def test_the_draws_of_another_posterior_are_used(self):
        inference = fit(decay, decay(TRUTH)[:12], 200, error=0.1)[0]
        drawn, points = np.random.default_rng(1).normal(0.8, 0.02, (2, 300, 2))
        found = inference.forecast(points, decay(points)[:, :, None], drawn=drawn)
        assert "few" not in found.warnings
        assert (found.values[:, :, 0] - decay(drawn)[:, 12:]).std() == pytest.approx(0.1, rel=0.1)


class TestRHat:
    @staticmethod
    def r_hat():
        from arviz_stats.base import array_stats

        points = fit(decay, np.rint(decay(TRUTH)), 200, noise="poisson")[0].posterior.sample(
            16, 1500, np.random.default_rng(1)
        )
        return max(float(array_stats.rhat(points[:, :, column])) for column in range(2))

    def test_a_sound_sampler_passes(self):
        assert self.r_hat() < 1.005

    def test_a_frozen_sampler_that_loses_half_of_the_posterior_fails(self, monkeypatch):
        honest = learnt.Learnt._annealed

        def halved(posterior, rng):
            points = honest(posterior, rng)
            side = (points - points.mean(axis=0)) @ rng.standard_normal(2) > 0
            return rng.choice(points[side], len(points))

        monkeypatch.setattr(learnt, "walk", lambda points, _, moves, visits, rng: np.stack([points] * visits, axis=1))
        monkeypatch.setattr(learnt.Learnt, "_annealed", halved)
        assert self.r_hat() > 1.05

"""Fits to data as they were observed, from the sweep file to the posterior, the page and the forecast."""

import io

import numpy as np
import pandas as pd
import pytest
from observing import by_day, written
from scipy import stats

import sweep

GROWTH = "def simulate(growth, level):\n    return level * np.exp(growth * np.arange(30))"
LEVEL = "def simulate(level):\n    return np.full(60, level)"
WANDERING = (
    "def simulate(growth, level, seed):\n    rng = np.random.default_rng(seed)\n"
    "    return rng.poisson(level * np.exp(growth * np.arange(42) + np.cumsum(rng.normal(0, 0.04, 42))))"
)
SURVEYS = "day,tested,positive,share,sd\n5,20,1,0.05,0.049\n15,900,108,0.12,0.011\n30,35,9,0.257,0.074\n"
REPORTS = [101, 112, 99, 117, 111, 114, 136, 125, 127, 138, 146, 139, 149, 138, 148, 152, 147, 149, 152, 174, 180, 184]
REPORTS += [194, 181, 204, 150, 92, 21]


def fitted(folder, *keys, **more):
    sweep.run(written(folder, *keys, **more), progress=False)
    return folder / "fit.zarr"


def assert_posterior(store, name, mean, sd):
    draws = sweep.calibrate(store).data["posterior"][name].values
    assert abs(draws.mean() - mean) < 0.3 * sd and 0.8 < draws.std() / sd < 1.25


def test_suppressed_counts_are_bounds(tmp_path):
    counts = [9, 7, 8, 6, 9, 5, 7, "<5", 6, "<5", "<5", 5, "<5", "<5", 6, *["<5"] * 9]
    box = "growth = [-0.2, 0.2]\nlevel = [0.5, 20]"
    store = fitted(tmp_path, GROWTH, box, by_day(counts), calibrate='noise = "poisson"')
    assert_posterior(store, "growth", -0.090, 0.0235)  # By quadrature.
    report = sweep.report(store)
    assert report.tables["residuals"].relation.tolist().count("<") == 14
    assert " at most" in [text.get_text() for text in report.figure("fit").legends[0].get_texts()]


@pytest.mark.parametrize(
    ("target", "calibrate", "mean", "sd"),
    [
        (
            'column = "positive"\ntrials = "tested"',
            'noise = "binomial"',
            *stats.beta(119, 838).stats() ** np.r_[1, 0.5],
        ),
        ('column = "share"\nerrors = "sd"', "", 0.1196, 0.01062),
    ],
)
def test_each_survey_counts_by_its_own_size(tmp_path, target, calibrate, mean, sd):
    store = fitted(tmp_path, LEVEL, "level = [0, 1]", SURVEYS, target, calibrate)
    assert_posterior(store, "level", mean, sd)
    assert sweep.forecast(store, 20).quantiles.sel(quantile=0.5).values == pytest.approx(0.12, abs=0.03)


def test_the_forecast_of_a_share_stays_below_one(tmp_path):
    model = "def simulate(advantage):\n    return 1 / (1 + 19 * np.exp(-advantage * np.arange(18)))"
    data = by_day([0.06, 0.08, 0.2, 0.29, 0.54, 0.66, 0.85, 0.87, 0.97, 0.96])
    paths = sweep.forecast(
        fitted(tmp_path, model, "advantage = [0.2, 1.5]", data, "", 'noise = "normal"'), 8
    ).trajectory
    assert 0.8 < paths.min() < paths.max() <= 1


def test_each_replicate_counts(tmp_path):
    data = "time,replicate,y\n" + "".join(f"{t},{r},{10 + t + r}\n" for t in range(4) for r in (1, 2, 3))
    store = fitted(tmp_path, LEVEL, "level = [1, 50]", data, 'column = "y"\nrepeated = "each"', 'noise = "poisson"')
    assert_posterior(store, "level", 163 / 12, np.sqrt(163) / 12)
    assert sweep.calibrate(store).data["observed_data"].sizes["observation"] == 12


def test_a_beta_prior_meets_binomial_data(tmp_path):
    prior = 'level = { distribution = "beta", a = 2, b = 8 }'
    store = fitted(tmp_path, LEVEL, prior, by_day([3, 5, 4]), "trials = 8", 'noise = "binomial"')
    assert_posterior(store, "level", stats.beta(14, 20).mean(), stats.beta(14, 20).std())


def test_late_reports_are_warned_of_and_the_key_mends_the_forecast(tmp_path):
    keys = WANDERING, "growth = [-0.05, 0.08]\nlevel = [50, 200]", by_day(REPORTS)
    warnings = sweep.report(fitted(tmp_path, *keys, "", 'noise = "negative_binomial"')).warnings
    assert "`incomplete = 3`" in "".join(warnings)
    store = fitted(tmp_path, *keys, "incomplete = 3", 'noise = "negative_binomial"')
    assert "incomplete" not in "".join(sweep.report(store).warnings)
    found = sweep.forecast(store, 7)
    assert found.horizon.values.tolist() == list(range(-2, 8)) and (found.trajectory[:, :3] >= REPORTS[-3:]).all()
    assert float(found.quantiles.sel(quantile=0.5, time=34)) == pytest.approx(250, rel=0.1)


def test_wis_scores_only_the_exact_values_that_are_held_out(tmp_path, cli):
    data, keys = by_day([20, 22, 18, 21, 19, 20, 23, ">1000", 20]), ("until = 5", 'noise = "poisson"')
    store = fitted(tmp_path, LEVEL, "level = [1, 50]", data, *keys, more='[metrics]\nscore = "wis"')
    found, rows = sweep.forecast(store, 3), pd.read_csv(io.StringIO(cli("metrics", store, "--format", "csv").out))
    assert found.scored == 2 and rows.wis.max() == pytest.approx(float(found.wis), rel=0.1)

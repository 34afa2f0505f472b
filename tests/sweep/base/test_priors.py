"""Priors: how they are written, that searches and samplers share them, and the posteriors that they give."""

import json
import subprocess
import sys
import time
import tomllib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import sweep
from sweep import InputError, Range
from sweep.base.prior_table import prior_from
from sweep.reporting.figures.posterior_plots import draw_marginals, draw_pairs
from sweep.sweepfile.decoding import validate
from sweep.sweepfile.model_table import RangeTable

EVEN = (np.arange(50_000) + 0.5) / 50_000


def sides_of(text):
    table = tomllib.loads(f"x = {text}")["x"]
    return validate(RangeTable, table, Path("fit.toml"), "parameters.x").sides("x")


def prior(text):
    return sides_of(text)["x"]


def stored(side):
    return json.dumps({key: value for key, value in asdict(side).items() if value is not None}, sort_keys=True)


# Released priors


@pytest.mark.parametrize(
    ("text", "box", "quantile"),
    [
        ("[0, 2]", '{"high": 2.0, "integer": false, "low": 0.0, "scale": "linear"}', 0.6),
        (
            '{ low = 1, high = 100, scale = "log", integer = true }',
            '{"high": 100.0, "integer": true, "low": 1.0, "scale": "log"}',
            3.0,
        ),
        (
            "{ low = 10, high = 40, step = 10 }",
            '{"high": 40.0, "integer": true, "low": 10.0, "scale": "linear", "step": 10}',
            20.0,
        ),
        ("{ low = 1, high = 4, step = 1 }", '{"high": 4.0, "integer": true, "low": 1.0, "scale": "linear"}', 2.0),
        (
            "{ mean = 9, sd = 2, integer = true }",
            '{"high": 17.0, "integer": true, "low": 1.0, "mean": 9.0, "scale": "linear", "sd": 2.0}',
            8.0,
        ),
        (
            '{ mean = 1, sd = 0.5, scale = "log", low = 0.1, high = 5 }',
            '{"high": 5.0, "integer": false, "low": 0.1, "mean": 1.0, "scale": "log", "sd": 0.5}',
            0.6981357839363945,
        ),
        (
            '{ choices = ["a", "b"] }',
            '{"choices": ["a", "b"], "high": 1.0, "integer": true, "low": 0.0, "scale": "linear"}',
            0.0,
        ),
    ],
)
def test_a_released_prior_keeps_its_stored_box_and_its_quantiles(text, box, quantile):
    assert stored(prior(text)) == box and prior(text).from_unit(np.array(0.3)) == pytest.approx(quantile, rel=1e-14)


# Every kind of prior


@st.composite
def priors(draw):
    low, width = draw(st.integers(1, 20)), draw(st.integers(1, 200))
    ends = {"low": low, "high": low + width}
    options = {"integer": draw(st.booleans()), "scale": draw(st.sampled_from(["linear", "log"]))}
    step, shape = draw(st.integers(2, 5)), draw(st.floats(0.4, 9))
    bell = {"mean": low + width * draw(st.floats(0, 1)), "sd": width * draw(st.floats(0.05, 2))}
    scipy = {"integer": options["integer"], "scale": width} | draw(st.sampled_from([{}, {"low": 1}]))
    kinds = [
        ends | options,
        ends | options | bell,
        {"low": -low, "high": step * width - low, "step": step},
        {"choices": list(range(width + 1))},
        scipy | {"distribution": "gamma", "a": shape},
        scipy | {"distribution": "t", "df": 1 + shape},
        scipy | {"distribution": "beta", "a": shape, "b": 0.7, "scale": width + 1},
    ]
    return prior_from(draw(st.sampled_from(kinds)))


@given(priors())
@example(Range(1, 100, "log", integer=True))
@example(Range(1, 9, "log", integer=True, step=4))
@example(Range(0, 9, integer=True, step=2))
@settings(max_examples=200, deadline=None, derandomize=True)
def test_the_density_the_quantiles_and_the_distribution_function_are_of_one_prior(side):
    searched, sampled = side.from_unit(EVEN), side.unscaled(EVEN)
    density = np.exp(side.log_prior(EVEN) - side.log_prior(EVEN).max())
    for level in (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99):
        value = side.from_unit(np.array(level))
        below, up_to = np.mean(searched < value), np.mean(searched <= value)
        assert density[sampled <= value].sum() / density.sum() == pytest.approx(up_to, abs=5e-4)
        if side.holds(value):  # Steps that miss `high` give it all the same.
            assert side.unscaled(side.scaled(value)) == pytest.approx(value, rel=1e-9, abs=1e-9)
            assert side.to_unit(value) == pytest.approx((below + up_to) / 2, abs=1e-4)
    extremes = side.from_unit(np.array([0.0, 1.0]))
    assert side.low <= extremes[0] < extremes[1] <= side.high and np.isfinite(extremes).all()


# SciPy's distributions

DISTRIBUTIONS = [
    ('"beta", a = 2, b = 8', stats.beta(2, 8), None, None),
    ('"beta", a = 0.5, b = 0.5, loc = 2, scale = 3', stats.beta(0.5, 0.5, 2, 3), None, None),
    ('"gamma", a = 0.3, scale = 2.5', stats.gamma(0.3, scale=2.5), None, None),
    ('"gamma", a = 2, scale = "log"', stats.gamma(2), None, None),
    ('"gamma", a = 2, low = 0, high = 3', stats.gamma(2), None, 3),
    ('"halfcauchy"', stats.halfcauchy(), None, None),
    ('"norm", low = 5', stats.norm(), 5, None),
    ('"norm", scale = 1e6, low = 0, high = 10', stats.norm(0, 1e6), 0, 10),
    ('"norm", loc = 1e6, scale = 0.1', stats.norm(1e6, 0.1), None, None),
    ('"triang", c = 0.2, loc = 0.1, scale = 0.7, high = 0.8', stats.triang(0.2, 0.1, 0.7), None, None),
]


@pytest.mark.parametrize(("text", "law", "low", "high"), DISTRIBUTIONS, ids=[one[0] for one in DISTRIBUTIONS])
def test_a_distribution_is_scipys_and_only_the_users_cuts_are_edges(text, law, low, high):
    side = prior(f"{{ distribution = {text} }}")
    first, last = 0 if low is None else law.cdf(low), 1 if high is None else law.cdf(high)
    np.testing.assert_allclose((law.cdf(side.from_unit(EVEN)) - first) / (last - first), EVEN, atol=5e-5)
    np.testing.assert_allclose(side.to_unit(law.ppf(first + (last - first) * EVEN)), EVEN, atol=5e-5)
    assert (side.is_cut_at("lower"), side.is_cut_at("upper")) == (low is not None, high is not None)
    assert Range(**json.loads(stored(side))) == side


def test_a_distribution_is_rounded_to_whole_numbers():
    side, law = prior('{ distribution = "gamma", a = 2, scale = 3, high = 9, integer = true }'), stats.gamma(2, 0, 3)
    shares = np.bincount(side.from_unit(EVEN).astype(int)) / len(EVEN)
    np.testing.assert_allclose(shares, np.diff(law.cdf(np.arange(11) - 0.5)) / law.cdf(9.5), atol=1e-4)
    assert not side.is_cut_at("lower") and side.is_cut_at("upper")


def test_quantiles_are_quick_even_where_scipys_are_slow():
    side = prior('{ distribution = "exponnorm", K = 1.5 }')  # SciPy takes a millisecond or so for each.
    side.from_unit(np.array(0.5))
    start = time.process_time()
    side.from_unit(EVEN)
    assert time.process_time() - start < 0.5


def test_other_priors_do_not_import_scipys_distributions():
    code = (
        "import sys; from sweep.sweepfile.model_table import RangeTable\n"
        "RangeTable.model_validate({'mean': 1, 'sd': 1}).sides('x')['x'].from_unit(0.5)\n"
        "assert 'scipy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-Pc", code], check=True)


@pytest.mark.parametrize("draw", [draw_marginals, draw_pairs])
def test_a_figure_spans_the_bulk_of_a_heavy_tail_and_the_posterior(draw):
    box = dict.fromkeys("ab", prior('{ distribution = "halfcauchy" }'))
    draws = np.random.default_rng(1).normal([1, 100], [0.1, 5], (2000, 2))
    panels = draw(box, draws, None).axes
    first, second = panels[0].get_xlim(), panels[0].get_ylim() if draw is draw_pairs else panels[1].get_xlim()
    assert first[0] < 0.01 and 5 < first[1] < 20 and second[0] < 0.01 and 110 < second[1] < 150


# Arrays, and mistakes


def test_each_element_may_have_its_own_values():
    for array, singles in [
        ("mean = [1.6, 1.4], sd = 0.2", ["mean = 1.6, sd = 0.2", "mean = 1.4, sd = 0.2"]),
        ("low = [0, 1], high = [5, 9]", ["low = 0, high = 5", "low = 1, high = 9"]),
        ('distribution = "gamma", a = [2, 3]', ['distribution = "gamma", a = 2', 'distribution = "gamma", a = 3']),
        ("choices = [4, 5]", ["choices = [4, 5]"] * 2),
    ]:
        found = {name: asdict(side) for name, side in sides_of(f"{{ {array}, size = 2 }}").items()}
        assert found == {f"x[{i}]": asdict(prior(f"{{ {one} }}")) | {"element": i} for i, one in enumerate(singles)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('prior = "beta", a = 2, b = 8', "x: unknown key 'prior'; write distribution = \"beta\""),
        ('a = 2, b = 8, prior = "beta"', 'write distribution = "beta"'),
        ('distribution = "Normal"', "x: unknown distribution 'Normal'; did you mean 'norm'?"),
        ('distribution = "ttest_ind"', "unknown distribution 'ttest_ind'"),
        ('distribution = "poisson", mu = 3', "poisson is discrete"),
        ("distribution = 3", "x.distribution: should be a valid string"),
        ('distribution = "beta", a = 2', "b is missing: SciPy's beta takes a, b, loc and scale"),
        ('distribution = "gamma", a = 2, rate = 3', "unknown key 'rate': SciPy's gamma takes a, loc and scale"),
        ('distribution = "norm", mean = 2, sd = 1', "unknown key 'mean': SciPy's norm takes loc and scale"),
        ('distribution = "beta", a = "2", b = 8', "x.a: should be a valid number (got '2')"),
        ('distribution = "beta", a = nan, b = 8', "x.a: should be a finite number"),
        ('distribution = "beta", a = -2, b = 8', "SciPy's beta does not allow a = -2, b = 8"),
        ('distribution = "expon", scale = 0', "does not allow scale = 0"),
        ('distribution = "expon", scale = "2"', "x.scale: should be a valid number, or should be 'linear' or 'log'"),
        ('distribution = "uniform", low = 0, high = 10', "high lies outside this uniform, which covers 0 to 1"),
        ('distribution = "expon", low = -1', "low lies outside this expon"),
        ('distribution = "expon", low = 2, high = 1', "low must be below high"),
        ('distribution = "norm", low = 50, high = 60', "next to none of the distribution"),
        ('distribution = "pareto", b = 0.001', "too long to search"),
        ('distribution = "norm", low = 1, scale = "log"', '"lognorm" or "loguniform"'),
        ('distribution = "expon", low = 0.5, integer = true', "needs whole numbers"),
        ('distribution = "expon", scale = 0.001, integer = true', "they are 0 and 0"),
        ("low = 0, high = 1, scale = 2", "x.scale: should be 'linear' or 'log'"),
        ("low = 0", "x: high is required"),
        ("mean = 1", "needs both mean and sd"),
        ("mean = [1.6, 1.4], sd = 0.2", "mean lists 2 values, one for each element, but an array needs size"),
        ("mean = [1.6, 1.4], sd = 0.2, size = 3", "mean lists 2 values, one for each element, but size is 3"),
        ("mean = 1, sd = [1, 0], size = 2", "x: element 1: sd: should be greater than 0 (got 0)"),
        ("low = [0, 5], high = 3, size = 2", "x: element 1: low must be below high"),
        ("low = 0, high = 3, integer = [true, false], size = 2", "all whole numbers, or none"),
        ('choices = ["a", 1], size = 2', "all text or all numbers"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=r"^fit.toml: parameters\.x") as raised:
        sides_of(f"{{ {keys} }}")
    assert message in str(raised.value)


# Posteriors

MODEL = """
import numpy as np

def noisy(x, seed):
    return x + 0.3 * np.random.default_rng(seed).standard_normal(6)

def counts(x, seed):
    return np.random.default_rng(seed).poisson(x, 3)

def exact(x):
    return np.full(6, x, dtype=float)
"""
DATA = np.array([0.62, 0.31, 0.95, 0.18, 0.55, 0.73])
DESIGN = 'method = "design"\ndesign_size = 60\nbudget = 60\n[calibrate]\nerror = '


def run(folder, table, function="noisy", data=DATA, grid='method = "aPost"\nbudget = 400', seed=1):
    (folder / "model.py").write_text(MODEL)
    pd.DataFrame({"time": range(len(data)), "y": data}).to_csv(folder / "data.csv", index=False)
    (folder / "fit.toml").write_text(
        f'seed = {seed}\n[model]\nfunction = "model.py:{function}"\n[parameters]\nx = {{ {table} }}\n'
        f'[target]\nfile = "data.csv"\n[grid]\n{grid}'
    )
    sweep.run(folder / "fit.toml", progress=False)
    return folder / "fit.zarr"


def posterior_draws(store):
    return sweep.calibrate(store, draws=500).data["posterior"]["x"].values.ravel()


def errors_of(store, density):
    """Give the error of the posterior's mean, and its spread, both in units of the exact standard deviation."""
    values, draws = 2 * EVEN, posterior_draws(store)
    weights = density(values) * stats.norm.pdf(values, DATA.mean(), 0.3 / np.sqrt(len(DATA)))
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    return abs(draws.mean() - mean) / sd, draws.std() / sd


# The data alone give 0.56 with an sd of 0.12, so each of these priors matters.
PRIORS = [
    pytest.param('distribution = "beta", a = 2, b = 8', stats.beta(2, 8).pdf, id="beta"),
    pytest.param('distribution = "gamma", a = 2, scale = 0.08', stats.gamma(2, 0, 0.08).pdf, id="gamma"),
    pytest.param(
        'distribution = "norm", scale = 0.5, low = 0.4, high = 1', stats.truncnorm(0.8, 2, 0, 0.5).pdf, id="truncated"
    ),
    pytest.param(
        'distribution = "halfcauchy", scale = 0.05', stats.halfcauchy(0, 0.05).pdf, id="heavy", marks=pytest.mark.slow
    ),
]
CUT_AT_THE_PEAK = 'distribution = "norm", scale = 0.5, low = 0.55', stats.truncnorm(1.1, np.inf, 0, 0.5).pdf


@pytest.mark.parametrize(
    ("table", "density"),
    [
        *PRIORS,
        pytest.param(*CUT_AT_THE_PEAK, id="cut at the peak", marks=pytest.mark.slow),
        pytest.param("low = 0.55, high = 2", stats.uniform(0.55, 2).pdf, id="box", marks=pytest.mark.slow),
    ],
)
def test_aposts_posterior_is_the_exact_one(tmp_path_factory, table, density):
    """About one search in ten misses these limits by chance, so the middle one of three is judged."""
    errors = [errors_of(run(tmp_path_factory.mktemp("fit"), table, seed=seed), density) for seed in (1, 2, 3)]
    error, spread = np.median(errors, axis=0)
    assert error < 0.3 and 0.8 < spread < 1.25


@pytest.mark.slow
@pytest.mark.parametrize(("table", "density"), [*PRIORS, pytest.param(*CUT_AT_THE_PEAK, id="cut at the peak")])
def test_the_published_calibrations_posterior_is_the_exact_one(tmp_path, table, density):
    error, spread = errors_of(run(tmp_path, table, "exact", grid=f"{DESIGN}0.3"), density)
    assert error < 0.3 and 0.8 < spread < 1.25


def test_data_that_say_nothing_leave_the_searches_prior_of_a_whole_number_on_a_log_scale(tmp_path):
    store = run(tmp_path, 'low = 1, high = 100, scale = "log", integer = true', "exact", grid=f"{DESIGN}1e5")
    assert np.mean(posterior_draws(store) == 1) == pytest.approx(np.log(2) / np.log(101), abs=0.02)


def test_a_beta_prior_is_searched_and_drawn_even_if_the_data_lie_beyond_it(tmp_path):
    store = run(tmp_path, 'distribution = "beta", a = 2, b = 8', "counts", [3, 5, 4], "budget = 30")
    searched = sweep.open(store).parameters.values
    assert searched.min() > 0 and 0.5 < searched.max() < 1
    sweep.report(store).save(tmp_path / "fit.html")
    assert "could not be drawn" not in (tmp_path / "fit.html").read_text()


def test_the_end_of_a_distribution_is_no_edge_to_widen(tmp_path):
    table = 'distribution = "gamma", a = 2, scale = 3, integer = true'
    assert "widen it" not in "".join(sweep.report(run(tmp_path, table, data=DATA - 0.55)).warnings)


def test_a_cut_through_a_distribution_is_an_edge_to_widen(tmp_path):
    store = run(tmp_path, 'distribution = "gamma", a = 2, scale = 3, high = 4', data=DATA + 4)
    assert "the upper edge of x (4)" in "".join(sweep.report(store).warnings)


def test_inherited_simulations_take_their_places_in_the_new_prior(tmp_path):
    old = sweep.open(run(tmp_path, "low = -1, high = 2", grid='method = "random"\nbudget = 600')).parameters.values
    store = run(tmp_path, 'distribution = "beta", a = 2, b = 2', grid='method = "aPost"\nbudget = 0')
    inherited = sweep.export(store, 600).parameters.values
    np.testing.assert_array_equal(np.sort(inherited.ravel()), np.sort(old[(old > 4e-4) & (old < 1 - 4e-4)]))
    error, spread = errors_of(store, stats.beta(2, 2).pdf)
    assert error < 0.5 and 0.7 < spread < 1.4

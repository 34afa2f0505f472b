"""The discrepancies for counts and for series of different sizes, against their formulas."""

import numpy as np
import pytest
from reading_support import lined_up, steps
from scipy.stats import poisson

from sweep import InputError
from sweep.data.target import Target

OBSERVED = np.array([[0.0, 900], [3, 2500], [8, 1200]])
WEIGHTS = np.array([1, 4])
SQUARES = {
    "sqrt": lambda s, o: (np.sqrt(s) - np.sqrt(o)) ** 2,
    "log": lambda s, o: (np.log1p(s) - np.log1p(o)) ** 2,
    "poisson": lambda s, o: 2 * (poisson.logpmf(o, o) - poisson.logpmf(o, s)),
    "scaled": lambda s, o: (s - o) ** 2 / (o**2).mean(axis=0),
}


@pytest.mark.parametrize("name", SQUARES)
def test_a_discrepancy_is_its_formula(name):
    target = Target(("a", "b"), OBSERVED, name, WEIGHTS.tolist())
    simulated = np.random.default_rng(1).poisson(OBSERVED + 5, (4, 3, 2)) + 1.0
    expected = np.sqrt((WEIGHTS * SQUARES[name](simulated, OBSERVED)).mean(axis=(1, 2)))
    np.testing.assert_allclose(target.score(simulated), expected)
    assert target.score(OBSERVED[None]) == 0
    assert np.isfinite(target.score(np.full((1, 3, 2), -0.3)))
    assert not np.isfinite(target.score(np.array([np.full((3, 2), x) for x in (np.nan, -np.inf, np.inf)]))).any()


@pytest.mark.parametrize("name", SQUARES)
def test_the_scale_puts_small_differences_in_the_discrepancys_units(name):
    target = Target(("a", "b"), OBSERVED + 100, name, WEIGHTS.tolist())
    differences = np.random.default_rng(2).normal(size=(3, 2))
    size = np.sqrt(((differences * target.scale) ** 2).mean())
    assert target.score((target.values + differences)[None])[0] == pytest.approx(size, rel=0.02)


def test_a_negative_count_is_refused(tmp_path):
    with pytest.raises(InputError, match="zero or more, and output is -2 at 1"):
        lined_up(tmp_path, "day,cases\n0,1\n1,-2\n", 'discrepancy = "log"', steps(2))

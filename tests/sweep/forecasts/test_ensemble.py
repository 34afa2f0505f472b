"""The ensemble and its trend, on made-up forecasts whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from sweep.forecasts import trend
from sweep.forecasts.ensemble import Round, alone, ensembles
from sweep.forecasts.scores import LEVELS, weighted_interval_score
from sweep.forecasts.series import Observed

AHEAD, WEEKS, SCORES = np.arange(1, 5), 24, stats.norm.ppf(LEVELS)


def test_the_filter_is_the_gaussian_conditional_of_its_own_model():
    times = np.array([-6.0, -5, -3, -2.5, -1, 0])
    past = trend.Past(times, np.sin(times), np.linspace(0.01, 0.05, 6))
    state, _ = trend._filtered([past, trend.Past(times[3:], np.ones(3), np.ones(3))])
    one = {name: float(getattr(trend, f"_{name}")[7, 0]) for name in ("SLOPE", "LEVEL", "SCATTER")}
    # Build the joint covariance of all the states, with an all but flat prior on the first level.
    joint = np.diag([1e7, one["SLOPE"] / (1 - trend.PERSISTENCE**2)])
    for gap in np.diff(times):
        kept = trend.PERSISTENCE**gap
        reach = (1 - kept) / -np.log(trend.PERSISTENCE)
        noise = gap * (
            one["SLOPE"] * np.array([[reach**2 / 3, reach / 2], [reach / 2, 1]]) + np.diag([one["LEVEL"], 0])
        )
        step = np.array([[1, reach], [0, kept]])
        cross = step @ joint[-2:]
        joint = np.block([[joint, cross.T], [cross, cross[:, -2:] @ step.T + noise]])
    gain = joint[-2:, ::2] @ np.linalg.inv(joint[::2, ::2] + np.diag(past.variances + one["SCATTER"]))
    np.testing.assert_allclose([state.level[7, 0], state.slope[7, 0]], gain @ past.values, atol=1e-5)
    np.testing.assert_allclose(state.of_slope[7, 0], (joint[-2:, -2:] - gain @ joint[::2, -2:])[1, 1], rtol=1e-4)


def season(rng, places, *mistakes):
    """Give rounds and their outcomes. Each model knows every place's drift, but for a mistake of some size."""
    drifts = 0.3 * np.sin(np.arange(WEEKS + 4) / 2 + rng.uniform(0, 6, (places, 1)))
    logs = 8 + np.cumsum(drifts + 0.08 * rng.normal(size=drifts.shape), axis=1)
    rounds, outcomes = [], []
    for week in range(2, WEEKS):
        centres = logs[:, [week]] + drifts[:, week + AHEAD].cumsum(axis=1)
        models = [centres + size * rng.normal(size=(places, 1)) * AHEAD for size in mistakes]
        data = {
            str(i): Observed(7.0 * np.arange(week + 1), np.rint(np.exp(row[: week + 1]))) for i, row in enumerate(logs)
        }
        quantiles = np.exp(np.array(models)[..., None] + 0.08 * np.sqrt(AHEAD)[:, None] * SCORES)
        rounds.append(Round(data, np.tile(7.0 * (week + AHEAD), (places, 1)), quantiles, False))
        outcomes.append(logs[:, week + AHEAD])
    return rounds, np.ravel(outcomes)


def relative_score(rounds, outcomes):
    """Give the ensemble's score on logs over the first model's."""
    both = [one for one, _ in ensembles(rounds)], [one.models[0] for one in rounds]
    ours, theirs = (weighted_interval_score(np.log(one).reshape(-1, len(LEVELS)).T, outcomes).sum() for one in both)
    return ours / theirs


def test_it_comes_to_follow_a_model_that_is_right_and_improves_on_one_that_is_wrong():
    rng = np.random.default_rng(1)
    assert relative_score(*season(rng, 20, 0)) < 1.2
    assert relative_score(*season(rng, 20, 0.4)) < 0.6


def test_the_better_of_two_models_gets_the_weight():
    assert relative_score(*season(np.random.default_rng(2), 20, 0, 0.5)) < 1.5


@pytest.mark.parametrize("seed", range(20))
def test_it_keeps_to_what_the_data_can_be(seed):
    rng, kind = np.random.default_rng(seed), ["count", "share", "total", "signed"][seed % 4]
    counts = rng.poisson(rng.choice([0.3, 20]), int(rng.integers(4 if kind == "total" else 1, 30))) + 0.0
    values = {
        "count": counts,
        "share": (counts + 0.5) / (counts.max() + 1),
        "total": counts.cumsum(),
        "signed": counts - 30.5,
    }[kind]
    spread = np.abs(SCORES) if kind == "total" else SCORES
    model = np.sort(values[-1] + rng.uniform(0.01, 3) * AHEAD[:, None] * spread, axis=1)
    model = model if kind == "signed" else model.clip(0, 1 if kind == "share" else None)
    ends = np.arange(len(values), dtype=float)
    found = alone(Observed(ends, values), ends[-1] + AHEAD, model, kind == "total")
    assert np.isfinite(found).all() and (np.diff(found, axis=1) >= 0).all()
    assert kind == "signed" or found.min() >= (values[-1] if kind == "total" else 0)
    assert kind in ("share", "signed") or not (found % 1).any()
    assert (kind != "share" or found.max() <= 1) and (kind != "total" or (np.diff(found, axis=0) >= 0).all())


@pytest.mark.parametrize("shift", [0, -60])
def test_it_does_not_depend_on_the_datas_units(shift):
    values, ends = np.random.default_rng(3).gamma(9, 5, 12) + shift, np.arange(12.0)
    model = values[-1] + 4 * np.sqrt(AHEAD)[:, None] * SCORES
    small, large = (alone(Observed(ends, unit * values), 11 + AHEAD, unit * model, False) for unit in (1, 1000))
    np.testing.assert_allclose(1000 * small, large)

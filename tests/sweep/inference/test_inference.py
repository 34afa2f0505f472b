import itertools

import numpy as np
import pytest
from scipy import stats

from sweep.compare import repeat_statistics
from sweep.compare.repeat_statistics import estimate, held_out_settings, over_settings

TRIALS = 400
# Three standard errors above a true rate of 5%.
TOLERATED = 0.05 + 3 * np.sqrt(0.05 * 0.95 / TRIALS)


def null_scores(rng, repeats, methods, settings, stalls):
    """Equal methods whose runs share their repeat's luck, and some of which stall."""
    luck = rng.normal(0, 0.1, (repeats, 1, 1)) + rng.normal(0, 0.05, (repeats, methods, 1))
    scores = 0.5 + luck + rng.normal(0, 0.03, (repeats, methods, settings))
    return scores * np.where(rng.random(scores.shape) < stalls, 0.2, 1)


def pair_differences(scores):
    return np.column_stack([a - b for a, b in itertools.combinations(scores, 2)])


def held_out(scores):
    chosen = held_out_settings(scores, repeat_statistics.choosing_repeats(len(scores)))
    return scores[np.arange(len(scores)), chosen][chosen >= 0]


@pytest.mark.parametrize(("repeats", "stalls"), [(5, 0), (10, 0), (10, 0.25), (30, 0.25)])
@pytest.mark.parametrize("score", [over_settings, held_out])
@pytest.mark.slow
def test_false_wins_stay_at_the_stated_rate(repeats, stalls, score):
    rng, wins, misses = np.random.default_rng(repeats), 0, 0
    for _ in range(TRIALS):
        scores = null_scores(rng, repeats, 5, 12, stalls)
        found = estimate(pair_differences([score(scores[:, method]) for method in range(5)]))
        wins += (found.p < 0.05).any()
        misses += ((found.low > 0) | (found.high < 0)).any()
    assert wins / TRIALS < TOLERATED and misses / TRIALS < TOLERATED


def test_taking_runs_as_independent_would_fail_that_check():
    rng = np.random.default_rng(0)
    trials = (null_scores(rng, 10, 2, 12, 0) for _ in range(100))
    assert sum(stats.ttest_rel(one[:, 0].ravel(), one[:, 1].ravel()).pvalue < 0.05 for one in trials) > 30


def test_a_real_lead_is_found_and_covered():
    rng, found = np.random.default_rng(1), []
    for _ in range(200):
        scores = over_settings(null_scores(rng, 10, 5, 12, 0).transpose(0, 2, 1)).T
        scores[0] += 0.15
        found.append(estimate(pair_differences(scores)).iloc[0])
    assert np.mean([one.p < 0.05 for one in found]) > 0.9
    assert np.mean([one.low < 0.15 < one.high for one in found]) > 0.95


@pytest.mark.slow
def test_held_out_scores_are_not_flattered():
    rng = np.random.default_rng(2)
    trials = [null_scores(rng, 10, 1, 36, 0.25)[:, 0] for _ in range(TRIALS)]
    truth = 0.5 * (1 - 0.8 * 0.25)
    assert np.mean([one.mean(axis=0).max() for one in trials]) > truth + 0.08
    assert np.mean([held_out(one).mean() for one in trials]) == pytest.approx(truth, abs=0.012)
    intervals = [estimate(held_out(one)[:, None]).iloc[0] for one in trials]
    assert np.mean([one.low < truth < one.high for one in intervals]) > 0.91


def test_a_repeat_never_chooses_its_own_setting():
    scores = np.random.default_rng(3).random((10, 6))
    before = held_out_settings(scores, 2)
    for repeat in range(10):
        changed = scores.copy()
        changed[repeat] = 100 * np.eye(6)[(before[repeat] + 1) % 6]
        assert np.array_equal(held_out_settings(changed, 2)[: repeat + 1], before[: repeat + 1])


def test_one_normal_mean_gets_about_students_interval():
    values = np.random.default_rng(4).normal(0.3, 1, 40)
    found, oracle = estimate(values[:, None]).iloc[0], stats.ttest_1samp(values, 0)
    assert [found.low, found.high] == pytest.approx(list(oracle.confidence_interval()), abs=0.02)
    assert found.p == pytest.approx(oracle.pvalue, abs=0.03)


def test_too_little_data_is_no_win():
    found = estimate(np.array([[0.3, 0.1, 0.0, np.nan], [np.nan, 0.1, 0.0, np.nan], [np.nan, 0.1, 0.0, np.nan]]))
    assert not (found.p < 0.05).any() and found.repeats.tolist() == [1, 3, 3, 0]


def test_a_setting_with_one_lucky_run_is_not_the_best():
    assert repeat_statistics.best_setting(np.array([[0.9, 0.5], [np.nan, 0.5], [np.nan, 0.5]])) == 1


def test_a_repeat_that_lacks_a_poor_setting_is_not_flattered():
    assert over_settings(np.array([[0.1, 0.9], [np.nan, 0.9], [0.1, 0.9]])) == pytest.approx([0.5] * 3)


def test_an_interval_is_never_narrower_than_students():
    for seed in range(10):
        values = np.random.default_rng(seed).uniform(size=12)
        found, oracle = estimate(values[:, None]).iloc[0], stats.ttest_1samp(values, 0).confidence_interval()
        assert 1 - 1e-9 < (found.high - found.low) / (oracle.high - oracle.low) < repeat_statistics.WIDEST + 1e-9


def test_equal_values_get_a_sign_test_that_is_corrected_for_the_family():
    assert estimate(np.full((8, 3), 0.1)).p.tolist() == pytest.approx([3 * stats.binomtest(8, 8).pvalue] * 3)

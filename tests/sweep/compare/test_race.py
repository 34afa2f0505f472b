"""The statistics of a race, on made-up scores whose true means are known."""

import numpy as np
import pytest
from scipy import stats

from sweep.compare.looks import ALLOWANCE, chance_of_crossing, looks_of, repeated_multiplier, repeated_p
from sweep.compare.metric import LOWER, Metric
from sweep.compare.race import Race, Verdict, stalls_of, upper_bounds
from sweep.compare.repeat_statistics import estimate
from sweep.compare.search_metrics import BEST, PROPORTION
from sweep.reporting.comparisons.verdicts import race_verdict, repeats_to_tell
from sweep.sweepfile.schema import RaceTable


def raced(scores, sides=None, **rule):
    race = Race(RaceTable(max=len(scores), **rule), sides or [f"m{i}" for i in range(scores.shape[1])])
    while race.verdict is Verdict.OPEN:
        race.look(scores[: race.next_look, race.is_in])
    return race


def steady(means, repeats=400, spread=0.05, seed=0):
    return np.random.default_rng(seed).normal(means, spread, (repeats, len(means)))


@pytest.mark.parametrize(
    ("shape", "count", "constant", "alpha"),
    [
        (0.5, 2, 2.178, 0.05),
        (0.5, 10, 3.117, 0.01),
        (0.5, 20, 2.672, 0.05),
        (0, 5, 2.040, 0.05),
        (0.25, 5, 2.136, 0.05),
    ],
)
def test_the_boundaries_are_the_published_ones(monkeypatch, shape, count, constant, alpha):
    """The constants of Pocock, of O'Brien and Fleming, and of Wang and Tsiatis, for evenly spaced looks."""
    looks = tuple(10**6 * k + int(100 * shape) for k in range(1, count + 1))  # Apart for each shape, for the cache.
    monkeypatch.setattr("sweep.compare.looks.SHAPE", shape)
    boundaries = constant * (np.array(looks) / looks[-1]) ** (shape - 0.5)
    assert chance_of_crossing(boundaries, looks) == pytest.approx(alpha, rel=0.004)
    assert repeated_multiplier(np.array(looks), alpha / ALLOWANCE, looks) == pytest.approx(boundaries, rel=0.002)


def test_a_t_interval_holds_at_every_look_at_once():
    looks = looks_of(RaceTable(max=100))
    n, draws = np.array(looks), np.random.default_rng(1).normal(size=(40_000, 100))
    means = draws.cumsum(axis=1)[:, n - 1] / n
    errors = np.sqrt(((draws**2).cumsum(axis=1)[:, n - 1] / n - means**2) / (n - 1))
    multipliers = repeated_multiplier(n, 0.05, looks)
    assert 0.04 < (np.abs(means) > multipliers * errors).any(axis=1).mean() <= 0.05
    assert repeated_p(multipliers, n, looks) == pytest.approx(0.05, rel=0.01)
    table = estimate(draws[:2].T, looks)
    assert (table.high - table["mean"]).values == pytest.approx(repeated_multiplier(100, 0.025, looks) * errors[:2, -1])


@pytest.mark.parametrize("most", [8, 9, 10, 11, 57, 400, 100_000])
def test_the_looks_rise_to_the_limit(most):
    looks = looks_of(RaceTable(max=most))
    assert looks[-1] == most and looks[0] >= 8 and (np.diff(looks) > 0).all()


def test_a_bound_is_the_higher_of_those_with_and_without_a_stall():
    scores = steady([0.5, 0.3, 0.01], 12, [0.02, 0.1, 0.002])
    for i, j in [(0, 1), (1, 0), (2, 0), (0, 2), (1, 2)]:
        differences = scores[:, i] - scores[:, j]
        both = differences, np.append(differences, scores[:, i].mean())
        assert upper_bounds(scores, 3, stalls_of(scores, PROPORTION))[i, j] == pytest.approx(
            max(x.mean() + 3 * stats.sem(x) for x in both)
        )


@pytest.mark.parametrize(
    ("stalls", "spread"),
    [([0, 0], 0.1), ([0.25] * 2, 0.05), ([0.25] * 5, 0.05), ([0.05, 0], 0.01), ([0.1, 0], 0.02), ([0.3, 0.1, 0], 0.03)],
)
@pytest.mark.slow
def test_equal_methods_give_few_false_wins_although_some_stall(stalls, spread):
    rng, stalls, wins = np.random.default_rng(2), np.array(stalls), 0
    for _ in range(200):
        scores = rng.normal(0.45 / (1 - stalls), spread, (120, len(stalls))) * (
            rng.random((120, len(stalls))) >= stalls
        )
        wins += (raced(scores, margin=0).bounds() < 0).any()  # Even one false claim about any pair counts.
    assert wins <= stats.binom.ppf(0.95, 200, 0.05)


def test_those_behind_stop_early_and_the_best_is_found():
    race = raced(steady([0.1, 0.5, 0.46, 0.35]))
    assert race.names_in == ["m1"] and race.order() == [1, 2, 3, 0] and race.verdict is Verdict.DECIDED
    assert race.judged[0] < race.judged[3] < race.judged[2] == race.judged[1] < 150
    assert (race.judged + 2 <= race.wanted).all() and (race.wanted <= 1.06 * race.judged + 2).all()
    assert f"Verdict, after {race.repeats} repeats: m1 is the best. Its lead over m2" in race_verdict(race)


def test_leaders_within_the_margin_end_the_race_and_others_run_out():
    tied, endless = (raced(steady([0.3, 0.3, 0.1]), margin=margin) for margin in (0.03, 0.001))
    assert tied.verdict is Verdict.DECIDED and tied.names_in == ["m0", "m1"] and tied.repeats < 400
    assert "lead, and differ by less than 0.03. Every other is behind" in race_verdict(tied)
    assert endless.verdict is Verdict.OUT_OF_REPEATS and endless.wanted[:2].tolist() == [400, 400]
    assert "No full verdict within the limit of 400 repeats: the best is one of" in race_verdict(endless)


def test_the_whole_ranking_keeps_close_losers_and_stops_a_clear_winner():
    race = raced(steady([0.9, 0.2, 0.23, 0.5, 0.5]), decide="ranking", margin=0.025)
    assert race.verdict is Verdict.DECIDED and race.order()[0] == 0 and race.order()[3:] == [2, 1]
    assert race.judged[0] < race.judged[1] == race.judged[2] and (
        race.bounds()[1, 2] < 0 or race.bounds()[2, 1] < 0.025
    )
    assert "Tied, within 0.025: m" in race_verdict(race) and "Still open" not in race_verdict(race)


def test_a_method_is_as_good_as_its_best_setting():
    race = raced(steady([0.1, 0.6, 0.6, 0.45, 0.4]), ["a", "a", "a", "b", "b"])
    assert race.names_in == ["a"] and race.is_in.tolist() == [False, True, True, False, False]
    assert -race.bounds()[1, 0] < 0.15 < race.bounds()[0, 1] and race.leads()[0, 1] == pytest.approx(0.15, abs=0.04)


@pytest.mark.parametrize("decide", ["best", "ranking"])
def test_the_final_intervals_hold_the_true_differences(decide):
    means, sides = np.array([0.3, 0.4, 0.42, 0.2, 0.41, 0.1]), list("aabbcd")
    best = np.array([0.4, 0.42, 0.41, 0.1])
    held = [
        (raced(steady(means, 100, 0.1, seed), sides, decide=decide).bounds() >= best[:, None] - best).all()
        for seed in range(100)
    ]
    assert np.mean(held) >= 0.95


def test_the_repeats_that_are_advised_give_the_power_that_is_promised():
    n = round(repeats_to_tell(0.05, 0.2, 10))
    assert stats.nct.sf(stats.t.isf(0.025 / 10, n - 1), n - 1, 0.05 / 0.2 * n**0.5) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("metric", [BEST, Metric("mine", "", LOWER)])
def test_a_loss_with_a_long_tail_does_not_win_by_hiding_it(metric):
    spreads, wins = np.array([2, 0.1]), 0
    for losses in np.random.default_rng(1).lognormal(-(spreads**2) / 2, spreads, (100, 100, 2)):  # Both means are 1.
        race = Race(RaceTable(max=100, margin=0), ["wild", "steady"], metric)
        while race.is_open:
            race.look(losses[: race.next_look, race.is_in])
        wins += race.verdict is Verdict.DECIDED
    assert wins <= 10

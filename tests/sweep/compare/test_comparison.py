"""Standings, leads and effects, from scores that are made up so that the answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from sweep.compare.comparison import Comparison
from sweep.compare.ranking import Entrant
from sweep.compare.scored_runs import GOALS
from sweep.compare.search_metrics import PROPORTION
from sweep.plan.display import Display

REPEATS = 10
LUCK = np.random.default_rng(0).normal(0, 0.02, REPEATS)


@pytest.fixture
def comparison():
    """`weak` scores 0.3. `strong` scores 0.4 with batch 5, and 0.6 with batch 10."""
    score = np.concatenate([level + LUCK for level in (0.3, 0.4, 0.6)]) + np.sin(np.arange(30)) / 1000
    places = np.arange(30).reshape(3, REPEATS).T
    needed = np.full((30, 1, len(GOALS)), np.inf)
    needed[:6, 0, 0] = [10, 20, 30, 40, 50, 60]
    evidence = SimpleNamespace(
        ledger=SimpleNamespace(manifest=SimpleNamespace(race=None, is_sampled=False, display=Display())),
        entrants=[
            Entrant("weak", places[:, :1], [{}], [""]),
            Entrant("strong", places[:, 1:], [{"batch": 5}, {"batch": 10}], ["batch = 5", "batch = 10"]),
        ],
        metric=PROPORTION,
        score=lambda name=None: score,
        scores=lambda name=None: score[:, None, None],
        levels=[{"threshold": 1.0}],
        shows_searches=True,
        budgets=[100],
        budget=100,
        thresholds=[1.0],
        progress=SimpleNamespace(needed=needed, needed_seconds=needed),
    )
    return Comparison(evidence)


def test_standings_rank_the_best_settings_on_the_repeats_that_did_not_choose_them(comparison):
    standings = comparison.standings
    assert standings.method.tolist() == ["strong", "weak"] and standings.best_settings[0] == "batch = 10"
    assert standings.score.tolist() == pytest.approx(np.array([0.6, 0.3]) + LUCK[2:].mean(), abs=0.001)
    assert standings.runs.tolist() == [8, 8] and standings.missed.tolist() == standings.stalled.tolist() == [0, 0]


def test_leads_are_paired_and_point_from_the_better_method(comparison):
    for leads, expected in (
        (comparison.leads, 0.3),
        (comparison.leads_untuned, 0.2),
        (comparison.leads_everywhere, 0.2),
    ):
        (lead,) = leads.itertuples()
        assert (lead.method, lead.rival) == ("strong", "weak")
        assert [lead.low, lead.lead, lead.high] == pytest.approx([expected] * 3, abs=0.003)


def test_an_effect_is_the_change_from_the_first_value(comparison):
    (effect,) = comparison.effects.to_dict("records")
    assert (effect["from"], effect["to"], effect["change"]) == ("5", "10", pytest.approx(0.2, abs=0.001))
    assert comparison.settings.settings.tolist() == ["batch = 10", "batch = 5", ""]


def test_time_to_a_goal_counts_the_runs_that_never_got_there(comparison):
    row = comparison.time_to_goal.query("method == 'weak' and goal == 1 and settings == 'all'").iloc[0]
    assert (row.reached, row["median"], row.expected) == (6, 50, pytest.approx((210 + 4 * 100) / 6))


def test_a_run_has_stalled_below_half_of_the_upper_quartile():
    assert Comparison.stalled(np.array([0.1, 0.39, 0.41, 0.8, 0.8])).tolist() == [True, True, False, False, False]


def test_the_typical_run_is_the_median_at_the_best_setting(comparison):
    run = comparison.typical_run(comparison.ranked[0])
    assert run >= 20 and comparison.score[run] == np.sort(comparison.score[20:])[4]

"""The report of a comparison on several problems."""

import numpy as np
import pytest
from browser import check_page
from contests import contest

import sweep
from sweep.compare.repeat_statistics import estimate, pseudo_values

HOSTILE = "<b>hard</b> $\\x"
PROBLEMS = f"""
[[problem]]
name = "plain"
[[problem]]
name = "long"
repeats = 15
[[problem]]
name = '{HOSTILE}'
grid = [{{ method = "m.py:Good", budget = 50, skill = -0.5 }}, {{ method = ["m.py:Fair", "m.py:Poor"], budget = 50 }}]
[[problem]]
name = "easy"
metrics = {{ thresholds = [5] }}
[[problem]]
name = "hopeless"
metrics = {{ thresholds = [0.01] }}
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    file = contest(tmp_path_factory.mktemp("across"), ["Poor", "Good", "Fair"], "repeats = 10", more=PROBLEMS)
    sweep.run(file, client=client, progress=False)
    return file.with_suffix(".zarr")


@pytest.fixture(scope="module")
def report(store):
    return sweep.report(store)


def test_the_overall_score_is_the_mean_share_of_the_best(store, report):
    means = sweep.measure(store).proportion.to_dataframe().groupby(["problem", "method"]).proportion.mean().unstack()
    expected = means.div(means.max(axis=1), axis=0).drop("hopeless").mean().sort_values(ascending=False)
    overall = report.tables["overall"].set_index("method")
    assert overall.index.tolist() == expected.index.tolist() and overall.score.values == pytest.approx(expected.values)
    for method, truth in {"m.py:Good": 0.875, "m.py:Poor": (1 / 8 + 1 / 8 + 1 / 6 + 1) / 4}.items():
        assert overall.low[method] < truth < overall.high[method] < overall.low[method] + 0.08
    assert report.warnings == ["hopeless is left out of the overall score, because no method found a match."]


def test_wins_ties_and_losses_are_counted_and_the_winners_loss_is_named(report):
    tally = report.tables["overall"].set_index("method")[["wins", "ties", "losses"]].T.to_dict("list")
    assert tally == {"m.py:Good": [2, 2, 1], "m.py:Fair": [1, 2, 2], "m.py:Poor": [0, 2, 3]}
    pairs = report.tables["head-to-head"].set_index(["method", "rival"])
    assert pairs.loc["m.py:Good", "m.py:Poor"].tolist() == [3, 2, 0]
    first = report.tables["overall"].method[0]
    assert report.answer.startswith(f"{first} comes first over 4 problems")
    assert (
        f"It loses on {HOSTILE} to m.py:Fair (0." in report.answer
        if "Good" in first
        else "It loses on plain" in report.answer
    )


def test_the_share_of_goals_is_pooled_with_equal_weight_for_each_problem(store, report):
    curve, shares = report.tables["goals-reached"].set_index(["method", "simulations"]).share, []
    for name in ("plain", "long", HOSTILE, "easy"):
        runs = sweep.open(store, problem=name)
        found = (runs.discrepancy[runs.method.values == "m.py:Fair", :20] < runs.thresholds[0]).sum("evaluation").values
        shares.append((found[:, None] >= [1, 10, 25, 50]).mean())
    assert curve["m.py:Fair", 20] == pytest.approx(np.mean(shares))


@pytest.mark.slow
def test_the_page_and_the_terminal_give_the_same_verdict(store, report, browser, cli_run):
    report.save(store.with_suffix(".html"))
    text = check_page(browser, store.with_suffix(".html"))
    assert HOSTILE in text and len(browser.find_elements("tag name", "img")) == 3
    assert len(browser.find_elements("css selector", "#table-by-problem td.win")) == 3
    assert report.answer in cli_run(store.with_suffix(".toml")).out and report.answer.splitlines()[1] in text


def test_the_jackknife_of_a_mean_is_its_usual_interval():
    values = np.random.default_rng(0).normal(size=(12, 2))
    left_out = np.array([np.delete(values, i, axis=0).mean(axis=0) for i in range(12)])
    assert estimate(pseudo_values(values.mean(axis=0), left_out)).values == pytest.approx(estimate(values).values)

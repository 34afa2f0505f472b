"""Any score: each against an oracle, and as a column, a ranking, a page and a race."""

import io

import numpy as np
import pandas as pd
import pytest
from counting import COUNTS, EXACT, counting_sweep
from scipy import stats

import sweep
from sweep.compare.two_samples import classifier_accuracy


def column(cli, store, name):
    result = cli("metrics", store, "--format", "csv")
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out)).drop_duplicates(["run", "budget", "problem"]).set_index("run")[name]


def order(page):
    return page.tables["standings"].method.tolist()


def test_best_is_the_least_discrepancy_within_each_budget(tmp_path, run, cli):
    runs = run(counting_sweep(tmp_path, ["random", "CMA"], [20, 60], repeats=3, metrics={"score": "best"}))
    best = sweep.measure(runs).best.compute()
    for budget in (20, 60):
        np.testing.assert_array_equal(best.sel(budget=budget), runs.discrepancy[:, :budget].min("evaluation"))
    assert set(column(cli, tmp_path / "fit.zarr", "best").round(4)) == set(best.values.round(4).ravel())
    page = sweep.report(runs)
    assert (
        order(page) == best.sel(budget=60).to_series().groupby(runs.method.values).mean().sort_values().index.tolist()
    )
    assert "scores lowest" in page.answer and "best" in page.figures


@pytest.mark.parametrize("shift", [0, 1, 3])
def test_the_classifier_is_as_good_as_the_best_rule(shift):
    first, second = np.random.default_rng(shift).normal(size=(2, 2000, 2))
    assert classifier_accuracy(first, second + np.array([shift, 0])) == pytest.approx(
        stats.norm.cdf(shift / 2), abs=0.025
    )


@pytest.mark.slow
def test_c2st_scores_each_runs_own_posterior_and_pools_none(tmp_path, run, cli):
    pd.DataFrame({"rate": EXACT.rvs(1000, 1)}).to_csv(tmp_path / "exact.csv", index=False)
    tables = {"target": {"reference": "exact.csv"}, "metrics": {"score": "c2st"}, "repeats": 3}
    runs = run(counting_sweep(tmp_path, ["counts.py:Sure", "aPost"], **tables))
    scores = column(cli, tmp_path / "fit.zarr", "c2st").groupby(runs.method.to_series())
    assert scores.min()["counts.py:Sure"] > 0.99 and scores.max()["aPost"] < 0.6 and scores.nunique()["aPost"] == 3
    page = sweep.report(runs)
    assert order(page) == ["aPost", "counts.py:Sure"] and "scores lowest" in page.answer


@pytest.mark.parametrize(
    ("content", "message"),
    [("beta\n1\n", "rate"), ("rate\n1\nx\n", "row 3"), ("rate\n1\n2\n", "draws"), (None, "reference")],
)
def test_a_bad_reference_is_refused_before_anything_runs(tmp_path, cli_run, content, message):
    (tmp_path / "exact.csv").write_text(content or "")
    target = {"reference": "exact.csv"} if content else {}
    result = cli_run(counting_sweep(tmp_path, target=target, metrics={"score": "c2st"}))
    assert result.status == 2 and message in result.err and not (tmp_path / "fit.zarr").exists()


@pytest.mark.slow
def test_truths_tell_whether_the_intervals_can_be_trusted(tmp_path, run, cli):
    tables = {"target": {"file": None, "truths": 30}, "metrics": {"score": "coverage"}}
    tree = run(counting_sweep(tmp_path, ["counts.py:Sure", "aPost"], 100, **tables))
    problems = [node.dataset for node in tree.children.values()]
    assert len({one.target.values.tobytes() for one in problems}) == 30
    assert not any("inherited" in one.variables for one in problems)
    assert len({int(one.seed[-1, -1]) for one in problems}) == 30
    page = sweep.report(tmp_path / "fit.zarr")
    standings = page.tables["standings"].set_index("method")
    assert order(page) == ["aPost", "counts.py:Sure"] and "nearest to 0.9" in page.answer
    assert standings.score["aPost"] > 0.75 and standings.score["counts.py:Sure"] < 0.1
    assert {"coverage", "ranks"} <= set(page.figures) and "width" in page.tables["coverage"]
    assert len(column(cli, tmp_path / "fit.zarr", "coverage")) == 60


@pytest.mark.parametrize(("score", "scale"), [("wis", lambda x: x), ("log_wis", np.log1p)])
def test_wis_is_the_quantile_loss_of_the_stored_forecast(tmp_path, run, cli, score, scale):
    file = counting_sweep(tmp_path, target={"until": 7}, metrics={"score": score})
    quantiles = sweep.forecast(run(file), 4).quantiles
    errors, levels = scale(COUNTS[8:]) - scale(quantiles.values), quantiles["quantile"].values[:, None]
    expected = 2 * np.maximum(levels * errors, (levels - 1) * errors).mean()
    assert column(cli, tmp_path / "fit.zarr", score).item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("function", "sign"), [("worst", 1), ("length", -1)])
def test_a_users_function_scores_a_run_cut_to_the_budget(tmp_path, run, function, sign):
    name = f"counts.py:{function}"
    runs = run(counting_sweep(tmp_path, ["random", "CMA"], [20, 40], repeats=2, metrics={"score": name}))
    (tmp_path / "counts.py").unlink()  # A reader needs only the store.
    scores = sweep.measure(runs)[name]
    for budget in (20, 40):
        cut = runs.discrepancy[:, :budget]
        expected = cut.max("evaluation") if function == "worst" else budget + cut.min("evaluation")
        np.testing.assert_allclose(scores.sel(budget=budget), expected)
    means = scores.sel(budget=40).to_series().groupby(runs.method.values).mean()
    assert order(sweep.report(runs)) == (sign * means).sort_values().index.tolist()


def test_an_edited_score_is_worked_out_again(tmp_path, run):
    file = counting_sweep(tmp_path, "random", 20, metrics={"score": "mine.py:score"})
    for value in (1, 2):
        (tmp_path / "mine.py").write_text(f"def score(run):\n    return {'1 + ' * value}0\n")
        assert sweep.measure(run(file))["mine.py:score"].item() == value


def test_a_score_that_fails_is_left_out_and_says_why(tmp_path, cli_run):
    (tmp_path / "mine.py").write_text("def score(run):\n    return 1 / int(run.method == 'CMA')\n")
    result = cli_run(counting_sweep(tmp_path, ["random", "CMA"], 20, repeats=2, metrics={"score": "mine.py:score"}))
    assert "ZeroDivisionError" in result.out + result.err


@pytest.mark.slow
def test_a_race_by_a_score_of_answers_finds_the_lower(tmp_path, run):
    pd.DataFrame({"rate": EXACT.rvs(300, 1)}).to_csv(tmp_path / "exact.csv", index=False)
    tables = {"target": {"reference": "exact.csv"}, "metrics": {"score": "c2st"}, "repeats": {"max": 60}}
    runs = run(counting_sweep(tmp_path, ["counts.py:Sure", "aPost"], 100, **tables))
    page = sweep.report(runs)
    assert order(page)[0] == "aPost" and runs.sizes["run"] < 60 and "aPost" in page.answer.splitlines()[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"metrics": {"score": "c2s"}}, "c2st"),
        ({"metrics": {"score": "coverage"}}, "truths = 50"),
        ({"metrics": {"score": "wis"}}, "until"),
        ({"metrics": {"score": "counts.py:simulate"}}, "a function of one run"),
    ],
)
def test_a_score_that_cannot_be_had_is_refused(tmp_path, cli_run, tables, message):
    result = cli_run(counting_sweep(tmp_path, **tables))
    assert result.status == 2 and "metrics.score" in result.err and message in result.err

"""Calibrating, emulating and fronts, from a user's own model to the page."""

import io

import numpy as np
import pandas as pd
import pytest
from browser import check_page
from scipy import stats
from support import values

import sweep

LINE = """
import numpy as np
def simulate(level, slope, seed, noise=0.0, split=0.0):
    rng = np.random.default_rng(seed)
    shift = noise * rng.standard_normal() + split * (rng.random() < 0.3)
    return {"y": level + slope * np.arange(5) + shift, "flat": np.ones(5)}
"""
OBSERVED = np.array([1.2, 1.4, 2.1, 2.4, 3.1])
TARGET = "[target]\nfile = 'seen.csv'\n"


def line_sweep(folder, tables, grid="design_size = 80\nbudget = 80", model=""):
    (folder / "line.py").write_text(LINE)
    (folder / "seen.csv").write_text("day,y\n" + "".join(f"{day},{y}\n" for day, y in enumerate(OBSERVED)))
    (folder / "line.toml").write_text(
        f"[model]\nfunction = 'line.py:simulate'\n{model}\n[parameters]\nlevel = {{ mean = 1.5, sd = 0.3 }}\n"
        f"slope = [-1, 2]\n[grid]\nmethod = 'design'\n{grid}\n{tables}"
    )
    return folder / "line.toml"


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_the_posterior_is_that_of_bayesian_regression_and_opens_in_arviz(tmp_path, cli, cli_run, browser):
    import arviz

    tables = (
        TARGET + "[calibrate]\nerror = 0.3\nvariance = 0.9999\naccept = { output = 'y', time = 4, min = 0, max = 7 }"
    )
    assert "Next: sweep calibrate" in cli_run(line_sweep(tmp_path, tables)).err
    result = cli("calibrate", tmp_path / "line.zarr", "--draws", 300)
    warnings = [line for line in result.err.splitlines() if "warning" in line]
    assert result.status == 0 and all("its band is rough" in line for line in warnings)  # 80 runs are few for that.
    posterior = arviz.from_netcdf(tmp_path / "line-posterior.nc").posterior
    design = np.column_stack([np.ones(5), np.arange(5)])
    covariance = np.linalg.inv(design.T @ design / 0.09 + np.diag([1 / 0.09, 0]))
    draws = np.array([posterior[name].values.ravel() for name in ("level", "slope")])
    np.testing.assert_allclose(
        draws.mean(axis=1), covariance @ (design.T @ OBSERVED / 0.09 + [1.5 / 0.09, 0]), atol=0.02
    )
    np.testing.assert_allclose(np.cov(draws), covariance, rtol=0.15)
    assert f"{float(arviz.rhat(posterior['slope'].values)):.4g}" in result.out
    assert "with and without the factor" in check_page(browser, tmp_path / "line-calibration.html")
    assert "have not converged" in " ".join(sweep.calibrate(tmp_path / "line.zarr", draws=10).warnings)


@pytest.mark.slow
def test_a_calibration_that_cannot_work_says_why(tmp_path, run):
    for table, message in [
        ("error = 1\naccept = { output = 'y', min = 99 }", "0 of 80 runs are accepted"),
        ("error = 1\naccept = { output = 'why', min = 0 }", "unknown output 'why'"),
        ("error = 1\naccept = { output = 'y', time = 9, min = 0 }", "no step at 9"),
        ("", "y has no observation error at time 0"),
    ]:
        run(line_sweep(tmp_path, f"{TARGET}[calibrate]\n{table}"))
        with pytest.raises(sweep.InputError, match=message):
            sweep.calibrate(tmp_path / "line.zarr")
    with pytest.raises(sweep.InputError, match="grid.replicates: the emulator needs at least 5"):
        sweep.emulate(tmp_path / "line.zarr")
    run(line_sweep(tmp_path, f"{TARGET}[calibrate]\nrelative_error = 0.1"))
    everything = sweep.calibrate(tmp_path / "line.zarr", draws=20)
    assert "Every run is accepted" in " ".join(everything.warnings) and everything.tables["posterior"].notna().all(
        axis=None
    )
    run(line_sweep(tmp_path, f"{TARGET}columns = {{ flat = 'y' }}\n[calibrate]\nerror = 1"), tmp_path / "flat.zarr")
    with pytest.raises(sweep.InputError, match="every accepted run gives the same values"):
        sweep.calibrate(tmp_path / "flat.zarr")


@pytest.mark.slow
def test_the_emulator_splits_the_variance_of_named_outputs(tmp_path, cli, run, browser):
    outputs = "[emulate.outputs]\nstart = { series = 'y', time = 0 }\n'<b>top' = { series = 'y', take = 'mean' }\none = { series = 'flat' }"
    grid = "design_size = 20\nreplicates = 100\nbudget = 2000"
    runs = values(run(line_sweep(tmp_path, outputs, grid, "noise = 0.4")))
    levels = np.unique(runs.parameters.sel(parameter="level"))
    np.testing.assert_array_equal((20 * stats.norm(1.5, 0.3).cdf(levels)).astype(int), range(20))

    words = "-o", tmp_path / "s.csv", "--at", "slope=1", "--without", "parametric", "--without", "emulator"
    result = cli("emulate", tmp_path / "line.zarr", *words)
    assert (
        result.status == 0 and "constant, so their shares are all zero: one" in result.err and "mode" not in result.err
    )
    samples = pd.read_csv(tmp_path / "s.csv")
    np.testing.assert_allclose(samples[["<b>top", "start"]].agg(["mean", "std"]), [[3.5, 1.5], [0.4, 0.4]], atol=0.06)
    assert "<b>top" in check_page(browser, tmp_path / "line-emulator.html")
    shares = sweep.emulate(tmp_path / "line.zarr").shares
    np.testing.assert_allclose(shares.sel(output="start"), [0.16 / 0.25, 0.09 / 0.25, 0], atol=0.05)
    assert "no target to match" in cli("metrics", tmp_path / "line.zarr").err

    run(line_sweep(tmp_path, outputs, grid, "noise = 0.4\nsplit = 5"), tmp_path / "split.zarr")
    assert "more than one mode in: start" in " ".join(sweep.emulate(tmp_path / "split.zarr").warnings)


ARC = "[model]\nname = 'arc'\na = 0.0\n[target]\nminimise = ['h1', 'h2']\n[grid]\n"


@pytest.mark.slow
def test_fronts_are_swept_scored_and_drawn(tmp_path, cli, cli_run, browser):
    grid = "method = ['MO-E-EQI', 'MO-E-EI', 'random']\nbudget = [100, 200]\nmode = 'both'\ngrid_side = 40"
    (tmp_path / "arc.toml").write_text(f"repeats = 2\n{ARC}{grid}\n[metrics]\nhypervolume_reference = [1.2, 1.4]")
    assert "hypervolume" in cli_run(tmp_path / "arc.toml").out
    rows = pd.read_csv(io.StringIO(cli("metrics", tmp_path / "arc.zarr", "--format", "csv").out))
    ours = rows[(rows.budget == 200) & (rows.method != "random")]
    # The true front's hypervolume is 1.2 x 1.4 - (1 - pi / 4), or 1.47.
    assert len(rows) == 12 and ours.hypervolume.between(1.25, 1.55).all() and ours.distance.max() < 0.08
    assert rows[(rows.budget == 200) & (rows.method == "random")].hypervolume.between(1.25, 1.55).all()
    found = sweep.fronts(tmp_path / "arc.zarr").isel(run=0, budget=1).dropna("point")
    c1, c2 = found.parameters.values.T
    np.testing.assert_allclose(found["mean"].values.T, [1 - np.sin(c1) + c2 / 10, 1 - np.cos(c1) + c2 / 3], atol=0.12)
    assert cli("report", tmp_path / "arc.zarr").status == 0
    assert "comes first, with a mean hypervolume" in check_page(browser, tmp_path / "arc.html")


def test_limits_keep_the_search_to_part_of_the_front(tmp_path, run):
    (tmp_path / "arc.toml").write_text(f"{ARC}method = 'MO-E-EQI'\nbudget = 200\nfirst_limit = [0.3, -5.0]")
    runs = values(run(tmp_path / "arc.toml"))
    assert runs.trajectory.sel(run=runs.first_limit > 0, output="h1")[0, 50:].median() < 0.3
    found = sweep.fronts(tmp_path / "arc.zarr").swap_dims(run="first_limit")
    assert found["mean"].sel(first_limit=0.3, objective="h1").max() < 0.3
    assert found.points.sel(first_limit=-5) == found.hypervolume.sel(first_limit=-5) == 0


def test_an_estimate_that_claims_too_much_is_penalised(tmp_path, run):
    grid = "method = 'MO-E-EQI'\nbudget = 120\ngrid_side = 20\nquantile = 0.6\nkriging_kernel = 'squared-exponential'"
    (tmp_path / "arc.toml").write_text(
        "repeats = 3\n" + ARC.replace("0.0", "0.5").replace("'h1', 'h2'", "'h2', 'h1'") + grid
    )
    run(tmp_path / "arc.toml")
    found, angles = sweep.fronts(tmp_path / "arc.zarr").squeeze("budget"), np.linspace(0, np.pi / 2, 5001)
    arc, kinds = np.column_stack([1 - np.cos(angles), 1 - np.sin(angles)]), set()
    for one in (found.isel(run=i).dropna("point") for i in range(3)):
        claimed = (one["mean"] + stats.norm.ppf(0.6) * one.sd).values[:, None]
        gaps, is_true = np.linalg.norm(claimed - arc, axis=2).min(axis=1), (arc <= claimed).all(axis=2).any(axis=1)
        kinds |= set(is_true.tolist())
        for name, factor in (("estimate_distance", 1), ("penalised_5", 5), ("penalised_10", 10)):
            assert float(one[name]) == pytest.approx(np.where(is_true, gaps, factor * gaps).mean(), rel=0.01)
    assert kinds == {True, False}


def test_a_front_shows_a_choices_label_and_takes_no_option_from_the_model(tmp_path, run):
    (tmp_path / "m.py").write_text(
        "def f(plan, seed, first_limit=-1.0):\n    size = len(plan)\n    return {'a': size, 'b': 10 - size}"
    )
    (tmp_path / "m.toml").write_text(
        "[model]\nfunction = 'm.py:f'\n[parameters]\nplan = { choices = ['no', 'some', 'everyone'] }\n"
        "[target]\nminimise = ['a', 'b']\n[grid]\nmethod = 'random'\nbudget = 30"
    )
    run(tmp_path / "m.toml")
    report = sweep.report(tmp_path / "m.zarr")
    assert report.tables["front"].plan.tolist() == ["no", "some", "everyone"]
    assert [one.get_text() for one in report.figure("controls").axes[0].get_yticklabels()] == ["no", "some", "everyone"]


@pytest.mark.slow
def test_a_constant_objective_and_failures_give_a_front(tmp_path, run):
    (tmp_path / "m.py").write_text("def f(x, seed):\n    assert x < 0.7\n    return {'a': (x - 0.3) ** 2, 'b': 2}")
    (tmp_path / "m.toml").write_text(
        "[model]\nfunction = 'm.py:f'\n[parameters]\nx = [0, 1]\n[target]\nminimise = ['a', 'b']\n"
        "[grid]\nmethod = 'MO-E-EQI'\nreplicates = 2\nbudget = 30"
    )
    run(tmp_path / "m.toml")
    found = sweep.fronts(tmp_path / "m.zarr").squeeze(["run", "budget"])
    assert found.parameters[0, 0] == pytest.approx(0.3, abs=0.08) and found.hypervolume > 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARC + "method = 'MO-E-EQI'\nbudget = 50\nreplicates = 1", "replicates must be 2 or more"),
        (ARC + "budget = 50", "the method aFun needs one"),
        (ARC.replace("'h2'", "'h3'") + "method = 'MO-E-EI'\nbudget = 50", "unknown model output 'h3'"),
        (
            "[model]\nname = 'arc'\n[grid]\nmethod = 'MO-E-EI'\nbudget = 50",
            "target.minimise: the method MO-E-EI needs it",
        ),
        (ARC + "method = 'design'\nbudget = 50", "should be design_size x replicates, which is 100"),
        ("parameters.c1 = { mean = 1 }\n" + ARC + "method = 'design'\nbudget = 100", "needs both mean and sd"),
        (ARC + "method = 'design'\nbudget = 100\n[calibrate]\naccept = { output = 'h1' }", "needs min or max"),
    ],
)
def test_bad_input(tmp_path, cli, text, message):
    (tmp_path / "bad.toml").write_text(text)
    result = cli("run", tmp_path / "bad.toml")
    assert result.status == 2 and message in result.err


def test_a_lognormal_prior_has_its_mean_and_sd():
    side = sweep.Range(0.01, 50, "log", mean=1.0, sd=0.5)
    draws = side.from_unit((np.arange(100_000) + 0.5) / 100_000)
    assert (draws.mean(), draws.std()) == pytest.approx((1, 0.5), abs=0.002)

import csv
import json
import shutil

import numpy as np
import pytest
from browser import check_page
from matplotlib.colors import to_hex
from support import DATA, SMALL, make_plan, sir_sweep, toy_sweep

import sweep

HOSTILE = "=1+1 <img src=x onerror=alert(1)> $\\frac{ 病"
EVERY_FIGURE = """standings proportion rauc best-by-budget effects initial-design progress time-to-goal wall-time
    trajectories points seeds search""".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def study(tmp_path_factory, client):
    grid = 'method = ["aCRN", "fHet", "random"]\nbudget = [60, 120]\ninitial_points = [4, 8]\nreplicates = 4\nbatch = 8'
    file = sir_sweep(tmp_path_factory.mktemp("study"), grid, top="repeats = 6")
    sweep.run(file, client=client, progress=False)
    return file.with_suffix(".zarr")


@pytest.fixture(scope="module")
def report(study):
    return sweep.report(study)


def test_the_page_opens_offline_with_every_figure(study, report, browser):
    report.save(study.with_suffix(".html"))
    text = check_page(browser, study.with_suffix(".html"))
    assert list(report.figures) == EVERY_FIGURE and len(browser.find_elements("tag name", "img")) == len(EVERY_FIGURE)
    assert report.answer.splitlines()[0] in text and all(caption in text for caption in report.figures.values())


def test_standings_are_held_out_scores(study, report):
    scores = sweep.measure(study).proportion.sel(budget=120).mean("threshold").to_dataframe()
    for row in report.tables["standings"].itertuples():
        own = scores[scores.method == row.method].fillna(0)
        own = own.pivot(index="repeat", columns="initial_points", values="proportion")
        held = [own.loc[repeat, own.loc[: repeat - 1].mean().idxmax()] for repeat in range(2, 7)]
        assert (row.score, row.runs) == (pytest.approx(np.mean(held)), 5)
        assert row.best_settings == ("" if row.method == "random" else f"initial_points = {own.mean().idxmax():g}")
    assert report.answer.startswith(report.tables["standings"].method[0])
    effect = report.tables["effects"].set_index("method").loc["aCRN"]
    means = scores[scores.method == "aCRN"].groupby("initial_points").proportion.mean()
    assert effect.change == pytest.approx(means[8] - means[4])


def test_runs_that_never_reach_a_goal_are_censored(study, report):
    runs, table = sweep.open(study).compute(scheduler="sync"), report.tables["time-to-goal"]
    table = table[table.settings == "all"]
    assert ((table.reached > 0) & (table.reached < table.runs)).any() and table["median"].isna().any()
    for row in table.itertuples():
        hits = [np.flatnonzero(one < row.threshold) for one in runs.discrepancy[runs.method == row.method].values]
        needed = sorted(one[row.goal - 1] + 1 if len(one) >= row.goal else np.inf for one in hits)
        reached = np.isfinite(needed).sum()
        assert row.reached == reached
        np.testing.assert_equal(row.median, needed[(len(needed) - 1) // 2] if 2 * reached >= len(needed) else np.nan)
        np.testing.assert_allclose(row.expected, np.minimum(needed, 120).sum() / reached if reached else np.nan)


def test_figures_name_their_axes_and_keep_each_methods_colour(report):
    colours = set()
    for name, caption in report.figures.items():
        figure = report.figure(name)
        assert figure.get_supxlabel() or any(axes.get_xlabel() for axes in figure.axes), name
        assert figure.get_supylabel() or any(axes.get_ylabel() for axes in figure.axes), name
        assert caption.endswith(".") and ". " not in caption
        for legend in figure.legends:
            pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
            colours |= {(text.get_text().strip(), to_hex(line.get_color())) for text, line in pairs}
    colours = {pair for pair in colours if pair[0] in ("aCRN", "fHet", "random")}
    assert len(colours) == len({colour for _, colour in colours}) == 3


MOODY = """
import sweep

class Moody(sweep.Method):
    class Options(sweep.Options):
        temper: str = ""

    def ask(self, rng):
        return sweep.Batch(rng.random((10, 2)), rng.integers(1, 1000, 10))
"""


@pytest.mark.slow
def test_users_names_stay_text(tmp_path, cli, run, browser):
    (tmp_path / "moody.py").write_text(MOODY)
    grid = f'method = "moody.py:Moody"\nbudget = 30\ntemper = ["fine", {json.dumps(HOSTILE, ensure_ascii=False)}]'
    run(toy_sweep(tmp_path, grid, top=f"repeats = 3\nname = {json.dumps(HOSTILE)}"), tmp_path / "s.zarr")
    result = cli("report", tmp_path / "s.zarr", "--tables", tmp_path / "t", "--figures", tmp_path / "f")
    assert (result.status, result.out) == (0, f"{tmp_path / 's.html'}\n")
    assert f"temper = {HOSTILE}" in check_page(browser, tmp_path / "s.html")
    assert browser.find_element("tag name", "h1").text == HOSTILE
    assert not browser.find_elements("css selector", "img[onerror]")
    assert next(csv.DictReader((tmp_path / "t/effects.csv").read_text().splitlines()))["to"] == f"'{HOSTILE}"
    assert (tmp_path / "f/effects.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("parameters", [1, 10])
@pytest.mark.slow
def test_one_method_one_repeat_and_any_number_of_parameters(tmp_path, run, browser, parameters):
    (tmp_path / "bowl.py").write_text(
        "def simulate(seed, **x):\n    return {'a': [sum(x.values()), seed % 2], '$b$': [x['p0'], 1]}"
    )
    box = "".join(f"p{i} = [0, 1]\n" for i in range(parameters))
    (tmp_path / "bowl.toml").write_text(
        f'[model]\nfunction = "bowl.py:simulate"\n[parameters]\n{box}[grid]\nmethod = "aCRN"\nbudget = 30\n{SMALL}\n'
        f"[target]\nseed = 1\n[target.parameters]\n{box.replace('[0, 1]', '0.4')}[metrics]\nthresholds = 0.5"
    )
    run(tmp_path / "bowl.toml")
    report = sweep.report(tmp_path / "bowl.zarr")
    report.save(tmp_path / "bowl.html")
    text = check_page(browser, tmp_path / "bowl.html")
    assert "The best parameters and seed" in text and "30 new simulations by aCRN" in text
    assert "search" in report.figures and ("points" in report.figures) == (parameters > 1)


@pytest.mark.slow
def test_a_run_ends_with_a_report_that_says_what_is_failed_or_missing(tmp_path, cli, client, browser):
    (tmp_path / "broken").touch()
    file = toy_sweep(tmp_path, 'method = "random"\nbudget = 10\nmood = ["fine", "raises"]', top="repeats = 2")
    page, words = tmp_path / "toy.html", ("run", file, "--scheduler", client.scheduler.address)
    runs = make_plan(file).runs
    assert cli(*words, "--only", runs[-1].id).out.endswith(f"Report: {page}\n")
    text = check_page(browser, page)
    assert "No run has finished" in text and "2 of 2 runs not finished" in text

    assert cli(*words).status == 1
    text = check_page(browser, page)
    assert (
        "mood=raises: 2 of 2 runs failed" in text
        and "no [bold]such[/bold] county" in text
        and "not finished" not in text
    )

    page.write_text("my notes")
    assert "left as it is" in cli(*words).err and cli("report", tmp_path / "toy.zarr").status == 2
    assert page.read_text() == "my notes"


@pytest.mark.slow
def test_a_packed_store_with_no_match_gets_a_plain_answer(tmp_path, cli):
    store = shutil.copy(DATA / "format-1/old.zarr.zip", tmp_path)
    result = cli("report", store, "--threshold", "1e-6", "--figures", tmp_path, "--format", "png")
    assert result.status == 0 and "No run found a trajectory" in result.err and (tmp_path / "old.html").exists()
    assert (tmp_path / "standings.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--metric", "distinkt"], "did you mean 'distinct'"),
        (["--budget", "500"], "the longest has 120"),
        (["--threshold", "0"], "positive"),
        (["--figures", "x", "--format", "doc"], "unknown format"),
    ],
)
def test_bad_options(study, cli, options, message):
    result = cli("report", study, *options)
    assert result.status == 2 and message in result.err

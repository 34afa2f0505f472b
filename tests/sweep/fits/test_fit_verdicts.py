"""What a fit tells its user: each verdict, warning and piece of advice, with a near case that must not get it.

The cases use only the public interface, and lie far enough on their side to hold for any seed. After a change to the
numerics, try others with `FIT_SEED=2 pytest tests/sweep/fits/test_fit_verdicts.py`.
"""

import functools
import html
import os
import re
import runpy
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from support import DATA

import sweep
from sweep import Range
from sweep.fits.box_checks import open_parameters, pressed_edges, seems_idle, tied_pairs

SEED = int(os.environ.get("FIT_SEED", 1))
LINES = runpy.run_path(str(DATA / "verdicts/lines.py"))
BOX = {"level": [-10, 20], "slope": [0, 4]}
WIDE_BOX = {"level": [-1000, 2000], "slope": [-200, 200]}
slow = pytest.mark.slow


def observed(sd=1.0, zigzag=0.0, level=2.0, slope=2.0, seed=SEED):
    """Give a line, with a zigzag that no model here can follow.

    The noise has exactly the size `sd` and no trend, so no seed gives data that a right check would doubt.
    """
    times, noise = np.arange(20), np.random.default_rng(seed).standard_normal(20)
    noise -= np.polyval(np.polyfit(times, noise, 1), times)
    return level + slope * times + sd * noise / noise.std() + zigzag * (-1.0) ** times


@dataclass
class Fitted:
    file: Path
    store: Path

    @functools.cached_property
    def report(self):
        return sweep.report(self.store)

    @property
    def verdict(self):
        return self.report.answer.splitlines()[0]

    @property
    def warnings(self):
        return "\n".join(self.report.warnings)

    @functools.cached_property
    def advice(self):
        page = self.store.with_suffix(".html")
        self.report.save(page)
        paragraph = re.search(r'(?s)id="advice">(.*?)</p>', page.read_text())[1]
        return html.unescape(re.sub("<.*?>", "", paragraph))

    def forecast_warnings(self, changes=None, **options):
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            sweep.forecast(self.store, 5, changes, **{"file": self.file, **options})
        return "\n".join(str(one.message) for one in raised)


def fit(folder, data=None, function="line", model=None, box=BOX, method="aPost", budget=300, grid=None, **tables):
    """Write a sweep file and run it. A second call with the same folder adds to the same store."""
    shutil.copy(DATA / "verdicts/lines.py", folder)
    data = observed() if data is None else data
    columns = data if isinstance(data, dict) else {"y": data}
    pd.DataFrame({"time": range(20), **columns}).to_csv(folder / "data.csv", index=False)
    content = {
        "seed": SEED,
        "model": {"function": f"lines.py:{function}", **(model or {})},
        "parameters": box,
        "target": {"file": "data.csv"},
        "grid": {"method": method, "budget": budget, **(grid or {})},
    }
    (folder / "fit.toml").write_text(tomli_w.dumps(content | tables))
    sweep.run(folder / "fit.toml", progress=False)
    return Fitted(folder / "fit.toml", folder / "fit.zarr")


# The keys of `fit` for each case. A list holds several sweeps on one store.
CASES = {
    "good": {"budget": 800},
    "large noise": {"data": observed(12), "model": {"sd": 12}},
    "small zigzag": {"data": observed(0.2, 2), "model": {"sd": 0.2}},
    "middling zigzag": {"data": observed(1, 8)},
    "large zigzag": {"data": observed(1, 40), "budget": 800},
    "large zigzag, six simulations": {"data": observed(1, 40), "method": "random", "budget": 6},
    "zigzag far from zero": {"data": observed(1, 15, 300, 0), "box": {"level": [280, 320], "slope": [-2, 2]}},
    "scatter far from zero": {"data": observed(2, 0, 300, 0), "box": {"level": [280, 320], "slope": [-2, 2]}},
    "line far from zero": {"data": observed(1, 0, 300), "box": {"level": [280, 320], "slope": [0, 4]}},
    "no randomness": {"data": observed(0, 2), "function": "exact"},
    "no randomness, exact data": {"data": observed(0), "function": "exact", "budget": 600},
    "no randomness, error stated": {"function": "exact", "calibrate": {"error": 1}},
    "blind search": {"method": "random", "budget": 150},
    "search that is closing in": {"box": WIDE_BOX, "method": "aFun", "budget": 44},
    "short search for the posterior": {"budget": 60},
    "settled blind search": {"data": observed(12), "model": {"sd": 12}, "method": "random", "budget": 1000},
    "truth outside": {"box": BOX | {"slope": [0, 1.2]}},
    "truth outside, search for matches": {"box": BOX | {"slope": [3, 6]}, "method": "aFun", "budget": 150},
    "truth on the edge": {"box": BOX | {"slope": [0, 2]}, "budget": 800},
    "truth just inside": {"box": BOX | {"slope": [0, 2.25]}},
    "unused parameter": {"box": BOX | {"unused": [0, 1]}, "budget": 500},
    "unused parameter, short search": {
        "box": BOX | {"unused": [0, 1]},
        "data": observed(3),
        "model": {"sd": 3},
        "budget": 80,
    },
    "unused parameter, zigzag": {"box": BOX | {"unused": [0, 1]}, "data": observed(1, 8), "budget": 500},
    "only a sum matters": {"function": "sum_of_two", "box": {"first": [-10, 12], "second": [-10, 12]}},
    "tiny box, widened": [{"box": {"level": [1.95, 2.05], "slope": [1.995, 2.005]}}, {"budget": 0}],
    "good, then another box": [{}, {"box": BOX | {"slope": [0, 5]}, "budget": 0}],
    "two seeds": {"method": "fCRN", "budget": 100, "grid": {"replicates": 2}},
    "some seeds reused": [{"method": "fCRN", "budget": 60}, {"method": "random", "budget": 100}],
    "most fail": {"model": {"share_failing": 0.7}},
    "some fail": {"model": {"share_failing": 0.3}},
    "two errors in the grid": {"budget": 100, "grid": {"error": [1, 2]}},
    "one error in the grid": {"budget": 100, "grid": {"error": 1, "batch": [10, 20]}},
    "constraint": {"model": {"allowed": "lines.py:rises"}, "budget": 100},
    "goes on": {"function": "going_on", "forecast": {"length": "days"}},
}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Give the fit of a case by its name. Each is made once."""

    @functools.cache
    def fitted(name):
        folder, steps = tmp_path_factory.mktemp("fit"), CASES[name]
        for keys in steps if isinstance(steps, list) else [steps]:
            result = fit(folder, **keys)
        return result

    return fitted


def slowly(*values):
    return pytest.param(*values, marks=slow)


# The verdicts

FITS = "The model fits the data."
NOISY = "The model could have given these data, but its noise is large."
NEAR = "The model comes close to the data, but not within its own noise."
MATCHED = "The search found a close match to the data."
ROUGHLY = "The model follows the data only roughly."
MISSES = "The model does not fit the data."
NOT_FOUND = "The search has found no simulation that fits the data."


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        # Each case differs in one thing from a neighbour, which is thus its near case.
        ("good", FITS),
        ("large noise", NOISY),
        ("blind search", MATCHED),
        ("no randomness, error stated", FITS),
        ("no randomness", MATCHED),
        ("small zigzag", NEAR),
        ("middling zigzag", ROUGHLY),
        ("large zigzag", MISSES),
        ("large zigzag, six simulations", NOT_FOUND),
        slowly("zigzag far from zero", MISSES),
        slowly("scatter far from zero", NEAR),
        slowly("line far from zero", FITS),
    ],
)
def test_the_verdict(case, name, verdict):
    assert case(name).verdict == verdict


def test_the_verdicts_figures_are_those_of_the_data(case):
    data, found = CASES["small zigzag"]["data"], case("small zigzag").report.tables["fit"].iloc[0]
    assert found["size of data"] == pytest.approx(np.sqrt(np.mean(data**2)))
    assert found[["miss of closest", "miss of mean curve"]].tolist() == pytest.approx([2, 2], rel=0.2)
    assert found["noise"] == pytest.approx(0.2, rel=0.3)


def test_the_terminal_gives_the_verdict_and_the_warnings(case, cli):
    result = cli("run", case("truth outside").file)
    assert result.status == 0 and case("truth outside").verdict in result.out
    assert "upper edge of slope (1.2)" in result.err and "cannot reach the data" in result.err


def two_sizes(folder, factor, zigzag=0.0):
    """Fit two outputs by blind draws, so that the simulations are the same whatever the factor."""
    data = {"flat": observed(0.002, zigzag, 0.1, 0), "rising": factor * observed(level=0)}
    box = {"level": {"low": 0.01, "high": 100, "scale": "log"}, "slope": [0, 4]}
    folder.mkdir(exist_ok=True)
    return fit(folder, data, "two_sizes", {"factor": factor}, box, "random", 2000)


def test_a_large_output_does_not_hide_a_simulation_that_matches_every_output(tmp_path):
    found = two_sizes(tmp_path, 1e6)
    assert found.report.tables["fit"]["share of size"].max() < 0.2 and found.verdict in (FITS, MATCHED)


@slow
def test_the_verdict_does_not_depend_on_an_outputs_units(tmp_path):
    small, large = two_sizes(tmp_path / "small", 1e-6), two_sizes(tmp_path / "large", 1e6)
    shares = [one.report.tables["fit"]["share of size"].tolist() for one in (small, large)]
    assert small.verdict == large.verdict and shares[0] == pytest.approx(shares[1], abs=0.05)


@slow
def test_a_small_output_that_no_simulation_matches_decides_the_verdict(tmp_path):
    found = two_sizes(tmp_path, 1e6, zigzag=0.3)
    assert found.verdict in (MISSES, NOT_FOUND) and "In flat, the worst of its 2 outputs" in found.report.answer


# The warnings


def test_a_good_fit_has_no_warning(case):
    assert case("good").report.warnings == []


@pytest.mark.parametrize(
    ("words", "name", "near"),
    [
        ("press on the upper edge of slope (1.2).", "truth outside", None),
        ("press on", "truth on the edge", "truth just inside"),
        slowly("the lower edge of slope (3)", "truth outside, search for matches", None),
        ("do not pin down unused: its posterior is much like its prior.", "unused parameter", "good"),
        ("do not pin down first and second, but only their combination", "only a sum matters", "good"),
        ("The model cannot reach the data", "small zigzag", "large noise"),
        ("or set `noise` if the data are noisy", "no randomness", "no randomness, error stated"),
        ("The simulations are too few", "blind search", "good"),
        ("The simulations are too narrow", "tiny box, widened", "good, then another box"),
        slowly("The posterior is rough", "truth outside, search for matches", "blind search"),
        slowly("repeat a seed, and too few others are left", "two seeds", "some seeds reused"),
        slowly("were left out, because a seed", "some seeds reused", "blind search"),
        slowly("simulations failed or were forbidden", "most fail", "some fail"),
        slowly("next to no randomness", "no randomness, exact data", "no randomness, error stated"),
        slowly("several values of error. The posterior uses 1", "two errors in the grid", "one error in the grid"),
        ("There is no posterior: only 6 simulations", "large zigzag, six simulations", "blind search"),
    ],
)
def test_a_warning(case, words, name, near):
    assert words in case(name).warnings
    assert near is None or words not in case(near).warnings


def test_an_unused_parameter_presses_on_no_edge_and_is_tied_to_none(case):
    assert len(case("unused parameter").report.warnings) == 1


@pytest.mark.parametrize(
    ("words", "name", "near"),
    [
        ("More simulations may change that.", "unused parameter, short search", "unused parameter"),
        ("The search has not learnt unused", "unused parameter, short search", "unused parameter"),
        ("That may change once the model can reach the data.", "unused parameter, zigzag", "unused parameter"),
    ],
)
@slow
def test_an_open_parameter_comes_with_the_posteriors_doubts(case, words, name, near):
    assert words in case(name).warnings and words not in case(near).warnings


def test_a_model_is_not_said_to_miss_data_that_it_gave(tmp_path):
    assert "cannot reach" not in fit(tmp_path, observed(0), "exact", method="random").warnings


@slow
def test_a_parameter_that_was_found_to_six_digits_is_not_called_open(tmp_path):
    assert "do not pin down" not in fit(tmp_path, observed(0), "exact", method="aFun", budget=100, seed=3).warnings


def test_a_constraint_is_warned_of_unless_the_sweep_file_is_given(case):
    found = case("constraint")
    assert "constraint" not in found.warnings  # `sweep run` had the file, and stored its answer.
    for answer in found.store.rglob("answer-*"):
        answer.unlink()
    assert "The model has a constraint" in "".join(sweep.report(found.store).warnings)
    assert "constraint" not in "".join(sweep.report(found.store, file=found.file).warnings)


@slow
@pytest.mark.parametrize(("budget", "is_warned"), [(50_000, True), (1000, False)])
def test_simulations_that_were_not_read_are_warned_of(tmp_path, budget, is_warned):
    found = fit(tmp_path, method="random", budget=budget, grid={"batch": 1000}, repeats=3)
    said = "".join(sweep.calibrate(found.store, draws=100).warnings)
    assert ("Only 50,000 of the problem's 150,000 simulations were read." in said) == is_warned
    assert ("were read" in said) == is_warned


# The advice on budget

NOT_HERE, PROBABLY = "Not in this box.", "Probably. Raise the budget"
PROBABLY_NOT, NOT_BY_MUCH = "Probably not. Look at the box", "Probably not by much."


@pytest.mark.parametrize(
    ("name", "answer", "evidence"),
    [
        ("truth outside", NOT_HERE, ""),
        ("truth on the edge", "Probably", "With half of the budget"),
        ("good", NOT_BY_MUCH, "With half of the budget"),
        ("large zigzag", PROBABLY_NOT, "With half of the budget"),
        ("short search for the posterior", PROBABLY, "not yet enough for a posterior that passes its checks"),
        ("large zigzag, six simulations", PROBABLY, "With 6 new simulations, it is too soon to tell"),
        ("search that is closing in", PROBABLY, "Over the last 22 of the 44 simulations"),
        slowly("settled blind search", NOT_BY_MUCH, "Over the last 500 of the 1,000 simulations"),
        ("tiny box, widened", PROBABLY, "Nothing new was simulated, and the stored simulations are too few"),
        ("good, then another box", NOT_BY_MUCH, "Nothing new was simulated, and the stored simulations are enough"),
    ],
)
def test_the_advice_on_budget(case, name, answer, evidence):
    assert case(name).advice.startswith(answer) and evidence in case(name).advice


@slow
def test_a_sound_posterior_that_is_still_closing_in_needs_more_budget(tmp_path):
    """The budget at which that is so depends on the seed. The case "good" is the one that has settled."""
    advice = (fit(tmp_path, box=WIDE_BOX, budget=budget).advice for budget in range(220, 500, 40))
    assert any(one.startswith(PROBABLY) and "With half of the budget" in one for one in advice)


@slow
def test_a_search_whose_matches_miss_by_three_times_the_noise_needs_more_budget(tmp_path):
    assert fit(tmp_path, observed(seed=3), method="random", budget=150, seed=3).advice.startswith(PROBABLY)


@slow
def test_a_match_to_six_digits_needs_no_more_budget(tmp_path):
    assert fit(tmp_path, observed(0), "exact", method="aFun", budget=100).advice.startswith(NOT_BY_MUCH)


# The warnings of a forecast


def test_a_plain_forecast_has_no_warning(case):
    assert case("goes on").forecast_warnings() == ""


def test_a_what_if_that_changes_nothing_is_warned_of(case):
    assert "jump = 0, changes nothing up to time 24" in case("goes on").forecast_warnings({"jump": 0}, best=5)
    assert case("goes on").forecast_warnings({"jump": 0.01}, best=5) == ""


@slow
def test_a_forecast_of_an_edited_model_says_which_model_it_is_of(tmp_path):
    found = fit(tmp_path, model={"days": 25}, budget=10)
    assert found.forecast_warnings(best=5) == found.forecast_warnings(best=5, file=None) == ""
    with (tmp_path / "lines.py").open("a") as model:
        model.write("# A comment.\n")
    assert "is forecast as it is now" in found.forecast_warnings(best=5)
    assert "the forecast of the model as it was" in found.forecast_warnings(best=5, file=None)


@slow
def test_a_forecast_says_that_it_ignores_a_changed_option(tmp_path):
    found = fit(tmp_path, model={"days": 25, "sd": 1.0}, budget=10)
    found.file.write_text(found.file.read_text() + "# A comment.\n")
    assert found.forecast_warnings(best=5) == ""
    found.file.write_text(found.file.read_text().replace("sd = 1.0", "sd = 2.0"))
    assert "are not the store's, and this answer uses the store's" in found.forecast_warnings(best=5)


@slow
@pytest.mark.parametrize(
    ("model", "words"),
    [({"drift": 1e-4}, "longer changes its earlier steps"), ({"is_fragile": True}, "fail or end before the forecast")],
)
def test_a_model_that_suffers_from_running_longer_is_warned_of(tmp_path, case, model, words):
    assert words in fit(tmp_path, **CASES["goes on"], model=model).forecast_warnings()
    assert words not in case("goes on").forecast_warnings()


@slow
@pytest.mark.parametrize(("until", "is_warned"), [(19.0, True), (30.0, False)])
def test_events_that_may_have_stopped_by_the_clock_are_warned_of(tmp_path, until, is_warned):
    model = {"events": True, "until": until}
    found = fit(tmp_path, 5 * np.arange(20), "arrivals", model, {"slope": [3, 7]}, "random", 4)
    assert ("stop changing before time 24" in found.forecast_warnings()) == is_warned


# The checks of the box, on clouds of known shape

EVEN = (np.arange(2000) + 0.5) / 2000
UNIT_BOX = {"a": Range(0, 1), "b": Range(0, 1)}


@pytest.mark.parametrize(
    ("side", "values", "is_far_off", "edges"),
    [
        (Range(0, 10), EVEN**2, False, [("lower", 0)]),
        (Range(0, 10), 10 - EVEN**2, False, [("upper", 10)]),
        (Range(0, 10), 10 * EVEN, False, []),
        # A tight cloud that stops short of the edge counts only if the fit is far off.
        (Range(0, 10), 0.8 + 0.2 * EVEN, False, []),
        (Range(0, 10), 0.8 + 0.2 * EVEN, True, [("lower", 0)]),
        (Range(0, 10), 2.8 + 0.2 * EVEN, True, []),
        (Range(0, 10), np.zeros(10), False, [("lower", 0)]),
        (Range(0, 10), np.zeros(9), False, []),
        (Range(1, 1000), 1 + 99 * EVEN, False, [("lower", 1)]),
        (Range(1, 1000, "log"), 1 + 99 * EVEN, False, []),
        # A cloud is expected where the prior has its mass.
        (Range(0, 10, mean=5, sd=2), EVEN, False, [("lower", 0)]),
        (Range(0, 10, mean=0, sd=1), EVEN, False, []),
        (Range(10, 100, integer=True, step=10), np.full(20, 100.0), False, [("upper", 100)]),
        (Range(10, 100, integer=True, step=10), np.full(20, 90.0), False, []),
        (Range(0, 9, integer=True), np.zeros(20), False, [("lower", 0)]),
        (Range(0, 9, integer=True, choices=list("abcdefghij")), np.zeros(20), False, []),
    ],
)
def test_the_edges_that_a_cloud_presses_on(side, values, is_far_off, edges):
    assert [(one.end, one.value) for one in pressed_edges({"a": side}, values[:, None], is_far_off)] == edges


@pytest.mark.parametrize(
    "effect", [lambda a, b: 0.3 * b, lambda a, b: (b - 0.5) ** 2, lambda a, b: (a - 0.5) * (b - 0.5)]
)
def test_a_parameter_with_an_effect_does_not_seem_idle(effect):
    rng = np.random.default_rng(SEED)
    a, b = rng.random((2, 300))
    assert not seems_idle(np.c_[a, b], a + effect(a, b) + 0.1 * rng.standard_normal(300), 1)


def test_a_parameter_with_no_effect_seems_idle_once_there_are_enough_simulations():
    rng = np.random.default_rng(SEED)
    clouds = rng.random((300, 100, 2))
    idle = [seems_idle(points, points[:, 0] + rng.standard_normal(100), 1) for points in clouds]
    assert np.mean(idle) > 0.96  # The test's level is 1%.
    assert not any(seems_idle(points[:12], points[:12, 0], 1) for points in clouds)


def test_a_parameter_is_open_if_it_fills_most_of_its_prior():
    assert open_parameters(UNIT_BOX, np.c_[0.9 * EVEN, 0.7 * EVEN]) == ["a"]
    two_ends = np.r_[0.2 * EVEN[::2], 1 - 0.2 * EVEN[::2]]
    assert open_parameters(UNIT_BOX, np.c_[two_ends, EVEN]) == ["b"]


@pytest.mark.parametrize(
    ("first", "second", "blur", "is_tied"),
    [
        (EVEN, 1 - EVEN, 0.05, True),
        (EVEN, 1 - EVEN, 0.2, False),
        (EVEN, EVEN**3, 0.001, True),
        (0.4 * EVEN, 0.4 * EVEN, 0.001, False),  # The ridge is short, so the data pin down both.
        (EVEN, 0.1 * EVEN, 0.001, False),  # The second is pinned down, and the first is simply open.
    ],
)
def test_a_pair_is_tied_on_a_long_thin_ridge(first, second, blur, is_tied):
    points = np.c_[first, second + blur * np.random.default_rng(SEED).standard_normal(len(EVEN))]
    assert tied_pairs(UNIT_BOX, points) == ([("a", "b")] if is_tied else [])

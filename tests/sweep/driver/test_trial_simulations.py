"""What is learnt from trying a model before a sweep, and `sweep.check`."""

import numpy as np
import pytest
from support import make_plan, values

from sweep import InputError
from sweep.api.checking import check
from sweep.driver.check import Checker
from sweep.driver.trying.trials import seed_repeats
from sweep.driver.trying.truths import new_target
from sweep.reporting.figures.trial_simulations import draw_trials

DAYS = "day,I\n0,5\n1,4\n2,4\n6,0\n"
DEATHS = """
    rng = np.random.default_rng(seed)
    return {"time": np.append(0, rng.exponential(x, 5).cumsum()), "I": [5, 4, 3, 2, 1, 0]}
"""


@pytest.fixture
def written(tmp_path):
    def write(body, data=DAYS, model="", target="file = 'seen.csv'", arguments="x, seed", parameters="x = [0.1, 2]"):
        (tmp_path / "m.py").write_text(f"import numpy as np\ndef simulate({arguments}):\n    {body.strip()}\n")
        (tmp_path / "seen.csv").write_text(data)
        (tmp_path / "m.toml").write_text(
            f"budget = 30\n[model]\nfunction = 'm.py:simulate'\n{model}\n[parameters]\n{parameters}\n"
            f"[target]\n{target}\n[grid]\nmethod = 'random'"
        )
        return tmp_path / "m.toml"

    return write


@pytest.mark.slow
def test_a_run_that_stops_at_extinction_is_a_trajectory(written, run):
    runs = values(run(written(DEATHS, model="events = true"))).squeeze("run")
    assert runs.time.values.tolist() == list(range(21)) and np.isfinite(runs.discrepancy).all()
    for (x,), seed, stored in zip(runs.parameters.values, runs.seed.values, runs.trajectory.values, strict=True):
        deaths = np.random.default_rng(seed).exponential(x, 5).cumsum()
        assert stored.tolist() == [(deaths > day).sum() for day in range(21)]


@pytest.mark.parametrize(
    ("data", "keys", "observed_at"),
    [
        ("t,I\n0.25,5\n1.5,4\n1.75,3\n", "", [0.25, 1.5, 1.75]),
        ("date,I\n2024-01-01,5\n2024-01-15,4\n", "step = 7", [0, 2]),
        ("date,I\n2024-01-07,5\n2024-01-14,4\n", "totals = 7", [6, 13]),
        ("I\n5\n4\n3\n", "", [0, 1, 2]),
    ],
)
def test_the_data_gives_the_times_of_a_model_of_events(written, data, keys, observed_at):
    target = new_target(make_plan(written(DEATHS, data, "events = true", f"file = 'seen.csv'\n{keys}")))
    assert target.time_axis[target.observed[:, 0]].tolist() == observed_at


def test_a_synthetic_target_of_events(written):
    plan = make_plan(written(DEATHS, model="events = true", target="parameters = { x = 4 }\nseed = 3"))
    target, deaths = new_target(plan), np.random.default_rng(3).exponential(4, 5).cumsum()
    assert target.values[:, 0].tolist() == [(deaths > time).sum() for time in target.time_axis]
    assert target.values[-1, 0] == 0 < target.values[-2, 0]


@pytest.mark.parametrize(
    ("body", "target"),
    [
        (DEATHS, "file = 'seen.csv'"),
        (DEATHS, "parameters = { x = 1 }\nseed = 3"),
        ("return [1] * int(1 + 2 * x)", "file = 'seen.csv'"),
    ],
)
def test_without_the_key_the_message_points_to_it(written, body, target):
    with pytest.raises(InputError, match="events = true"):
        new_target(make_plan(written(body, target=target)))


@pytest.mark.parametrize(
    ("columns", "outputs", "note"),
    [
        ("T=x * days", ("I", "T"), ""),
        ("T=days / 1", ("I",), "'T' is taken for its time"),
        ("day=days, days=x * days, index=days % 2 * x", ("I", "days", "index"), ""),
        ("days=x * days, time=days", ("I", "days"), ""),
        ("day=days, week=days // 7", ("I",), "Not stored: the model's 'week'"),
    ],
)
@pytest.mark.slow
def test_an_output_that_is_named_like_time_is_kept(written, capsys, columns, outputs, note):
    target = new_target(make_plan(written(f"days = np.arange(7); return dict(I=days * x, {columns})")))
    said = capsys.readouterr().err
    assert target.outputs == outputs and target.times is None and (note in said if note else "taken" not in said)


@pytest.mark.parametrize(("noise", "repeats"), [("seed", True), ("np.random.rand()", False)])
def test_one_runner_learns_the_shape_and_whether_a_seed_repeats(written, tmp_path, noise, repeats):
    file = written(f"import os; print(os.getpid(), file=open('calls', 'a')); return [x + {noise}] * 7")
    plans = [make_plan(file), make_plan(file)]
    assert [(len(new_target(plan).values), seed_repeats(plan)) for plan in plans] == [(7, repeats)] * 2
    first, second = (tmp_path / "calls").read_text().split()
    assert first == second


def test_a_synthetic_target_with_an_array_and_a_choice(written):
    sides = "r = { low = 0, high = 9, size = 2 }\nk = { choices = [10, 20] }"
    truth = "parameters = { 'r[0]' = 1, 'r[1]' = 2, k = 20 }\nseed = 1"
    file = written("return k * r", target=truth, arguments="r, k", parameters=sides)
    assert new_target(make_plan(file)).values[:, 0].tolist() == [20, 40]


def test_printing_is_shown_only_with_a_failure(written, capfd):
    result = check(written("print('chatter', x > 1.5); assert x <= 1.5; return [x + seed] * 7"))
    assert result.ok and "It printed:\n" in repr(result) and "chatter True" in repr(result)
    assert "chatter False" not in repr(result) and "chatter" not in "".join(capfd.readouterr())


def test_a_random_function_with_no_seed_fails_the_check(written):
    result = check(written("return np.random.rand(7)", arguments="x"))
    assert not result and result.findings[-1][:2] == ("FAIL", "same seed") and "must take a seed" in repr(result)


@pytest.mark.slow
def test_the_plot_has_the_observations_over_the_simulations(written, cli, tmp_path):
    file = written("return [x] * 14", "day,I\n6,5\n13,9\n", target="file = 'seen.csv'\ntotals = 7", arguments="x")
    checker = Checker()
    checker.check(make_plan(file))
    *curves, observed = draw_trials(checker.fits).axes[0].lines
    assert observed.get_xydata().tolist() == [[6, 5], [13, 9]] and len(curves) == 20
    np.testing.assert_allclose(curves[0].get_xydata(), [[6, 7 * 1.05], [13, 7 * 1.05]])
    assert cli("check", file, "--plot", tmp_path / "check.png").status == 0
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")
    assert "should end in" in cli("check", file, "--plot", tmp_path / "check.doc").err


@pytest.mark.slow
def test_problems_that_share_a_model_share_its_simulations(written, tmp_path):
    file = written("print(x, file=open('calls', 'a')); return [x + seed] * 7")
    (tmp_path / "other.csv").write_text("day,I\n3,1\n")
    tables = (f"[[problem]]\nname = '{name}'\ntarget.file = '{name}.csv'" for name in ("seen", "other"))
    file.write_text("\n".join([file.read_text(), *tables]))
    one = check(file, problem="other")
    calls = (tmp_path / "calls").read_text()
    both = check(file)
    assert (tmp_path / "calls").read_text() == 2 * calls and "Problem other" in repr(both)
    assert "1 observation " in repr(one) and "4 observations" not in repr(one) and "4 observations" in repr(both)

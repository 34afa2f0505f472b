"""How a model is called: its kinds of parameters, its constraint, and keys that share a name with its options."""

import json
import sys
from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import make_plan

from sweep import InputError, Range, plugins
from sweep.reporting.figures.run_plots import parameter_axis
from sweep.reporting.match_table import parameter_columns
from sweep.runner.trial import spread_of_points
from sweep.simulators.user_models import ModelSpec, make_model

FUNCTION = "function = 'm.py:simulate'\n"


@pytest.fixture
def planned(tmp_path):
    def plan(code="", model="", parameters="x = [0, 1]", kind=FUNCTION):
        (tmp_path / "m.py").write_text(code)
        (tmp_path / "m.toml").write_text(
            f"budget = 9\n[model]\n{kind}{model}\n[parameters]\n{parameters}\n[grid]\nmethod = 'random'"
        )
        return make_plan(tmp_path / "m.toml")

    return plan


def at_centre(plan, seed=7):
    with plugins.temporary_imports(plan.file.folder):
        model = make_model(plan.model, plan.file.folder, list(plan.box), plan.model_options)
        return model.simulate(spread_of_points(plan, 1)[0], seed)


def test_arrays_choices_and_steps_reach_the_model(planned):
    sides = """
    shape = { choices = ["flat", "line", 3] }
    rates = { low = 0, high = 99, size = 12 }
    other = { low = 10, high = 40, integer = true, step = 10 }
    """
    plan = planned("def simulate(rates, shape, other, seed): return rates, shape, other", parameters=sides)
    assert list(plan.box) == ["other", *(f"rates[{i}]" for i in range(12)), "shape"]
    rates, shape, other = at_centre(plan)
    assert rates.tolist() == [49.5] * 12 and shape == "line" and other == 30 and type(other) is int

    kept = {name: {k: v for k, v in asdict(side).items() if v is not None} for name, side in plan.box.items()}
    stored = json.loads(json.dumps(kept, sort_keys=True))
    box = {name: Range(**side) for name, side in stored.items()}
    assert stored == kept and box == plan.box
    again = ModelSpec().arguments(box, [side.element or 0 for side in box.values()])
    assert again["rates"].tolist() == list(range(12)) and again["shape"] == "flat"


@pytest.mark.parametrize(("low", "high", "step"), [(10, 40, 10), (-7, 8, 3), (0, 2, None)])
def test_every_step_is_as_likely_and_maps_back(low, high, step):
    side, steps = Range(low, high, integer=True, step=step), np.arange(low, high + 1.0, step or 1)
    unit = (np.arange(1200) + 0.5) / 1200
    for drawn in (side.from_unit(unit), side.unscaled(unit)):
        np.testing.assert_array_equal(drawn, np.repeat(steps, 1200 // len(steps)))
    np.testing.assert_array_equal(side.from_unit(side.to_unit(steps)), steps)
    np.testing.assert_array_equal(side.unscaled(side.scaled(steps)), steps)
    assert side.from_unit(np.array([0.0, 1.0])).tolist() == [low, high]
    halves = np.arange(low - 20, high + 20, 0.5)
    np.testing.assert_array_equal(halves[side.holds(halves)], steps)


def test_tables_and_figures_show_a_choice_by_its_label():
    matches = xr.Dataset(
        {"parameters": (("rank", "parameter"), [[1.0, 0.5], [0.0, 0.25]])},
        {"parameter": ["shape", "x"]},
        {"choices": json.dumps({"shape": ["flat", "line"]})},
    )
    assert {k: v.tolist() for k, v in parameter_columns(matches).items()} == {
        "shape": ["line", "flat"],
        "x": [0.5, 0.25],
    }
    axes = Figure().subplots()
    parameter_axis(axes, "x", Range(0, 1, integer=True, choices=["flat", "line"]))
    assert [label.get_text() for label in axes.get_xticklabels()] == ["flat", "line"]


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("{ low = 10, high = 45, step = 10 }", "make it 40 or 50"),
        ("{ low = 0, high = 1, step = 0.25 }", "choices"),
        ("{ low = 1, high = 9, step = 2, scale = 'log' }", "log scale"),
        ("{ choices = ['a'] }", "two or more"),
        ("{ choices = ['a', 'a'] }", "twice"),
        ("{ choices = [1, 2], low = 0 }", "does not go with low"),
        ("['flat', 'line']", "choices"),
        ("{ low = 0, high = 1, size = 1_000_000_000 }", "size"),
    ],
)
def test_bad_parameters_are_refused(planned, side, message):
    with pytest.raises(InputError, match=f"parameters.x.*{message}|{message}"):
        planned("def simulate(x, seed): pass", parameters=f"x = {side}")


@pytest.mark.parametrize(
    ("code", "expected", "deterministic"),
    [
        ("def simulate(x, n): return x, n", (0.5, 3), True),
        ("def simulate(params): return params", {"x": 0.5, "n": 3}, True),
        ("def simulate(p, /, seed, n=1): return p, seed, n", ({"x": 0.5}, 7, 3), False),
        ("def simulate(seed, theta): return theta, seed", ({"x": 0.5, "n": 3}, 7), False),
        ("def simulate(**all): return all", {"x": 0.5, "n": 3, "seed": 7}, False),
    ],
)
def test_functions_with_no_seed_or_with_one_mapping(planned, code, expected, deterministic):
    plan = planned(code, "n = 3")
    assert at_centre(plan) == expected and plan.model.deterministic == deterministic


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("betta, seed", "did you mean 'betta'"), ("beta, rng=None", "`seed`"), ("beta, random_seed=0", "`seed`")],
)
def test_a_slip_is_not_taken_for_a_mapping_or_for_determinism(planned, arguments, message):
    with pytest.raises(InputError, match=message):
        planned(f"def simulate({arguments}): pass", parameters="beta = [0, 1]")


OWN = "events = true\nallowed = 'm.py:low'\n"
LOW = "\ndef low(x): return x < 0.2"
CLASS = """
import sweep
class Own(sweep.Model):
    class Options(sweep.Options):
        events: bool = False
        allowed: str = ""
    def simulate(self, parameters, seed):
        return self.options.events, self.options.allowed
"""


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        ("def simulate(x, seed, events=False, allowed=None): return events, allowed", FUNCTION),
        ("def simulate(x, seed, **more): return more['events'], more['allowed']", FUNCTION),
        (CLASS, "name = 'm.py:Own'\n"),
    ],
)
def test_a_models_own_options_keep_their_names(planned, capsys, code, kind):
    plan = planned(code + LOW, OWN, kind=kind)
    assert at_centre(plan) == (True, "m.py:low") and not plan.model.events and plan.model.allowed is None
    assert ("name it sweep.events" in capsys.readouterr().err) == ("**" in code)
    both = planned(code + LOW, f"{OWN}sweep.events = true\nsweep.allowed = 'm.py:low'", kind=kind)
    assert at_centre(both).returned == (True, "m.py:low") and spread_of_points(both, 1)[0]["x"] < 0.2
    assert both.model_options == plan.model_options and both.model_stamps != plan.model_stamps


def test_a_commands_own_placeholders_keep_their_names(planned):
    command = "command = ['echo', '{x}', '{events}', '{allowed}', '{template}', '{parameter_file}']\n"
    plan = planned(model="events = 1\nallowed = 2\ntemplate = 3\nparameter_file = 4", kind=command)
    assert at_centre(plan)["column1"].tolist() == [0.5, 1, 2, 3, 4] and plan.model.deterministic


@pytest.mark.parametrize(
    "constraint",
    ["ok(a, b): return a + b < 0.5", "ok(p): return p['a'] + p['b'] < 0.5", "ok(a, b, cap=9): return a + b < cap"],
)
def test_trial_points_respect_the_constraint(planned, tmp_path, constraint):
    (tmp_path / "c.py").write_text(f"def {constraint}")
    sides = "rate = [1, 50]\na = [0, 1]\nb = [0, 1]"
    plan = planned("def simulate(rate, a, b, seed, cap): pass", "allowed = 'c.py:ok'\ncap = 0.5", sides)
    points = spread_of_points(plan, 20)
    assert len(points) == 20 and all(one["a"] + one["b"] < 0.5 for one in points) and "c.py" in plan.sources.hashes


@pytest.mark.parametrize(
    ("body", "message"), [("x - 1", "True or False"), ("1 / 0", "ZeroDivisionError"), ("False", "allows none")]
)
def test_a_bad_constraint_is_refused(planned, body, message):
    with pytest.raises(InputError, match=f"model.allowed: .*{message}"):
        spread_of_points(planned(f"def simulate(x, seed): pass\ndef ok(x): return {body}", "allowed = 'm.py:ok'"), 1)


def test_a_template_is_filled_in_and_left_as_it_was(planned, tmp_path):
    text = b"# caf\xe9 {{x}} {a[0]}\r\n{x[1]}\r\n{x[0]}\r\n{n}\r\n{seed}\r\n"
    (tmp_path / "in.txt").write_bytes(text)
    kind = f"command = ['sh', '-c', 'tee {tmp_path}/seen < $0 | tail -n 4', 'in.txt']\n"
    plan = planned(model="template = './in.txt'\nn = 3", parameters="x = { low = 0, high = 1, size = 2 }", kind=kind)
    assert at_centre(plan)["column1"].tolist() == [0.5, 0.5, 3, 7] and not plan.model.deterministic
    assert (tmp_path / "seen").read_bytes().startswith(b"# caf\xe9 {x} {a[0]}\r\n")
    assert (tmp_path / "in.txt").read_bytes() == text and "in.txt" in plan.sources.hashes
    with pytest.raises(InputError, match=r"template uses \{x\[2\]\}"):
        planned(model="template = 'in.txt'\nn = 3", parameters="x = { low = 0, high = 1, size = 3 }", kind=kind)


def test_a_program_reads_its_parameters_as_json(planned, tmp_path):
    (tmp_path / "p.json").write_text("the user's own")
    code = "import json, sys\np = json.load(open(sys.argv[1]))\nprint(*p['x'], p['n'], p['seed'], sep='\\n')"
    kind = f"command = ['{sys.executable}', 'm.py', 'p.json']\n"
    plan = planned(code, "parameter_file = 'p.json'\nn = 3", "x = { low = 0, high = 1, size = 2 }", kind)
    assert at_centre(plan)["column1"].tolist() == [0.5, 0.5, 3, 7]
    assert (tmp_path / "p.json").read_text() == "the user's own"
    with pytest.raises(InputError, match="inside the sweep file's folder"):
        planned(code, "parameter_file = '../p.json'", kind=kind)


def test_a_function_whose_program_is_killed_has_not_failed(planned):
    plan = planned("import subprocess\ndef simulate(x): subprocess.run('kill -9 $$', shell=True, check=True)")
    with pytest.raises(ChildProcessError, match="signal 9"):
        at_centre(plan)

"""A method's class that lives only in the driver's process, as a notebook's does."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from sweep.methods.random_search import RandomSearch

import sweep
from sweep.plan.planner import make_plans

CELL = """
import numpy as np, sweep

def narrowed(points):
    return WIDTH * points

class Mine(sweep.{base}):
    class Options(sweep.Options):
        size: int = 5
        words: str = "a"

    def batch(self, rng):
        assert "a" in {{"a", "b", "c"}} and isinstance(super().can_inherit(), bool)
        return sweep.Batch(narrowed(rng.random((self.options.size, 1))), rng.integers(2, 10**6, self.options.size))

    def ask(self, rng):
        return self.batch(rng) if {base!r} == "Method" else super().ask(rng)

    def run(self, simulate, rng):
        while True:
            simulate(self.batch(rng))

    def own_posterior(self, rng):
        return sweep.Posterior(narrowed(rng.random((100, 1))))
"""


def cell(width, base="Method", name="<cell 1>", **changes):
    code, names = CELL.format(base=base), {"__name__": "__main__", "WIDTH": np.array([width])}
    for old, new in changes.items():
        code = code.replace(old, new)
    exec(compile(code, name, "exec"), names)
    return names["Mine"]


def notebook(method, budget=10, **grid):
    problem = {"model": {"name": "sir", "days": 20}, "parameters": {"beta": [0, 1], "gamma": 0.2}}
    problem["target"] = {"parameters": {"beta": 0.3}, "seed": 1}
    return problem | {"grid": {"method": method, "budget": budget, **grid}}


@pytest.mark.parametrize("base", ["Method", "LoopMethod"])
def test_a_class_from_a_notebook_is_run_extended_and_redone(tmp_path, run, base):
    store = tmp_path / "notebook.zarr"
    runs = run(notebook([cell(1.0, base), RandomSearch], size=[2, 5]), store)
    assert runs.method.values.tolist() == ["__main__:Mine", "__main__:Mine", "random"]
    with warnings.catch_warnings(action="error"):  # Running the cell again is no edit.
        run(notebook([cell(1.0, base, "<cell 2>"), "random"], 20, size=[2, 5]), store)
    edited = cell(0.1, base)
    with pytest.raises(sweep.InputError, match="has changed"):
        run(notebook([edited, "random"], 30, size=[2, 5]), store)
    runs = run(notebook([edited, "random"], 30, size=[2, 5]), store, redo=edited)
    assert (runs.parameters.values.max(axis=(1, 2)) < 0.1).tolist() == [True, True, False]


def test_a_notebooks_class_gives_its_own_posterior(tmp_path, run):
    content = notebook(cell(0.1), 60)
    run(content, tmp_path / "own.zarr")
    assert sweep.calibrate(tmp_path / "own.zarr", 50, file=content).tables["posterior"]["mean"].item() < 0.1


def test_any_edit_of_a_notebooks_class_is_noticed_and_nothing_else():
    def stamp(method):
        return make_plans(notebook(method))[0].method_stamps["__main__:Mine"]

    edits = [{"WIDTH * points": "WIDTH * points**2"}, {"10**6": "10**5"}, {"int = 5": "int = 6"}, {"100, 1": "99, 1"}]
    assert len({stamp(cell(1.0)), stamp(cell(0.5)), *(stamp(cell(1.0, **one)) for one in edits)}) == 6
    assert stamp(cell(1.0, **{"class Mine": "# A comment.\n\nclass Mine"})) == stamp(cell(1.0))
    script = f"{CELL.format(base='Method')}\nWIDTH = np.array([1.0])\nfrom sweep.plan.planner import make_plans\n"
    script += f"print(make_plans({notebook('__main__:Mine')})[0].method_stamps['__main__:Mine'])"
    assert subprocess.check_output([sys.executable, "-Pc", script], text=True).strip("\n") == stamp(cell(1.0))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda: [cell(1.0), cell(0.5)], "two different classes are named Mine"),
        (lambda: dict, "is not a subclass of sweep.Method"),
        (lambda: cell(1.0)(None, None), "should be the class Mine, and not an instance"),
        (lambda: "__main__:Absent", "is no class of this process"),
    ],
)
def test_what_is_no_methods_class_is_refused(method, message):
    with pytest.raises(sweep.InputError, match=message):
        make_plans(notebook(method()))

"""Another model's simulations, or another method's, are never mixed in without a word."""

import numpy as np
import pytest
from counting import counting_sweep
from support import snapshot, values

import sweep

SCALED = """
import counts

def simulate(rate, seed, days=12):
    return counts.simulate(rate, seed, days) * float(open("scale.txt").read())
"""
RESTLESS = """
import numpy as np
import sweep

class Restless(sweep.Method):
    def ask(self, rng):
        return sweep.Batch(np.random.default_rng().random((10, 1)), rng.integers(2, 10**6, 10))
"""
NARROW = """
import sweep
from width import WIDTH

class Narrow(sweep.Method):
    def ask(self, rng):
        return sweep.Batch(WIDTH * rng.random((10, 1)), rng.integers(2, 10**6, 10))
"""


@pytest.mark.parametrize("change", ["budget", "data"])
def test_a_change_in_a_file_that_nobody_listed_is_found(tmp_path, cli_run, change):
    (tmp_path / "scaled.py").write_text(SCALED)
    (tmp_path / "scale.txt").write_text("1")
    model = {"function": "scaled.py:simulate"}
    assert cli_run(counting_sweep(tmp_path, "CMA", 40, model=model)).status == 0
    before = snapshot(tmp_path / "fit.zarr")
    (tmp_path / "scale.txt").write_text("2")
    more = {"budget": 60} if change == "budget" else {"budget": 40, "target": {"until": 8}}
    result = cli_run(counting_sweep(tmp_path, "CMA", model=model, **more))
    assert result.status == 2 and "not listed under `files`" in result.err
    assert snapshot(tmp_path / "fit.zarr") == before


def test_an_edit_that_changes_only_the_closest_simulation_is_found(tmp_path, run, cli_run):
    code = "import counts\n\ndef simulate(rate, seed, days=12):\n    return counts.simulate(rate, seed, days) + {}\n"
    (tmp_path / "edited.py").write_text(code.format(0))
    tables = {"model": {"function": "edited.py:simulate"}}
    old = values(run(counting_sweep(tmp_path, "random", 3000, **tables))).squeeze("run")
    (tmp_path / "edited.py").write_text(code.format(f"(seed == {int(old.seed[old.discrepancy.values.argmin()])})"))
    result = cli_run(counting_sweep(tmp_path, "random", 3010, **tables))
    assert result.status == 2 and "another model" in result.err


def test_a_method_that_does_not_ask_the_same_again_is_not_resumed(tmp_path, run, cli, cli_run):
    (tmp_path / "restless.py").write_text(RESTLESS)
    first = values(run(counting_sweep(tmp_path, "restless.py:Restless", 20)))
    result = cli_run(counting_sweep(tmp_path, "restless.py:Restless", 40))
    assert result.status == 1 and "rng" in result.out + result.err
    np.testing.assert_array_equal(values(tmp_path / "fit.zarr").parameters[:, :20], first.parameters)


def test_an_edit_to_what_a_method_imports_is_flagged_everywhere(tmp_path, run, cli):
    (tmp_path / "narrow.py").write_text(NARROW)
    for repeats, width in ((2, "1"), (4, "0.5")):
        (tmp_path / "width.py").write_text(f"WIDTH = {width}\n")
        run(counting_sweep(tmp_path, ["narrow.py:Narrow", "random"], 20, repeats=repeats))
    store = tmp_path / "fit.zarr"
    assert len(set(sweep.open(store)["method version"].values)) == 3
    for reader in ("report", "metrics", "status"):
        result = cli(reader, store)
        assert "mixture" in result.out + result.err, reader

"""Programs that stay alive, and functions that take whole batches."""

import os
import sys

import numpy as np
import psutil
import pytest
from support import assert_same, make_plan, values

import sweep
from sweep.simulators.program import ProgramFailed
from sweep.simulators.server import Server

PROGRAM = """
import os, sys, time
for line in [" ".join(sys.argv[1:])] if sys.argv[1:] else sys.stdin:
    x, seed = map(float, line.split())
    if x > 0.9:
        sys.exit("too much x")
    if x == -1:
        time.sleep(60)
    if x == -2:
        os.abort()
    print(x, 2 * x, seed % 7, os.getpid() if x == -3 else 0, sep="\\n")
    print("END\\n" * (1 + (x == -4)) * (not sys.argv[1:]), end="", flush=True)
    if x == -5:
        time.sleep(0.2)
        print("END", flush=True)
        time.sleep(0.2)
"""
FUNCTIONS = """
import os
import numpy as np

def one(x, seed):
    if x > 0.9:
        raise ValueError("too much x")
    return {"y": x * np.arange(4) + np.random.default_rng(seed).random()}

def many(x, seed):
    with open("sizes.log", "a") as log:
        print(len(seed), file=log)
    return {"y": np.array([one(*pair)["y"] for pair in zip(x, seed)])}

def crashing(x, seed):
    if x.max() > 0.9:
        os.abort() if x.max() > 0.95 else os._exit(0)
    return many(x, seed)

def killed(x, seed):
    return os.kill(os.getpid(), 9) if x.max() > 0.9 else many(x, seed)

def shared(x, seed):
    return x[:, None] + np.random.default_rng(seed[0]).random((len(seed), 4))

def short(x, seed):
    return np.zeros(4)
"""


def sweep_of(folder, model, high=1):
    (folder / "program.py").write_text(PROGRAM)
    (folder / "functions.py").write_text(FUNCTIONS)
    (folder / "seen.csv").write_text("step,y\n0,0.3\n1,0.6\n2,1\n3,0\n")
    path = folder / "m.toml"
    path.write_text(f'budget = 32\n[model]\n{model}\n[parameters]\nx = [0, {high}]\n[target]\nfile = "seen.csv"\n')
    return path


@pytest.mark.slow
def test_a_program_that_stays_alive_gives_what_one_start_for_each_gives(tmp_path, run):
    command = f'command = ["{sys.executable}", "-S", "program.py"'
    each = run(sweep_of(tmp_path, command + ', "{x}", "{seed}"]'), tmp_path / "each.zarr")
    alive = run(sweep_of(tmp_path, command + ']\nrequest = "{x} {seed}"'), tmp_path / "alive.zarr")
    assert_same(each, alive)
    assert np.isinf(values(alive).discrepancy).any() and np.isfinite(values(alive).discrepancy).sum() > 20


def test_a_crash_a_hang_or_a_stray_answer_costs_only_its_own_simulation(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    server = Server([sys.executable, "-Su", "program.py"], tmp_path, ["program.py"], {})

    def ask(x):
        return next(iter(server.answer(f"{x} 9", 1.0).values())).tolist()

    assert ask(-3) == ask(-3) != [-3, -6, 2, os.getpid()]
    for x, error, words in (
        (1, ProgramFailed, "too much x"),
        (-1, TimeoutError, "END"),
        (-2, ProgramFailed, "crashed"),
    ):
        process = psutil.Process(int(ask(-3)[-1]))
        with pytest.raises(error, match=words):
            ask(x)
        assert ask(0.25) == [0.25, 0.5, 2, 0] and not process.is_running()
    with pytest.raises(ProgramFailed, match="out of step"):
        ask(-4)
    assert ask(-5) == [-5, -10, 2, 0]  # Its second END comes only after the next request.
    assert [ask(0.5), ask(0.25)] == [[0.5, 1, 2, 0], [0.25, 0.5, 2, 0]]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ('command = ["awk", "{x}"]\nrequest = "{seed}"', "belongs in `request`"),
        ('command = ["awk"]\nrequest = "{seed}"', "the request never uses {x}"),
        ('command = ["awk"]\nrequest = "{x}"\noutput_file = "a"', "neither an output_file"),
        ('function = "functions.py:one"\nrequest = "{x}"', "goes only with command"),
        ('command = ["awk", "{x}"]\nbatched = true', "goes only with function"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, model, words):
    with pytest.raises(sweep.InputError, match=words):
        make_plan(sweep_of(tmp_path, model))


@pytest.mark.parametrize("high", [0.9, 1])
@pytest.mark.slow
def test_a_batched_function_gives_what_a_plain_one_gives(tmp_path, run, high):
    plain = run(sweep_of(tmp_path, 'function = "functions.py:one"', high), tmp_path / "plain.zarr")
    batched = run(sweep_of(tmp_path, 'function = "functions.py:many"\nbatched = true', high), tmp_path / "many.zarr")
    assert_same(plain, batched)
    sizes = list(map(int, (tmp_path / "sizes.log").read_text().split()))
    assert max(sizes) == 20 and (len(sizes) < 10) == (high < 1) == np.isfinite(values(plain).discrepancy).all()


@pytest.mark.parametrize("parallel", ["auto", "simulations"])
@pytest.mark.slow
def test_a_crash_in_a_batch_costs_only_its_own_simulation(tmp_path, run, parallel):
    plain = run(sweep_of(tmp_path, 'function = "functions.py:one"'), tmp_path / "plain.zarr")
    path = sweep_of(tmp_path, 'function = "functions.py:crashing"\nbatched = true')
    path.write_text(f'parallel = "{parallel}"\n{path.read_text()}')
    assert_same(plain, run(path, tmp_path / "many.zarr"))
    assert np.isinf(values(plain).discrepancy).any()


@pytest.mark.slow
def test_a_batch_that_is_killed_from_outside_is_not_blamed_on_its_parameters(tmp_path, cli_run):
    result = cli_run(sweep_of(tmp_path, 'function = "functions.py:killed"\nbatched = true'))
    assert result.status == 1 and "signal 9" in result.err


def test_a_batched_function_that_shares_a_stream_or_gives_too_little_is_refused(tmp_path, cli_run):
    result = cli_run(sweep_of(tmp_path, 'function = "functions.py:shared"\nbatched = true'))
    assert result.status == 1 and "from its own seed" in result.err
    result = cli_run(sweep_of(tmp_path, 'function = "functions.py:short"\nbatched = true'))
    assert result.status and "an entry for each of its 1 simulations" in result.err

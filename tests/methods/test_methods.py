import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu
from support import DATA, FIVE, sir_sweep
from sweep.methods.gp.surrogate import Candidates

import sweep
from sweep import Problem, Results
from sweep.base.streams import stream
from sweep.plugins import load_class

SMALL = {"initial_points": 4, "replicates": 3, "batch": 6, "grid_size": 20}
CRN = ["aCRN", "fCRN", "fgCRN"]
VARIANTS = [(name, {}) for name in FIVE] + [
    (name, options) for name in ("aCRN", "aHet") for options in ({"variant": "paper"}, {"reference": "lowest"})
]


def make(name, dimensions=2, pairing="", **options):
    kind = load_class("method", name, Path())
    options = {} if name == "random" else SMALL | options
    return kind(kind.Options(**options), Problem(dimensions, np.zeros((10, 1)), pairing, None, None))


def bowl(points, seeds):
    return 1 + 50 * np.sqrt(((points - 0.3) ** 2).mean(1)) + 0.5 * np.sin(seeds + 5 * points[:, 0])


def tell(method, points, seeds, discrepancy):
    method.tell(Results(points, seeds, np.zeros((len(seeds), 10, 1)), discrepancy(points, seeds)))


def drive(method, discrepancy=bowl, iterations=8):
    batches = []
    for iteration in range(iterations):
        if (batch := method.ask(stream(iteration))) is None:
            break
        assert batch.points.shape == (len(batch.seeds), method.problem.dimensions) and len(batch.seeds)
        assert ((batch.points >= 0) & (batch.points <= 1)).all() and (batch.seeds >= 1).all()
        tell(method, batch.points, batch.seeds, discrepancy)
        batches.append(batch)
    return batches


def pairs(batches):
    return [(*point, seed) for batch in batches for point, seed in zip(batch.points, batch.seeds, strict=True)]


@pytest.mark.parametrize(("name", "options"), VARIANTS)
@pytest.mark.parametrize("dimensions", [1, 2, 4])
def test_it_closes_in_on_the_minimum(name, options, dimensions):
    batches = drive(make(name, dimensions, grid_size=60, **options), iterations=12)
    late = np.concatenate([bowl(batch.points, batch.seeds) for batch in batches[-4:]])
    uniform = bowl(np.random.default_rng(0).random((2000, dimensions)), 1)
    assert late.mean() < 0.8 * uniform.mean()


@pytest.mark.parametrize("name", [*FIVE, "random"])
def test_it_works_in_many_dimensions(name):
    assert len(drive(make(name, 40), iterations=3)) == 3


DEGENERATE = {
    "constant": lambda points, seeds: np.full(len(seeds), 110.7),
    "every match exact": lambda points, seeds: np.zeros(len(seeds)),
    "one match exact": lambda points, seeds: np.where(seeds % 3 == 1, 0.0, bowl(points, seeds)),
    "mostly extinct": lambda points, seeds: np.where(points[:, 0] < 0.97, 110.7 + 1e-9 * (seeds % 3), 1.0),
    "no noise": lambda points, seeds: bowl(points, 0),
    "huge": lambda points, seeds: 1e150 * bowl(points, seeds),
}


@pytest.mark.parametrize(("name", "options"), [*VARIANTS, ("random", {})])
@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.filterwarnings("error")
def test_it_survives_degenerate_discrepancies(name, options, case):
    assert len(drive(make(name, **options), DEGENERATE[case])) == 8


@pytest.mark.parametrize(("name", "options"), VARIANTS)
@pytest.mark.parametrize("design_first", [True, False])
@pytest.mark.filterwarnings("error")
def test_it_survives_points_that_all_but_coincide(name, options, design_first):
    method = make(name, **options)
    drive(method, iterations=int(design_first))
    for _ in range(3):
        tell(method, 0.3 + 1e-12 * np.arange(12).reshape(6, 2), np.array([1, 1, 1, 2, 2, 3]), bowl)
        assert len(drive(method, iterations=1)) == 1
    assert np.isfinite(method.surrogate.mean(np.full((1, 2), 0.3), np.array([1]))).all()


@pytest.mark.parametrize(("name", "options"), VARIANTS)
@pytest.mark.filterwarnings("error")
def test_the_smallest_settings_work(name, options):
    batches = drive(make(name, initial_points=1, replicates=1, batch=1, grid_size=1, **options), iterations=5)
    assert len(batches) == (2 if name == "fCRN" else 5)


def test_an_exhausted_grid_ends_fcrn_with_every_pair_run_once():
    run = pairs(drive(make("fCRN", grid_size=3), iterations=100))
    assert len(run) == len(set(run)) == (4 + 3) * 3


@pytest.mark.parametrize("name", FIVE)
def test_seeds_and_repeats_follow_the_method(name):
    first, *later = drive(make(name), iterations=15)
    assert first.seeds.tolist() == [1, 2, 3] * 4
    assert (np.sort(np.floor(first.points[::3] * 4), axis=0).T == [0, 1, 2, 3]).all()
    assert len(set(pairs([first, *later]))) == len(pairs([first, *later]))
    newest = np.maximum.accumulate([batch.seeds.max() for batch in [first, *later]])
    if name == "fgCRN":
        assert set(np.diff(newest)) <= {0, 1} and newest[-1] > 3
    elif name in CRN:
        assert newest[-1] == 3
    else:
        assert {len(batch.seeds) for batch in later} == {6}
        assert any(len(np.unique(batch.points, axis=0)) < 6 for batch in later)
    if name.startswith("f"):
        assert len({pair[:2] for pair in pairs(later)}) <= 24


def test_repeats_are_paired():
    designs = [drive(make(name, pairing="one"), iterations=1)[0].points for name in FIVE]
    assert all(np.array_equal(design, designs[0]) for design in designs)
    assert not np.array_equal(drive(make("aCRN", pairing="two"), iterations=1)[0].points, designs[0])


@pytest.mark.parametrize(("name", "options"), [*VARIANTS, ("aCRN", {"refit_growth": 0.0})])
def test_telling_alone_rebuilds_the_state(name, options):
    batches = drive(make(name, batch=25, **options), iterations=14)
    rebuilt = make(name, batch=25, **options)
    for batch in batches[:-1]:
        tell(rebuilt, batch.points, batch.seeds, bowl)
    assert pairs([rebuilt.ask(stream(len(batches) - 1))]) == pairs(batches[-1:])


@pytest.mark.parametrize("name", FIVE)
def test_the_baseline_runs_on_hetgpy(name):
    pytest.importorskip("hetgpy", reason="hetgpy is the baseline")
    method = make(name, surrogate="hetgpy")
    assert len(drive(method, iterations=3)) == 3
    assert type(method.surrogate.model).__module__.startswith("hetgpy")


@pytest.mark.parametrize(("growth", "expected"), [(0.0, list(range(12, 55, 6))), (0.5, [12, 18, 30, 48])])
def test_refits_follow_the_schedule(growth, expected):
    method, sizes = make("fHet", refit_growth=growth), []
    fit = method.surrogate._fit
    method.surrogate._fit = lambda warm: (sizes.append(len(method.surrogate.values)), fit(warm))
    drive(method, iterations=9)
    assert sizes == expected


@pytest.mark.slow
def test_every_method_runs_through_an_extinct_epidemic(tmp_path, run):
    grid = f"method = {[*FIVE, 'random']}\nbudget = 40\ninitial_points = 3\nreplicates = 4"
    runs = run(sir_sweep(tmp_path, grid, model="infected = 0"))
    assert runs.evaluations.values.tolist() == [40] * 6
    assert (runs.trajectory == 0).all()


@pytest.mark.slow
def test_proportions_are_consistent_with_the_r_reference(tmp_path, run):
    """A coarse check that a broken method fails. The benchmark `fidelity` makes it with more repeats."""
    runs = run(sir_sweep(tmp_path, f"method = {FIVE}\nbudget = 700", top="repeats = 8"))
    shares = sweep.measure(runs, [15, 20, 25, 30]).proportion.sel(budget=700).compute()
    reference = pd.read_csv(DATA / "reference-runs.csv")
    for name, threshold in itertools.product(FIVE, [15, 20, 25, 30]):
        ours = shares.sel(run=shares.method == name, threshold=threshold)
        theirs = reference[reference.method == name][f"below_{threshold}"]
        assert mannwhitneyu(ours, theirs).pvalue > 0.05 / 20, (name, threshold)


@pytest.mark.parametrize("name", ["aCRN", "fgCRN", "aHet"])
def test_a_grid_too_large_to_hold_is_worked_in_parts(name, monkeypatch):
    method, points = make(name), np.random.default_rng(0).random((50, 2))
    drive(method, iterations=3)
    whole = [query(points, np.arange(1, 3)) for query in (method.surrogate.mean, method.surrogate.spread)]
    monkeypatch.setattr("sweep.methods.gp.surrogate.PART_VALUES", 100)
    parts = [query(points, np.arange(1, 3)) for query in (method.surrogate.mean, method.surrogate.spread)]
    np.testing.assert_allclose(parts, whole, atol=1e-9)
    counts, draw = [], method.surrogate.draw
    method.surrogate.draw = lambda grid, count, rng: counts.append(count) or draw(grid, count, rng)
    method.grid.candidates = lambda _, seeds, rng: Candidates(points[:20], seeds, np.ones((20, len(seeds)), bool))
    assert len(method.ask(stream(9))) and sum(counts) == SMALL["batch"] and len(counts) > 1


def test_the_stated_limits_are_the_real_ones():
    kind = load_class("method", "aCRN", Path())
    kind.check(kind.Options(grid_size=5000, replicates=50), 10_000)
    for options, budget in (({"grid_size": 5000, "replicates": 51}, 700), ({}, 10_001)):
        with pytest.raises(ValueError, match="limit"):
            kind.check(kind.Options(**options), budget)


def test_values_are_log_squared_errors_standardised_by_the_initial_design():
    method = make("fHet")
    first, *later = drive(method, iterations=3)
    method.surrogate.update()
    logs = np.log(1 + 10 * np.concatenate([bowl(one.points, one.seeds) for one in (first, *later)]) ** 2)
    np.testing.assert_allclose(method.surrogate.values, (logs - logs[:12].mean()) / logs[:12].std(ddof=1))

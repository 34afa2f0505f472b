"""The models' contracts, and all but the SIR against theory."""

import numpy as np
import pytest
from sweep.models.agents import Agents
from sweep.models.arc import Arc
from sweep.models.diffusion import Diffusion
from sweep.models.seir import SEIR
from sweep.models.sir import SIR

from sweep.testing import ModelContract

RATES = {"beta": 0.36, "to_asymptomatic": 0.1, "to_presymptomatic": 0.2}


class TestSIR(ModelContract):
    model = SIR


class TestSEIR(ModelContract):
    model = SEIR


class TestAgents(ModelContract):
    model = Agents


class TestArc(ModelContract):
    model = Arc


class TestDiffusion(ModelContract):
    model = Diffusion


def test_the_diffusion_follows_its_limit_and_takes_off_as_theory_says():
    rates = {"beta": 1.0, "gamma": 0.8}
    large = Diffusion(Diffusion.Options(population=10**9, infected=10**5)).simulate(rates, 1)
    assert large["peak"] == pytest.approx(1 - 0.8 * (1 + np.log(0.9999 / 0.8)), rel=0.02)
    assert large["ever_infected"] == pytest.approx(-np.expm1(-1.25 * large["ever_infected"]), abs=0.002)
    model = Diffusion(Diffusion.Options())
    major = np.mean([model.simulate(rates, seed)["ever_infected"] > 0.1 for seed in range(3000)])
    assert major == pytest.approx(-np.expm1(-2 * 2 * 0.2 / 1.8), abs=0.035)  # Feller's diffusion, from two cases.


def seir(seed=1, parameters=RATES, **options):
    return SEIR(SEIR.Options(**options)).simulate(parameters, seed)


def test_the_mean_seir_ends_where_the_final_size_equation_says():
    p, population = SEIR.defaults, 10**7
    pre, long, severe = (1 / -np.expm1(-1 / p[f"{k}_days"]) for k in ("presymptomatic", "infectious", "severe"))
    early = p["early_detection"]
    late = early + (1 - early) * p["detection"]
    first, second = (1 - share * (1 - p["detected_contact"]) for share in (early, late))
    after_onset = p["severe_share"] * severe + (1 - p["severe_share"]) * long
    reproduction = RATES["beta"] * (first * long / 3 + (first * pre + second * after_onset) * 2 / 3)
    # A mild case that is detected at its symptoms has one day less.
    reproduction -= RATES["beta"] * 2 / 3 * (1 - p["severe_share"]) * (late - early) * p["detected_contact"]
    attack = 0.5
    for _ in range(200):
        attack = 1 - (1 - p["exposed"] / population) * np.exp(-reproduction * attack)

    final = {k: v[-1] for k, v in seir(draws="none", days=1500, population=population).items()}
    admissions = population * attack * 2 / 3 * p["severe_share"]
    detected = early / 3 + (late + (1 - late) * p["severe_share"]) * 2 / 3
    deaths = admissions * p["critical_share"] * p["fatal_share"]
    expected = {"admissions": admissions, "deaths": deaths, "cases": population * attack * detected}
    assert final == pytest.approx(expected | {"hospital": 0, "critical": 0}, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("draws", ["stream", "aligned"])
def test_the_stochastic_seir_averages_to_the_mean_one(draws):
    options, rates = {"population": 10**9, "days": 40}, RATES | {"exposed": 500, "contact": 0.5, "response_day": 20}
    model, mean = SEIR(SEIR.Options(draws=draws, **options)), seir(0, rates, draws="none", **options)
    runs = [model.simulate(rates, seed) for seed in range(400)]
    for name, curve in mean.items():
        last = [run[name][-1] for run in runs]
        assert np.mean(last) == pytest.approx(curve[-1], abs=4 * np.std(last) / 20)


def test_some_outbreaks_fizzle_and_others_take_off():
    model = Agents(Agents.Options())
    runs = [model.simulate({"chance": 0.05, "duration": 7}, seed) for seed in range(100)]
    sizes = np.array([run["infections"].sum() for run in runs])
    assert (sizes < 10).sum() > 5 and (sizes > 200).sum() > 50 and sizes.max() < 800
    for run in runs:  # Each agent is infected for exactly seven steps.
        np.testing.assert_array_equal(run["infected"], np.convolve([1, *run["infections"]], np.ones(7))[1:101])


def test_one_crowded_cell_is_a_binomial_trial():
    model = Agents(Agents.Options(side=1, agents=101, steps=1))
    first = [model.simulate({"chance": 0.2, "duration": 3}, seed)["infections"][0] for seed in range(2000)]
    assert (np.mean(first), np.var(first)) == (pytest.approx(20, abs=0.3), pytest.approx(16, abs=1.6))


def test_stored_seeds_replay_for_ever():
    assert [series[90] for series in seir(50).values()] == [958, 208, 2589, 159, 17692]
    infected = Agents(Agents.Options()).simulate({"chance": 0.05, "duration": 7}, 50)["infected"]
    assert infected[:30:6].tolist() == [3, 14, 25, 50, 54]

"""The SIRS and the call centre against theory, and the suite that is built on them."""

import numpy as np
import pytest
from support import ROOT, make_plan
from sweep.models.call_centre import CallCentre
from sweep.models.sir import SIR
from sweep.models.sirs import SIRS

from sweep.cli.catalogue import write_ready
from sweep.plan.planner import make_plans
from sweep.testing import ModelContract

QUIET = {"calls": 4, "rush": 0, "rush_minute": 300, "service_minutes": 6, "patience_minutes": 6}


class TestSIRS(ModelContract):
    model = SIRS


class TestCallCentre(ModelContract):
    model = CallCentre


def test_without_waning_the_final_sizes_are_those_of_the_plain_sir():
    rates, plain, ours = {"beta": 0.335, "gamma": 0.205}, SIR(SIR.Options(days=100)), SIRS(SIRS.Options())
    sizes = [(plain.simulate(rates, k).sum(), ours.simulate(rates, k)["infections"].sum()) for k in range(1000)]
    np.testing.assert_allclose(*np.mean(sizes, axis=0), rtol=0.003)
    np.testing.assert_allclose(*np.std(sizes, axis=0), rtol=0.15)


def test_a_large_sirs_follows_its_difference_equations():
    size, knots = 10**9, np.array([0.5, 0.2, 0.4])
    rates = {"beta": knots, "gamma": 0.2, "waning": 0.02, "season": 0.3, "imports": 1e4}
    found = SIRS(SIRS.Options(susceptible=size - 10**6, infected=10**6, days=201)).simulate(rates, 1)
    susceptible, infected, expected = size - 1e6, 1e6, []
    for day in range(201):
        beta = np.interp(day, [0, 100, 200], knots) * (1 + 0.3 * np.sin(2 * np.pi * day / 365))
        new = susceptible * (1 - np.exp(-(beta * infected + 1e4) / size))
        susceptible += (size - susceptible - infected) * (1 - np.exp(-0.02)) - new
        infected += new - infected * (1 - np.exp(-0.2))
        expected.append((new, infected))
    np.testing.assert_allclose(np.transpose([found["infections"], found["infected"]]), expected, rtol=0.01)


def test_callers_as_patient_as_a_call_is_long_are_an_infinite_server_queue():
    """All leave at one rate, so their number is Poisson, and with no staff they are all waiting."""
    mean = 4 / -np.expm1(-1 / 6)
    waiting = CallCentre(CallCentre.Options(staff=0, steps=5000)).simulate(QUIET, 1)["waiting"][10:]
    assert (waiting.mean(), waiting.var()) == (pytest.approx(mean, rel=0.015), pytest.approx(mean, rel=0.08))


def test_a_swamped_call_centre_serves_at_its_capacity_and_loses_the_rest():
    rates = QUIET | {"calls": 200, "rush": 100, "patience_minutes": 2}
    found = CallCentre(CallCentre.Options()).simulate(rates, 1)
    assert found["served"][1:].mean() == pytest.approx(10 * 20 * -np.expm1(-1 / 6), rel=0.06)
    calls = found["served"].sum() + found["hung_up"].sum() + found["waiting"][-1]
    assert calls == pytest.approx(200 * 600 + 100 * 60 * np.sqrt(2 * np.pi), rel=0.01)
    assert found["waiting"][27:33].mean() == pytest.approx((298 - 3) / -np.expm1(-1 / 2), rel=0.04)


@pytest.mark.parametrize(
    ("model", "rates", "message"),
    [
        (SIRS, {"beta": np.array([0.3, -0.1]), "gamma": 0.2}, "cannot be negative"),
        (SIRS, {"beta": 0.3, "gamma": 0.2, "waning": np.nan}, "cannot be negative"),
        (SIRS, {"beta": 0.3, "gamma": 0.2, "season": 2}, "from -1 to 1"),
        (CallCentre, QUIET | {"rush": -1}, "cannot be negative"),
        (CallCentre, QUIET | {"patience_minutes": 0}, "must be positive"),
    ],
)
def test_impossible_rates_are_refused(model, rates, message):
    with pytest.raises(ValueError, match=message):
        model(model.Options()).simulate(rates, 1)


def test_stored_seeds_replay_for_ever():
    infected = SIRS(SIRS.Options()).simulate({"beta": 0.4, "gamma": 0.2, "waning": 0.01}, 50)["infected"]
    assert infected[::25].tolist() == [22, 1599, 458, 106]
    assert [series[30] for series in CallCentre(CallCentre.Options()).simulate(QUIET, 50).values()] == [0, 34, 4]


def test_an_author_enters_the_suite_in_one_line(tmp_path):
    file, *others = write_ready("suite", tmp_path)
    assert {one.name for one in others} == {"sir-targets.csv", "boarding-school.csv", "two_towns.py"}
    (tmp_path / "my_method.py").write_text("from sweep.methods.random_search import RandomSearch as MyMethod")
    file.write_text(file.read_text().replace('# "my_method', '"my_method'))
    plans = make_plans(file)
    assert len(plans) == 15 and {2, 8, 20, 50} <= {len(plan.box) for plan in plans}
    assert all("my_method.py:MyMethod" in plan.methods for plan in plans)


@pytest.mark.parametrize("name", ["main", "varying-20", "small-outbreak"])
def test_the_suites_thresholds_follow_its_rule(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.thresholds import Rule

    plan = make_plan(ROOT / "sweeps/suite.toml", problem=name)
    thresholds, died = Rule(plan).thresholds()
    assert thresholds == plan.file.content.metrics.thresholds and (died > 0.4) == (name == "small-outbreak")

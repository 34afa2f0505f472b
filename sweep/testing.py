"""The tests that every method and model must pass. Subclass one in a test file, and pytest runs it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .base.streams import stream
from .contracts import MAX_SEED, Floats, Method, Model, Problem, Range, Results, checked
from .data.target import Target
from .loop_method import end_loop
from .simulators.output import Output, read_output

__all__ = ["MethodContract", "ModelContract"]

_Simulate = Callable[[Floats, np.ndarray], Floats]
_THREE_BY_THREE = dict.fromkeys((0, 1), Range(1, 3, integer=True))
_STEPS = np.linspace(0, 1, 12)[:, None]


def _bump(points: Floats, seeds: np.ndarray) -> Floats:
    height, centre = points.mean(axis=1)[:, None, None], points[:, :1, None]
    noise = np.sin(seeds[:, None, None] % 1000 + 40 * _STEPS)
    return 50 * height * np.exp(-(((_STEPS - centre) / 0.3) ** 2)) * [1, 0.5] + noise


def _without_seeds(points: Floats, seeds: np.ndarray) -> Floats:
    return _bump(points, 0 * seeds)


def _problem(dimensions: int) -> Problem:
    values = _bump(np.full((1, dimensions), 0.4), np.array([7]))[0]
    values[::5, 1] = np.nan
    target = Target(("first", "second"), values)
    return Problem(dimensions, values.copy(), "contract", target.scale, target.score, (0, 1))


def _results(points: Floats, seeds: np.ndarray, simulate: _Simulate = _bump) -> Results:
    curves = simulate(points, seeds)
    return Results(points, seeds, curves, np.nan_to_num(_problem(points.shape[1]).discrepancy(curves), nan=np.inf))


def _copy(results: Results) -> Results:
    return Results(*(array.copy() for array in vars(results).values()))


def _assert_no_repeats(told: list[Results], **changes: Any) -> None:
    problem, whole = replace(_problem(2), **changes), Results.join(told)
    pairs = np.column_stack([problem.snap(whole.points).round(12), whole.seeds * (not problem.deterministic)])
    assert len(np.unique(pairs, axis=0)) == len(pairs), "it pays twice for one pair of parameters and seed"


class MethodContract:
    """The tests of a method. Set `method`, and `options` if it needs any or is slow with its defaults.

    Set `avoids_repeats` if the method promises never to propose one pair of parameters and seed twice. The tests of
    inheriting apply only to a method that defines `inherit`.
    """

    method: ClassVar[type[Method]]
    options: ClassVar[Mapping[str, Any]] = {}
    budget: ClassVar[int] = 120
    avoids_repeats: ClassVar[bool] = False

    def _search(
        self,
        simulate: _Simulate = _bump,
        dimensions: int = 2,
        again: Any = None,
        inherited: Results | None = None,
        **changes: Any,
    ) -> list[Results]:
        """With `again`, the method is first told those results, as when a run resumes. `changes` alter the problem."""
        problem = replace(_problem(dimensions), **changes)
        method, told = self.method(self.method.Options.model_validate(self.options), problem), list[Results]()
        if inherited is not None:
            method.inherit(_copy(inherited))
        while sum(len(one.seeds) for one in told) < self.budget:
            if len(told) < len(again or ()) and method.ask_is_pure:
                results = again[len(told)]
            else:
                asked = method.ask(stream("contract", len(told)))
                if asked is None or not len(batch := checked(asked, dimensions)):
                    break
                results = _results(batch.points, batch.seeds, simulate)
            method.tell(_copy(results))
            told.append(results)
        end_loop(method)
        assert told or inherited is not None, "the method proposed nothing"
        return told

    @property
    def _inherits(self) -> bool:
        return self.method.inherit is not Method.inherit

    @staticmethod
    def _assert_same(first: list[Results], second: list[Results], why: str) -> None:
        for name in ("points", "seeds"):
            ours, theirs = (np.concatenate([getattr(one, name) for one in told]) for told in (first, second))
            assert np.array_equal(ours, theirs), why

    def test_it_works_in_any_number_of_dimensions(self) -> None:
        for dimensions in (1, 2, 6):
            self._search(dimensions=dimensions)

    def test_it_takes_all_its_randomness_from_the_stream(self) -> None:
        self._assert_same(self._search(), self._search(), "two runs with the same streams differ")

    def test_it_resumes_from_stored_results(self) -> None:
        whole = self._search()
        resumed = self._search(again=whole[: (len(whole) + 1) // 2])
        self._assert_same(whole, resumed, "it differs after resuming; is ask_is_pure true of it?")

    def test_it_survives_a_constant_discrepancy(self) -> None:
        self._search(lambda points, seeds: 0 * _bump(points, seeds))

    def test_it_survives_exact_matches(self) -> None:
        def simulate(points: Floats, seeds: np.ndarray) -> Floats:
            exact = _bump(np.full(points.shape, 0.4), np.full(len(seeds), 7))
            return np.where(points[:, :1, None] < 0.6, exact, _bump(points, seeds))

        self._search(simulate)

    def test_it_survives_failed_simulations(self) -> None:
        for failing in (0.5, 0.95, 2.0):
            self._search(lambda x, seeds, limit=failing: np.where(x[:, :1, None] < limit, np.nan, _bump(x, seeds)))  # type: ignore[misc]

    def test_it_never_pays_twice_for_a_pair(self) -> None:
        if not self.avoids_repeats:
            return
        cases: list[tuple[_Simulate, dict[str, Any]]] = [
            (_bump, {"discrete": _THREE_BY_THREE}),
            (lambda points, seeds: np.nan * _bump(points, seeds), {"discrete": _THREE_BY_THREE}),
            (_without_seeds, {"deterministic": True}),
            (_without_seeds, {"discrete": _THREE_BY_THREE, "deterministic": True}),
        ]
        for simulate, changes in cases:
            _assert_no_repeats(self._search(simulate, **changes), **changes)

    def test_it_goes_on_from_any_inherited_simulations(self) -> None:
        for count in (1, 3, 80) if self._inherits else ():
            rng = stream("contract", "inherited", count)
            seeds = rng.choice([0, 1, 2, MAX_SEED, *rng.integers(MAX_SEED, size=20)], count)
            inherited = _results(0.5 * rng.random((count, 2)), seeds)
            whole = self._search(inherited=inherited)
            assert whole, "the method proposed nothing after inheriting"
            resumed = self._search(again=whole[: (len(whole) + 1) // 2], inherited=inherited)
            self._assert_same(whole, resumed, "having inherited, it differs after resuming")

    def test_it_never_pays_for_an_inherited_pair(self) -> None:
        cases: list[dict[str, Any]] = [{}, {"discrete": _THREE_BY_THREE}]
        for changes in cases if self._inherits and self.avoids_repeats else ():
            first = Results.join(self._search(**changes))
            # The engine's points have been to the model's units and back.
            inherited = _results(replace(_problem(2), **changes).snap(first.points) * (1 - 2e-16), first.seeds)
            _assert_no_repeats([first, *self._search(inherited=inherited, **changes)], **changes)


class ModelContract:
    """Set `model`, `options` if it needs any, and `box` if it declares no parameters."""

    model: ClassVar[type[Model]]
    options: ClassVar[Mapping[str, Any]] = {}
    box: ClassVar[Mapping[str, Range]] = {}

    def _make(self) -> Model:
        return self.model(self.model.Options.model_validate(self.options))

    def _point(self, unit: float) -> dict[str, float]:
        box = {**self.model.parameters, **self.box}
        assert box, "the model declares no parameters, so the test needs a box"
        return {k: (int if side.integer else float)(side.from_unit(np.array(unit))) for k, side in box.items()}

    def _simulate(self, model: Model, unit: float, seed: int) -> Output:
        return read_output(model.simulate(self._point(unit), seed))

    def test_it_gives_finite_series_of_one_shape(self) -> None:
        model = self._make()
        outputs = [self._simulate(model, unit, seed) for unit in (0.0, 0.5, 1.0) for seed in (0, 1, MAX_SEED)]
        assert len({(*output.series, len(output)) for output in outputs}) == 1, "its series' names or lengths vary"
        assert all(np.isfinite(output.values).all() for output in outputs), "it gives values that are not finite"
        if (length := self.model.length(model.options)) is not None:
            assert outputs[0].values.shape == (length, 1), "`length` promises one series of another length"

    def test_the_same_seed_gives_the_same_output(self) -> None:
        model = self._make()
        first = self._simulate(model, 0.5, 3).values
        self._simulate(model, 0.8, 4)
        for one in (model, self._make()):
            assert np.array_equal(self._simulate(one, 0.5, 3).values, first), "the same seed gave another output"

    def test_a_forecast_starts_as_the_trajectory(self) -> None:
        model = self._make()
        if type(model).forecast is not Model.forecast:
            plain = self._simulate(model, 0.7, 3).values
            start, length = len(plain) // 2, len(plain) + 5
            for changes, kept in (({}, len(plain)), (self._point(0.1), start)):
                longer = read_output(model.forecast(self._point(0.7), 3, length, start, changes)).values
                assert len(longer) == length and np.array_equal(longer[:kept], plain[:kept]), "it changes the past"

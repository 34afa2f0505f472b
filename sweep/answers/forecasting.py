"""Forecasts and what-ifs: a distribution if there is a posterior, and otherwise the closest trajectories run on."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from .. import plugins
from ..errors import InputError, SweepError
from ..store.ledger import Ledger
from ..store.problems import StoreLike
from ..store.reader import read_group
from ..sweepfile.reading import Source
from .constraint import plan_for
from .horizon import Horizon
from .match_forecast import forecast_matches
from .pooling import one_problem, pool_of
from .posterior import Posterior, learn_posterior
from .posterior_forecast import FEWEST_SIMULATIONS, MOST_SIMULATIONS, PosteriorForecast, check_horizon

DEFAULT_BEST = 20
PAGE_PERIODS, PAGE_SECONDS = 4, 2.0


def forecast(
    store: StoreLike,
    steps: int,
    changes: Mapping[str, Any] | None = None,
    *,
    best: int | None = None,
    distinct: bool = False,
    methods: Sequence[str] = (),
    file: Source | None = None,
    problem: str | None = None,
    posterior: bool | None = None,
    simulations: int | None = None,
    seed: int = 1,
    workers: int | None = None,
) -> xr.Dataset:
    """Forecast past the last observation, as things are or under a what-if.

    Parameters
    ----------
    store
        A store, or what `sweep.open` gave, or a selection of its runs.
    steps
        How many of the model's steps past the last observation.
    changes
        New values for any of the model's options and parameters. They must leave the past unchanged.
    best, distinct, methods
        Which matches to run on, as for `sweep.export`. By default the closest 20.
    file
        The sweep file, or its content as a mapping. A model of your own needs it for any new simulation.
    problem
        The problem's name, if the store has several.
    posterior
        Whether to draw from the posterior forecast, and not to run the matches on. By default that is done if the
        store's method gives a posterior and no matches are asked for, or if `simulations` is given.
    simulations
        Base the posterior forecast on so many new simulations. By default the stored ones serve if they run far
        enough, and otherwise 300 are made.
    seed
        Of the posterior forecast. The same store and seed give the same forecast.
    workers
        At most so many processes for new simulations. By default, one for each core.

    Returns
    -------
    xarray.Dataset
        For matches, what `sweep.export` gives, with a longer ``trajectory`` along ``rank``. Their spread is no
        probability statement. For the posterior, ``trajectory`` along ``draw`` and its ``quantiles``, at the ends
        of the data's future periods. A what-if adds the ``unchanged`` forecast. Data after `until` add ``held_out``
        and its scores. The attribute ``kind`` says which of the two it is. The sentences in the attribute ``warnings``
        are also raised as warnings.

    Examples
    --------
    >>> sweep.forecast("fit.zarr", 14).quantiles.sel(quantile=[0.05, 0.95]).shape
    (2, 14)
    """
    request = ForecastRequest(
        steps, dict(changes or {}), best, distinct, methods, file, posterior, simulations, seed, workers
    )
    dataset = request.answer(read_group(store, problem))
    for sentence in dataset.attrs["warnings"].splitlines():
        warnings.warn(sentence, RuntimeWarning, stacklevel=2)
    return dataset


@dataclass(frozen=True)
class ForecastRequest:
    """The arguments of `forecast`. With `in_days`, `steps` counts days if the data have dates."""

    steps: int
    changes: Mapping[str, Any] = field(default_factory=dict)
    best: int | None = None
    distinct: bool = False
    methods: Sequence[str] = ()
    file: Source | None = None
    posterior: bool | None = None
    simulations: int | None = None
    seed: int = 1
    workers: int | None = None
    in_days: bool = False

    def __post_init__(self) -> None:
        if self.simulations is not None and not FEWEST_SIMULATIONS <= self.simulations <= MOST_SIMULATIONS:
            limits = f"from {FEWEST_SIMULATIONS} to {MOST_SIMULATIONS:,}"
            raise InputError(f"simulations: should be {limits} (got {self.simulations})")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers: should be 1 or more (got {self.workers})")
        if self._asks_for_matches and (self.posterior or self.simulations):
            raise InputError(
                "best, distinct, method and matches choose the matches to run on, so they do not go with posterior, "
                "simulations or the hubs' format"
            )

    @property
    def _asks_for_matches(self) -> bool:
        return self.best is not None or self.distinct or bool(self.methods) or self.posterior is False

    def answer(self, ledger: Ledger) -> xr.Dataset:
        """Make the forecast of one problem."""
        methods = {run.setting.method for run in ledger.planned}
        gives_posterior = any(plugins.installed_method(name).gives_posterior for name in methods)
        from_matches = self._asks_for_matches or not (self.posterior or self.simulations or gives_posterior)
        plan = None if self.file is None else plan_for(ledger, self.file)
        # For the matches of a model that is a class, --days was released as another name for --steps.
        is_class = bool(plan.model.name) if plan else ledger.manifest.model in plugins.installed("model")
        in_days = self.in_days and not (from_matches and is_class)
        horizon = (Horizon.of_days if in_days else Horizon.of)(ledger, self.steps)
        if from_matches:
            best = DEFAULT_BEST if self.best is None else self.best
            return forecast_matches(
                ledger, horizon, plan, self.changes, best, self.distinct, self.methods, self.workers
            )
        ledger = one_problem(ledger)
        check_horizon(horizon, ledger.files.shown)  # Before the posterior is learnt, which takes a while.
        posterior = learn_posterior(ledger, pool_of(ledger), self.seed, plan)
        forecaster = PosteriorForecast(posterior, horizon, plan, self.changes, self.seed, self.workers)
        return _with_warnings(forecaster.draw(self.simulations), list(posterior.warnings.values()))


def _with_warnings(dataset: xr.Dataset, first: list[str]) -> xr.Dataset:
    return dataset.assign_attrs(warnings="\n".join([*first, *dataset.attrs["warnings"].splitlines()]))


def forecast_for_page(ledger: Ledger, posterior: Posterior, file: Source | None = None) -> xr.Dataset | None:
    """Give the forecast for the page of a fit, or None if none can be had in a second or two.

    It covers any held-out data, and at least four of the data's periods or a third of their length. If new simulations
    would be slow, it goes only as far as the stored ones do.
    """
    with contextlib.suppress(SweepError):
        plan = None if file is None else plan_for(ledger, file)
        horizon = Horizon.of(ledger, _steps_for_page(ledger))
        forecaster = PosteriorForecast(posterior, horizon, plan, {})
        dataset, model = None, forecaster.model
        reached = int(np.median(horizon.reached(forecaster.closest)))
        if forecaster.new_ones_take(PAGE_SECONDS) and (model.can_run_further or horizon.start + reached == horizon.end):
            with contextlib.suppress(SweepError):
                dataset = forecaster.draw(quick_seconds=PAGE_SECONDS)
        if dataset is None:
            if model.is_edited and model.is_at_hand:  # It would have to be tested first.
                return None
            dataset = PosteriorForecast(posterior, Horizon.of(ledger, reached), plan, {}).from_stored()[0]
        shared = ["The warnings about the posterior hold for this forecast too."] * bool(posterior.warnings)
        return _with_warnings(dataset, shared)
    return None


def _steps_for_page(ledger: Ledger) -> int:
    target = ledger.manifest.posed_target
    steps = np.flatnonzero(target.observed.any(axis=1))
    period = int(max(np.median(np.diff(steps)) if len(steps) > 1 else 1, target.span[steps[-1]].max()))
    held_out = max((int(step) - steps[-1] for step, _, _ in target.held_out or ()), default=0)
    return int(max(held_out, PAGE_PERIODS * period, (steps[-1] - steps[0] + 1) // 3))

"""Forecasts and what-ifs: a distribution if there is a posterior, and otherwise the closest trajectories run on."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from .. import plugins
from ..backtests.record import is_backtest
from ..base.terminal import say
from ..clusters.worker_choice import Where
from ..driver.jobs.inquiries import work_out
from ..driver.placing.named_file import subjects_of
from ..errors import InputError, SweepError, plural
from ..fits.asking import asked_steps, is_asked_for
from ..forecasts.horizon import Horizon
from ..forecasts.of_matches import DEFAULT_BEST, MatchForecast
from ..forecasts.of_posterior import FEWEST_SIMULATIONS, MOST_SIMULATIONS, PosteriorForecast, check_horizon
from ..forecasts.question import ForecastQuestion
from ..inference.pooling import one_problem
from ..inference.questions import Subject, TooShort
from ..store.problems import Names, StoreLike
from ..store.reader import read_group, read_groups
from ..sweepfile.reading import Source
from .backtesting import backtest_of

DEFAULT_STEPS = 30


def forecast(
    store: StoreLike,
    steps: int | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    best: int | None = None,
    distinct: bool = False,
    methods: Sequence[str] = (),
    file: Source | None = None,
    problem: Names = None,
    posterior: bool | None = None,
    simulations: int | None = None,
    seed: int = 1,
    workers: int | None = None,
) -> xr.Dataset:
    """Forecast past the last observation, as things are or under a what-if.

    The forecast is kept in the store, so asking again only reads it.

    Parameters
    ----------
    store
        A store, or what `sweep.open` gave, or a selection of its runs.
    steps
        How many of the model's steps past the last observation. By default as [forecast] says, or else up to 30.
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
        are also raised as warnings. A backtest, with no other argument, gives all its ``quantiles`` over forecaster,
        place, origin, output and horizon.

    Examples
    --------
    >>> sweep.forecast("fit.zarr", 14).quantiles.sel(quantile=[0.05, 0.95]).shape
    (2, 14)
    """
    request = ForecastRequest(steps, dict(changes or {}), best, distinct, methods, posterior, simulations, seed)
    if request == ForecastRequest(None) and is_backtest(ledgers := read_groups(store, problem)):
        return backtest_of(subjects_of(ledgers, file), Where(workers))[1]
    (dataset,) = forecasts_of(subjects_of([read_group(store, problem)], file), request, Where(workers))
    for sentence in dataset.attrs["warnings"].splitlines():
        warnings.warn(sentence, RuntimeWarning, stacklevel=2)
    return dataset


@dataclass(frozen=True)
class ForecastRequest:
    """The arguments of `forecast`. With `in_days`, `steps` counts days if the data have dates.

    With no `steps`, the forecast goes as far as [forecast] says, or else `DEFAULT_STEPS`.
    """

    steps: int | None
    changes: Mapping[str, Any] = field(default_factory=dict)
    best: int | None = None
    distinct: bool = False
    methods: Sequence[str] = ()
    posterior: bool | None = None
    simulations: int | None = None
    seed: int = 1
    in_days: bool = False

    def __post_init__(self) -> None:
        if self.simulations is not None and not FEWEST_SIMULATIONS <= self.simulations <= MOST_SIMULATIONS:
            limits = f"from {FEWEST_SIMULATIONS} to {MOST_SIMULATIONS:,}"
            raise InputError(f"simulations: should be {limits} (got {self.simulations})")
        if self._asks_for_matches and (self.posterior or self.simulations):
            raise InputError(
                "best, distinct, method and matches choose the matches to run on, so they do not go with posterior, "
                "simulations or the hubs' format"
            )

    @property
    def _asks_for_matches(self) -> bool:
        return self.best is not None or self.distinct or bool(self.methods) or self.posterior is False

    def put_to(self, subject: Subject) -> tuple[Subject, ForecastQuestion]:
        """Give the question for one problem, with the problem as that question sees it."""
        ledger, plan = subject.ledger, subject.plan
        manifest, store = ledger.manifest, ledger.files.shown
        from_matches = self._asks_for_matches or not (self.posterior or self.simulations or is_asked_for(subject))
        # For the matches of a model that is a class, --days was released as another name for --steps.
        is_class = bool(plan.model.name) if plan else manifest.model in plugins.installed("model")
        steps = (asked_steps(subject) or DEFAULT_STEPS) if self.steps is None else self.steps
        in_days = self.in_days and not (from_matches and is_class)
        horizon = (Horizon.of_days if in_days else Horizon.of)(manifest, store, steps)
        changes = {
            name: x.tolist() if isinstance(x, np.ndarray | np.generic) else x for name, x in self.changes.items()
        }
        if from_matches:
            best = DEFAULT_BEST if self.best is None else self.best
            methods = (self.methods,) if isinstance(self.methods, str) else tuple(self.methods)
            return subject, MatchForecast(horizon.steps, changes, best=best, distinct=self.distinct, methods=methods)
        subject = replace(subject, ledger=one_problem(ledger))
        check_horizon(horizon, store)
        return subject, PosteriorForecast(horizon.steps, changes, simulations=self.simulations, seed=self.seed)


def forecasts_of(subjects: Sequence[Subject], request: ForecastRequest, where: Where) -> Iterator[xr.Dataset]:
    """Yield each problem's forecast. Unless its steps were given, it ends where the model's simulations do."""
    asked = list(map(request.put_to, subjects))
    work_out([(subject, [question]) for subject, question in asked], where)
    for place, (subject, question) in enumerate(asked if request.steps is None else ()):
        with contextlib.suppress(SweepError):
            try:
                subject.answer(question)
            except TooShort as error:
                if error.reached:
                    asked[place] = replace(request, steps=error.reached).put_to(subject)
                    ends = plural(error.reached, "step")
                    say(f"The model's simulations end {ends} after the data, and so does the forecast.")
    work_out([(subject, [question]) for subject, question in asked], where)
    for subject, question in asked:
        yield question.dataset(subject)

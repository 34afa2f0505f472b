"""`sweep.report`: a store's answer, figures and tables, and the page that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..backtests.record import is_backtest
from ..clusters.worker_choice import Where
from ..compare.across_problems import comparisons_across
from ..compare.scored_runs import ScoredRuns
from ..driver.jobs.inquiries import work_out
from ..driver.placing.named_file import subjects_of
from ..errors import InputError
from ..fits.asking import questions_of_fit
from ..fits.fit import fits_of
from ..inference.questions import Subject
from ..reporting.comparisons.across_page import across_page
from ..reporting.comparisons.front_page import front_page
from ..reporting.comparisons.page import comparison_page
from ..reporting.comparisons.problems_page import problems_page
from ..reporting.document import Document
from ..reporting.fits.overview import overview_page
from ..reporting.fits.page import fit_page
from ..reporting.forecasts.backtest_page import backtest_page
from ..reporting.outputs import state_of
from ..store.format.ledger import Ledger
from ..store.problems import Names, StoreLike, contests_in, problems_in
from ..store.reader import read_groups
from ..sweepfile.reading import Source
from ..sweepfile.schema import Goal
from .backtesting import backtest_of


def report(
    store: StoreLike,
    thresholds: Sequence[float] | None = None,
    budget: int | None = None,
    resolution: float | None = None,
    *,
    metric: str | None = None,
    all_runs: bool = False,
    problem: Names = None,
    file: Source | None = None,
) -> Document:
    """Say which of a store's methods and settings do best or, for a single search, how well the model fits.

    For a backtest it says which forecaster does best.

    Parameters
    ----------
    store
        A store, or what `sweep.open` gave, or a selection of its runs.
    thresholds, resolution
        As for `sweep.measure`.
    budget
        The number of simulations at which to compare. By default, the largest that all the methods reach.
    metric
        What to rank by: any name that `score` in [metrics] takes. By default it is the sweep file's.
    all_runs
        Whether to add the runs that earlier sweep files asked for on the same problems.
    problem
        The name of the only problem to report on, or a list of names. By default, the report spans those of the latest
        sweep file.
    file
        The sweep file. It is needed for any answer that the store lacks and that takes your code: a fit within the
        model's constraint, new simulations for its forecast, or a score.

    Returns
    -------
    Document
        It has the ``answer`` as text, the ``tables`` and the ``figures``. Its method ``save`` writes the page.

    Examples
    --------
    >>> page = sweep.report("comparison.zarr")
    >>> page.tables["standings"].method.tolist()
    ['aFun', 'random']
    """
    options = ReportOptions(thresholds, budget, resolution, metric, all_runs)
    return Reporter(subjects_of(read_groups(store, problem), file), options).document()


@dataclass(frozen=True)
class ReportOptions:
    thresholds: Sequence[float] | None = None
    budget: int | None = None
    resolution: float | None = None
    metric: str | None = None
    all_runs: bool = False


class Reporter:
    """Chooses the page that suits some groups of a store, and has the answers that it shows worked out."""

    def __init__(self, groups: Sequence[Subject], options: ReportOptions, where: Where | None = None) -> None:
        self._groups, self._options, self._where = groups, options, where or Where()
        self._is_default = all(value is None or value is False for value in vars(options).values())
        every = [replace(one, ledger=x) for one in groups for x in problems_in([one.ledger], not options.all_runs)]
        self._problems = [one for one in every if one.ledger.manifest.goal is not Goal.DESIGN] or every[:1]

    def document(self) -> Document:
        ledgers = [one.ledger for one in self._problems]
        if is_backtest(ledgers):
            if any(
                one is not None for one in (self._options.thresholds, self._options.budget, self._options.resolution)
            ):
                raise InputError(
                    f"{ledgers[0].files.shown}: a backtest has no threshold, budget or resolution to choose"
                )
            return backtest_page(*backtest_of(self._problems, self._where), self._options.metric)
        if not (fits := fits_of(self._problems, only_planned=not self._options.all_runs)):
            return self._comparison.marked(state_of(*(one.ledger for one in self._groups)) if self._is_default else "")
        work_out([one for fit in fits for one in questions_of_fit(fit.subject, len(ledgers), True)], self._where)
        if shows_scores := not self._is_default or any(one.manifest.score for one in ledgers):
            self._comparison  # noqa: B018 (so that a wrong threshold or budget is refused now)
        # It is not marked, so that `sweep run`, which has the sweep file, writes it again.
        if len(ledgers) == 1:
            return fit_page(fits[0], lambda: self._comparison, shows_scores)
        return overview_page(ledgers, fits, lambda: self._comparison)

    @cached_property
    def _comparison(self) -> Document:
        options, subject_of = self._options, {id(one.ledger): one for one in self._problems}
        contests = contests_in([one.ledger for one in self._problems])
        scored = {
            place: ScoredRuns(
                [subject_of[id(one)] for one in contest],
                options.metric,
                options.thresholds,
                options.budget,
                options.resolution,
                options.all_runs,
            )
            for place, contest in enumerate(contests)
            if contest[0].manifest.goal is not Goal.FRONT
        }
        work_out([one for runs in scored.values() for one in runs.asked], self._where)

        def each() -> dict[str, Document]:
            return {
                scored[place].name if place in scored else first.title: (
                    comparison_page(scored[place], options.all_runs) if place in scored else self._of_front(first)
                )
                for place, (first, *_) in enumerate(contests)
            }

        manifest = contests[0][0].manifest
        if comparisons := comparisons_across(list(scored.values())):
            return across_page(contests, comparisons, options.all_runs, lambda: problems_page(manifest, each()))
        return next(iter(each().values())) if len(contests) == 1 else problems_page(manifest, each())

    def _of_front(self, ledger: Ledger) -> Document:
        options = self._options
        if (
            options.thresholds is not None
            or options.resolution is not None
            or options.metric not in (None, "proportion")
        ):
            cause = "a sweep with two objectives has no thresholds, and is ranked by hypervolume"
            raise InputError(f"{ledger.files.shown}: {cause}")
        return front_page(ledger, options.budget, options.all_runs)

"""`sweep.report`: a store's answer, figures and tables, and the page that holds them."""

from collections.abc import Callable, Sequence

from ..answers.constraint import plan_for
from ..answers.fit import Fit, fits_of
from ..errors import InputError, unknown
from ..metrics.scores import METRICS
from ..store.ledger import Ledger
from ..store.problems import StoreLike, problems_in
from ..store.reader import read_groups
from ..sweepfile.reading import Source
from ..sweepfile.schema import Goal
from . import answer, page
from .across_problems import comparisons_across
from .across_report import AcrossReport
from .comparison import Comparison
from .document import Document
from .evidence import GOALS, gather
from .figures.belief_plots import SearchFigure
from .figures.canvas import Palette
from .figures.run_plots import RunFigures
from .figures.score_plots import ScoreFigures
from .figures.speed import SpeedFigures
from .fit_report import FitReport
from .fits_overview import FitsOverview
from .front_report import FrontReport
from .outputs import state_of
from .problems_report import ProblemsReport
from .repeat_statistics import ALPHA

_TABLES = (
    "standings",
    "leads",
    "leads_untuned",
    "leads_everywhere",
    "settings",
    "effects",
    "best_by_budget",
    "time_to_goal",
)


def report(
    store: StoreLike,
    thresholds: Sequence[float] | None = None,
    budget: int | None = None,
    resolution: float | None = None,
    *,
    metric: str | None = None,
    all_runs: bool = False,
    problem: str | None = None,
    file: Source | None = None,
) -> Document:
    """Say which of a store's methods and settings do best or, for a single search, how well the model fits.

    Parameters
    ----------
    store
        A store, or what `sweep.open` gave, or a selection of its runs.
    thresholds, resolution
        As for `sweep.measure`.
    budget
        The number of simulations at which to compare. By default, the largest that all the methods reach.
    metric
        What to rank by: ``"proportion"``, ``"distinct"`` or ``"rauc"``. By default it is the first, unless the
        sweep file's `repeats` decides by another.
    all_runs
        Whether to add the runs that earlier sweep files asked for on the same problems.
    problem
        The name of the only problem to report on. By default, the report spans those of the latest sweep file.
    file
        The sweep file. With it, a fit keeps to the model's constraint, and a quick model of your own may be run on for
        the forecast.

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
    if metric is not None and metric not in METRICS:
        raise InputError(unknown("metric", metric, METRICS))
    ledgers = read_groups(store, problem)
    is_default = thresholds is budget is resolution is metric is None and not all_runs

    def of_one(ledger: Ledger) -> Document:
        if ledger.manifest.goal is not Goal.FRONT:
            return Report(ledger, thresholds, budget, resolution, metric, all_runs)
        if thresholds is not None or resolution is not None or metric not in (None, "proportion"):
            cause = "a sweep with two objectives has no thresholds, and is ranked by hypervolume"
            raise InputError(f"{ledger.files.shown}: {cause}")
        return FrontReport(ledger, budget, all_runs)

    problems = problems_in(ledgers, only_planned=not all_runs)
    problems = [one for one in problems if one.manifest.goal is not Goal.DESIGN] or problems[:1]

    def comparison() -> Document:
        if comparisons := comparisons_across(
            problems, metric, lambda one: gather(one, thresholds, budget, resolution, all_runs)
        ):
            return AcrossReport(problems, comparisons, all_runs, lambda: ProblemsReport(problems, of_one))
        return of_one(problems[0]) if len(problems) == 1 else ProblemsReport(problems, of_one)

    if fits := fits_of(problems, file, only_planned=not all_runs):
        if file is not None:
            plan_for(problems[0], file)  # A wrong file is an error, and not a sentence on the page.
        # It is not marked, so that `sweep run`, which has the sweep file, writes it again.
        return fit_document(problems, fits, comparison, shows_scores=not is_default)
    return comparison().marked(state_of(*ledgers) * is_default)


def fit_document(
    problems: Sequence[Ledger], fits: Sequence[Fit], scores: Callable[[], Document], shows_scores: bool = False
) -> Document:
    """Give the page of one fit, or the overview of several. `scores` makes the comparison that it stands in for."""
    made = FitReport(fits[0], scores, shows_scores) if len(problems) == 1 else FitsOverview(problems, fits, scores)
    if shows_scores:
        made.scores  # noqa: B018 (so that a wrong threshold or budget is refused now)
    return made


class Report(Document):
    def __init__(
        self,
        ledger: Ledger,
        thresholds: Sequence[float] | None = None,
        budget: int | None = None,
        resolution: float | None = None,
        metric: str | None = None,
        all_runs: bool = False,
    ) -> None:
        self._evidence = gather(ledger, thresholds, budget, resolution, all_runs)
        self._comparison = Comparison(self._evidence, metric) if self._evidence.runs else None
        self.warnings = answer.gaps(ledger, all_runs) + self._evidence.notes
        self._palette = Palette(ledger)
        if not (comparison := self._comparison):
            super().__init__("No run has finished, so there is nothing to compare yet.", {}, [])
            return
        tables = {name.replace("_", "-"): table for name in _TABLES if len(table := getattr(comparison, name))}
        both = comparison, self._palette
        runs = RunFigures(*both)
        makers = ScoreFigures(*both), SpeedFigures(*both), runs, SearchFigure(runs)
        drawings = [drawing for maker in makers for drawing in maker.drawings()]
        super().__init__("\n".join(filter(None, answer.answer(comparison))), tables, drawings)

    def _render(self, figures: dict[str, page.Image], tables: dict[str, page.PageTable]) -> str:
        evidence = self._evidence
        return page.fill(
            "page.html",
            self.answer,
            figures,
            tables,
            evidence=evidence,
            manifest=evidence.ledger.manifest,
            comparison=self._comparison,
            palette=self._palette,
            notes=self.warnings,
            state=self._state,
            versions=sorted({version for run in evidence.runs for version in evidence.ledger.record(run).versions}),
            goals=GOALS,
            alpha=ALPHA,
        )

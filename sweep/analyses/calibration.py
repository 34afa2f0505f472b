"""`sweep.calibrate`: the posterior of a store, by the method that suits its simulations."""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from .. import plugins
from ..answers.acceptance import stored_tables
from ..answers.constraint import constraint_in, plan_for
from ..answers.intervals import DRAWS
from ..answers.pooling import one_problem, pool_of
from ..answers.posterior import learn_posterior
from ..answers.searches import seeks_posterior
from ..errors import InputError
from ..store.ledger import Ledger
from ..store.problems import StoreLike
from ..store.reader import read_group
from ..sweepfile.analysis_tables import AnalysisTables, CalibrateTable
from ..sweepfile.reading import Source
from .filtered_calibration import FilteredCalibration
from .learnt_calibration import LearntCalibration
from .posterior_files import Calibration
from .stored_design import design_rows, read_design

MAX_DRAWS = 100_000


def calibrate(
    store: StoreLike, draws: int = DRAWS, seed: int = 1, *, problem: str | None = None, file: Source | None = None
) -> Calibration:
    """Give the posterior of a model's parameters, from the simulations of any search. Nothing is simulated.

    A design with normal errors is filtered and emulated, as Sürer and Plumlee published. For any other store the
    likelihood is learnt from all the simulations, the inherited ones included.

    Parameters
    ----------
    store
        A store, or what `sweep.open` gave, or a selection of its runs.
    draws
        How many in each of 16 chains.
    seed
        Of the analysis. The same store and seed give the same draws.
    problem
        The problem's name, if the store has several.
    file
        The sweep file. With it the posterior keeps inside the model's constraint, and [calibrate] is read from it and
        not from the store's copy.

    Returns
    -------
    Calibration
        It has the ``answer``, ``warnings``, ``tables`` and ``figures`` of a report, and the draws as the tree ``data``.
        ``save`` writes its page, and ``save_posterior`` a NetCDF file for ArviZ.

    Raises
    ------
    InputError
        If the store has no target, or too few simulations that can be used.

    Examples
    --------
    >>> draws = sweep.calibrate("fit.zarr", draws=100).data["posterior"]
    >>> draws["beta"].shape
    (16, 100)
    """
    if not 10 <= draws <= MAX_DRAWS:
        raise InputError(f"draws: should be from 10 to {MAX_DRAWS:,} (got {draws})")
    ledger = one_problem(read_group(store, problem))
    for name in {"chain", "draw"} & ledger.manifest.box.keys():
        cause = f"its sweep file's parameters.{name}: ArviZ needs that name; rename the parameter"
        raise InputError(f"{ledger.files.shown}: {cause}")
    plan = None if file is None else plan_for(ledger, file)
    table = (plan.file.content if plan else stored_tables(ledger)).calibrate
    with threadpool_limits(1):
        if not _suits_published_method(ledger, table):
            return LearntCalibration(learn_posterior(ledger, pool_of(ledger), seed, plan), draws)
        design = replace(read_design(ledger), content=AnalysisTables(calibrate=table))
        return FilteredCalibration(design, draws, seed, constraint_in(plan, ledger) if plan else None)


def _suits_published_method(ledger: Ledger, table: CalibrateTable) -> bool:
    """Tell whether a problem has a sample of its priors, and noise that the published method can take.

    That is normal noise of a given size. A design that gives no noise at all is told so, by that method.
    """
    methods = {ledger.manifest.runs[row].setting.method for row in design_rows(ledger)}
    if not methods or seeks_posterior(ledger):
        return False
    if table.noise is not None:
        target = ledger.manifest.target
        observed = (name for column, name in enumerate(target.outputs) if target.observed[:, column].any())
        return all(_of(table.noise, name) == "normal" and _of(table.noise_size, name) for name in observed)
    is_design = any(plugins.installed_method(name).only_prepares for name in methods)
    return is_design or bool(table.error or table.relative_error)


def _of(given: object, output: str) -> object:
    return given.get(output) if isinstance(given, dict) else given

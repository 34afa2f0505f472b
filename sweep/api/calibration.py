"""`sweep.calibrate`: the posterior of a store, by the method that suits its simulations."""

import warnings

from ..clusters.worker_choice import Where
from ..driver.jobs.inquiries import work_out
from ..driver.placing.named_file import subjects_of
from ..errors import InputError
from ..inference.draws import DRAWS, Draws, PosteriorQuestion
from ..inference.past import PastQuestion, has_a_past
from ..inference.pooling import one_problem
from ..inference.questions import Question
from ..reporting.fits.calibration import Calibration
from ..store.format.ledger import Ledger
from ..store.problems import Names, StoreLike
from ..store.reader import read_group
from ..sweepfile.reading import Source

MAX_DRAWS = 100_000


def calibrate(
    store: StoreLike, draws: int = DRAWS, seed: int = 1, *, problem: Names = None, file: Source | None = None
) -> Calibration:
    """Give the posterior of a model's parameters, from the simulations of any search. Nothing is simulated.

    A method may give its own. A design with normal errors is filtered and emulated, as Sürer and Plumlee published.
    For any other store the likelihood is learnt from all the simulations, the inherited ones included. The answer is
    kept in the store, so asking again only reads it.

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
        Its group ``hidden`` has the outputs that were not observed, conditioned on the data.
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
    found = calibration_of(read_group(store, problem), draws, seed, file, Where())
    for note in found.subject.notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return found


def calibration_of(ledger: Ledger, draws: int, seed: int, file: Source | None, where: Where) -> Calibration:
    if not 10 <= draws <= MAX_DRAWS:
        raise InputError(f"draws: should be from 10 to {MAX_DRAWS:,} (got {draws})")
    ledger = one_problem(ledger)
    for name in {"chain", "draw"} & ledger.manifest.box.keys():
        cause = f"its sweep file's parameters.{name}: ArviZ needs that name; rename the parameter"
        raise InputError(f"{ledger.files.shown}: {cause}")
    (subject,), question = subjects_of([ledger], file), PosteriorQuestion(int(draws), seed)
    past = PastQuestion(int(draws), seed) if has_a_past(subject) else None
    work_out([(subject, list[Question](filter(None, [question, past])))], where)
    found = Draws(subject, question)
    if found.refusal:
        raise InputError(found.refusal if subject.plan else f"{ledger.files.shown}: {found.refusal}")
    return Calibration(subject, found, past)

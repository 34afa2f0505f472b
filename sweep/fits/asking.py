"""The questions that a fit asks unbidden."""

import contextlib
from dataclasses import replace

from ..errors import SweepError
from ..forecasts.horizon import Horizon
from ..forecasts.of_posterior import PosteriorForecast, QuickForecast
from ..inference.draws import PosteriorQuestion
from ..inference.past import PastQuestion, has_a_past, hidden_in
from ..inference.pooling import stored_count
from ..inference.questions import Asked, Question, Subject
from ..inference.searches import has_a_match, seeks_posterior
from ..store.format.ledger import Ledger

# Past these sizes a posterior takes more than a few seconds, so it is learnt only if the method was run for it.
QUICK_VALUES, QUICK_OBSERVATIONS, QUICK_PROBLEMS, QUICK_OUTPUTS = 2 * 10**7, 1500, 12, 24
HALFWAY = PosteriorQuestion(draws=125, only_draws=True)


def is_asked_for(subject: Subject) -> bool:
    """Tell whether the sweep file asks for a posterior, by its method or by saying how far to forecast."""
    table = subject.tables.forecast
    return seeks_posterior(subject.ledger) or bool(table.steps or table.days or table.ensemble)


def wants_posterior(subject: Subject, among: int) -> bool:
    """Tell whether a fit that is one of so many gets a posterior."""
    ledger = subject.ledger
    values, observed = stored_count(ledger) * ledger.manifest.target.values.size, ledger.manifest.posed_target.observed
    is_quick = among <= QUICK_PROBLEMS and values <= QUICK_VALUES and observed.sum() <= QUICK_OBSERVATIONS
    return bool(is_quick or is_asked_for(subject))


def wants_past(subject: Subject, among: int) -> bool:
    """Tell whether a fit that has a posterior, and is one of so many, is conditioned on its data."""
    return has_a_past(subject) and among <= QUICK_PROBLEMS and len(subject.ledger.manifest.outputs) <= QUICK_OUTPUTS


def asked_steps(subject: Subject) -> int | None:
    """Give the steps that [forecast] asks for, if it does."""
    table, ledger = subject.tables.forecast, subject.ledger
    return Horizon.of_days(ledger.manifest, ledger.files.shown, table.days).steps if table.days else table.steps


def forecast_question(subject: Subject) -> PosteriorForecast:
    steps = asked_steps(subject)
    return PosteriorForecast(steps) if steps else QuickForecast.of(subject.ledger.manifest)


def halfway_of(subject: Subject) -> Subject:
    """Give the problem without the later half of its new simulations."""
    ledger = subject.ledger
    longest = max((ledger.visible(run) for run in ledger.planned), default=0)
    return Subject(replace(ledger, budget=(longest + 1) // 2), subject.plan)


def questions_of_fit(subject: Subject, among: int, for_page: bool) -> Asked:
    """Give what a fit that is one of so many asks. Only its page needs more than was asked for in the sweep file."""
    ledger: Ledger = subject.ledger
    if not (has_a_match(ledger) and wants_posterior(subject, among)):
        return []
    questions: list[Question] = [PosteriorQuestion()]
    is_printed = is_asked_for(subject) and hidden_in(ledger.manifest.posed_target)[1]
    if (for_page or is_printed) and wants_past(subject, among):
        questions.append(PastQuestion())
    if for_page or is_asked_for(subject):
        with contextlib.suppress(SweepError):  # A model of single numbers has no forecast, as its fit will say.
            questions.append(forecast_question(subject))
    if for_page and among == 1 and seeks_posterior(ledger) and any(map(ledger.visible, ledger.planned)):
        return [(subject, questions), (halfway_of(subject), [HALFWAY])]
    return [(subject, questions)]

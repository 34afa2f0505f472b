"""What is tried again after a death, and when a run, or a model, is given up."""

from collections import Counter
from dataclasses import dataclass

from ...errors import plural
from ...futures.task import Ending, Outcome
from .attempt import Attempt

# A run fails after this many deaths in a row with nothing new stored. A worker's death is seldom the run's doing.
MAX_CRASHES = 3
MAX_WORKER_DEATHS = 6
HOPELESS_RUNS = 3  # In which no simulation worked, before the rest on that problem are given up.


@dataclass(slots=True, kw_only=True)
class Tries:
    """What is known of one future and its retries."""

    crashes: int = 0
    worker_deaths: int = 0
    send_files: bool = False

    def count(self, outcome: Outcome) -> None:
        self.send_files = outcome.ending is Ending.NEEDS_FILES
        if outcome.new or outcome.proposals or outcome.answers:
            self.crashes = self.worker_deaths = 0
        self.worker_deaths += outcome.ending is Ending.WORKER_LOST
        self.crashes += outcome.ending is Ending.CRASHED

    def failure(self, outcome: Outcome) -> str | None:
        """Why it is given up, if it is."""
        if outcome.ending is Ending.RAISED:
            return outcome.cause
        if self.crashes >= MAX_CRASHES or self.worker_deaths >= MAX_WORKER_DEATHS:
            return f"Crashed: {outcome.cause}, in {self.crashes + self.worker_deaths} tries"
        return None


@dataclass(slots=True)
class Job(Tries):
    """A run's next step, or the simulation at `place`."""

    attempt: Attempt
    place: int | None = None
    send_inheritance: bool = False

    def note(self, outcome: Outcome) -> None:
        self.count(outcome)
        self.send_inheritance = outcome.ending not in (Ending.IN_ORDER, Ending.EXHAUSTED)

    def error(self, outcome: Outcome, time_limit: float) -> str | None:
        """Why the run fails, if it does."""
        is_late = outcome.ending is Ending.TIMED_OUT or self.attempt.seconds > time_limit
        if is_late and outcome.ending is not Ending.RAISED:
            return f"Timed out: it ran past its time limit of {time_limit:g} s"
        return self.failure(outcome)


def all_failed(attempt: Attempt) -> str | None:
    """The error of a run that has simulations, none of which worked."""
    if not (failures := attempt.stored) or failures.any_worked:
        return None
    named = attempt.problem.model.arguments(attempt.problem.box, failures.parameters[0])
    first = f"{failures.error[0]} (while simulating {named} with seed {failures.seed[0]})"
    return f"All {plural(len(failures), 'simulation')} failed: {' '.join(first.split())}\n{failures.error[0]}"


def problem_key(attempt: Attempt) -> tuple[str, str]:
    return attempt.problem.group, attempt.run.setting.model_key


class Hopeless:
    """Counts the runs in which nothing worked, so that a broken model does not spend a whole sweep's budget."""

    def __init__(self) -> None:
        self._counts = Counter[tuple[str, str]]()
        self.working: set[tuple[str, str]] = set()  # Problems on which something has worked, stored or not.

    def is_reached_by(self, attempt: Attempt) -> bool:
        """Count such a run, and say whether that gives up its problem: one on which nothing has ever worked."""
        key, ledger = problem_key(attempt), attempt.writer.ledger
        self._counts[key] += 1
        is_due = self._counts[key] == HOPELESS_RUNS and key not in self.working
        return is_due and not any(
            ledger.record(run).stored and run.setting.model_key == key[1] for run in ledger.planned
        )

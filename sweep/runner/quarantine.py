"""Making each simulation in a further process, after a batch or a hang in compiled code has cost a run its runner."""

import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..plan.runs import Evaluations, ProblemSpec, Proposals, Run
from ..simulators.program import ProgramFailed, killing_signal
from .process import Crashed, Runner
from .simulation import Simulator, why_it_ended

_simulators: dict[str, Simulator] = {}  # The further process has one, for its run.


def _evaluate(folder: Path, problem: ProblemSpec, run: Run, proposals: Proposals) -> Iterator[Evaluations]:
    if run.id not in _simulators:
        _simulators[run.id] = Simulator(problem, run, folder)
    yield from _simulators[run.id].evaluate(proposals)


class Quarantine(Simulator):
    """A simulator in which a simulation that ends its process fails alone, as it does for a program."""

    def __init__(self, problem: ProblemSpec, run: Run, folder: Path) -> None:
        super().__init__(problem, run, folder)
        self._run, self._folder, self._cause = run, folder, ""

    def evaluate(self, proposals: Proposals) -> Iterator[Evaluations]:
        runner = Runner(self._folder)
        try:
            for i in range(len(proposals)):
                if not runner.is_alive:
                    runner = Runner(self._folder)
                yield from self._evaluate_one(runner, proposals[i : i + 1])
        finally:
            runner.kill()

    def _evaluate_one(self, runner: Runner, proposal: Proposals) -> list[Evaluations]:
        began, printed = time.monotonic(), ""
        try:
            pieces = list(runner.call(lambda: None, _evaluate, self.problem, self._run, proposal))
        except Crashed as error:
            if runner.status is None or killing_signal(runner.status):
                raise ChildProcessError(str(error)) from None  # That says nothing of the parameters.
            printed = runner.take_printed()
            self._cause = why_it_ended(error, self.problem.model, printed)
            return list(super().evaluate(proposal))
        finally:
            sys.stderr.write(printed + runner.take_printed())
        self.count, self.seconds = self.count + 1, self.seconds + time.monotonic() - began
        return pieces

    def _simulate(self, parameters: Mapping[str, Any], seed: int) -> Any:
        """This process only records the failures."""
        raise ProgramFailed(f"the function {'crashed' if 'process' in self._cause else 'was ended'}: {self._cause}")

"""Making many simulations on this machine's cores, and saying how long they will take."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from ..base.terminal import clock, say
from ..clusters.worker_choice import core_count
from ..errors import plural
from ..runner import trial
from ..runner.trial import Simulation, Tried
from ..simulators.user_models import ModelSpec

WORTH_A_PROCESS_SECONDS = 2.0
WORTH_SAYING_SECONDS, PROGRESS_SECONDS = 5.0, 60.0


def simulate_all(
    spec: ModelSpec, folder: Path, simulations: Sequence[Simulation], seconds_each: float, workers: int | None
) -> list[Tried]:
    """Make the simulations in as many processes as are worth starting, up to `workers` or one for each core."""
    count = len(simulations)
    worth = math.ceil(count * seconds_each / WORTH_A_PROCESS_SECONDS)
    processes = max(1, min(workers or core_count(), count, worth))
    if (expected := math.ceil(count / processes) * seconds_each) > WORTH_SAYING_SECONDS:
        say(f"Making {plural(count, 'simulation')} on {plural(processes, 'core')}, in about {clock(expected)}.")
    answers, stop = queue.SimpleQueue[tuple[int, Tried | BaseException]](), threading.Event()

    def work(first: int) -> None:
        try:
            with contextlib.closing(trial.simulate(spec, folder, simulations[first::processes])) as results:
                for place, tried in zip(range(first, count, processes), results, strict=True):
                    answers.put((place, tried))
                    if stop.is_set():
                        return
        except BaseException as error:
            answers.put((first, error))

    # Daemons, so that Ctrl-C does not wait for a slow simulation. A runner ends when its parent does.
    threads = [threading.Thread(target=work, args=(first,), daemon=True) for first in range(processes)]
    done: dict[int, Tried] = {}
    began = said = time.monotonic()
    try:
        for thread in threads:
            thread.start()
        while len(done) < count:
            place, answer = answers.get()
            if isinstance(answer, BaseException):
                raise answer
            done[place] = answer
            if (now := time.monotonic()) > said + PROGRESS_SECONDS and not len(done) % processes:
                said, left = now, (now - began) * (count / len(done) - 1)
                say(f"{len(done):,} of {count:,} are done, with about {clock(left)} to go.")
    except BaseException:
        stop.set()
        raise
    for thread in threads:
        thread.join()
    return [done[place] for place in range(count)]

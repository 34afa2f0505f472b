"""Progress on standard error: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Sequence
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from ...base.compiler_sign import is_compiler_at_work
from ...base.terminal import clock, printable, say
from ...errors import plural
from .attempt import Attempt

MAX_FAILURES_SHOWN = 5
LINE_SECONDS = (5.0, 300.0)  # Lines come less often as a sweep goes on, so that a log of days stays short.
COMPILED_WITHIN_SECONDS = 120


class Progress:
    def __init__(self, quiet: bool = False, still_open: Callable[[], str] = str) -> None:
        """`still_open` says what a race has yet to decide, or nothing if the runs to do are all known."""
        self.quiet, self._still_open = quiet, still_open
        self._left: dict[Attempt, int] = {}
        self._runs = self._total = 0
        self._answered = self._asked = self._lines = 0
        self._worked = self._skipped = self._done = self._failed = 0
        self._started = time.monotonic()
        self._first_result: tuple[float, int] | None = None
        self._line_due = self._started + LINE_SECONDS[0]
        console = Console(stderr=True)
        self._bar = None
        if not quiet and (console.is_jupyter or (sys.stderr.isatty() and not console.is_dumb_terminal)):
            columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
            self._bar = Bar(*columns, console=console, refresh_per_second=4, redirect_stdout=False)
            self._task = self._bar.add_task("starting workers", total=self._total)

    def add(self, attempts: Sequence[Attempt]) -> None:
        self._left |= (new := {attempt: attempt.simulations_left for attempt in attempts})
        self._runs, self._total = self._runs + len(new), self._total + sum(new.values())

    def __enter__(self) -> Self:
        if self._bar and self._runs:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar and self._bar.live.is_started:
            self._bar.stop()

    def say(self, message: str) -> None:
        if self._bar:
            self._bar.console.print(printable(message), markup=False, highlight=False, emoji=False, soft_wrap=True)
        elif not self.quiet:
            say(message)

    def update(self, changed: Sequence[Attempt], slots: int, answered: int, asked: int) -> None:
        has_news, self._answered, self._asked = bool(changed) or answered > self._answered, answered, asked
        for attempt in changed:
            self._note(attempt)
        now = time.monotonic()
        if changed and self._first_result is None:
            self._first_result = now, self._worked  # Start-up says nothing of the pace.
        if self._bar:
            if not self._bar.live.is_started and now >= self._line_due:
                self._bar.live.transient = True  # A reader shows a bar only if it is slow, and only until it answers.
                self._bar.start()
            done, total = (self._worked + self._skipped, self._total) if self._left or not asked else (answered, asked)
            self._bar.update(self._task, total=total, completed=done, description=self._line(slots))
        elif now >= self._line_due or (
            has_news and not self._left and answered == asked and (self._runs or self._lines)
        ):
            self._lines += 1
            self.say(self._line(slots))
            self._line_due = now + min(max(LINE_SECONDS[0], (now - self._started) / 10), LINE_SECONDS[1])

    def _note(self, attempt: Attempt) -> None:
        left = attempt.simulations_left
        self._worked += self._left[attempt] - left
        self._left[attempt] = left
        if not attempt.is_over:
            return
        self._skipped += self._left.pop(attempt)
        self._done += not attempt.error
        self._failed += bool(attempt.error)
        if attempt.error and self._failed <= MAX_FAILURES_SHOWN:
            run, problem = attempt.run, attempt.writer.ledger.manifest.problem
            place = f" on {problem}" if problem else ""
            self.say(f"Run {run.id} ({run.describe()}){place} failed: {attempt.error.splitlines()[0]}")

    def _line(self, slots: int) -> str:
        now = time.monotonic()
        parts = [f"{self._done:,}/{self._runs:,} runs"] if self._runs else []
        if self._failed:
            parts.append(f"{self._failed:,} failed")
        if self._asked:
            parts.append(f"{self._answered:,}/{self._asked:,} answers")
        parts += [
            plural(slots, "worker") if slots else "waiting for workers",
            f"{clock(now - self._started)} gone",
        ]
        if now - self._started < COMPILED_WITHIN_SECONDS and is_compiler_at_work():
            parts.append("compiling (once for each installation)")
        elif undecided := self._still_open():
            parts.append(undecided)
        elif self._first_result and self._left and self._worked > self._first_result[1]:
            pace = (now - self._first_result[0]) / (self._worked - self._first_result[1])
            parts.append(f"{clock(pace * (self._total - self._worked - self._skipped))} left")
        return ", ".join(parts)

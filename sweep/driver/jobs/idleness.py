"""Noticing that workers stand idle, and saying what to set."""

import time

from ...errors import plural

SHARE, SECONDS = 0.6, 20.0  # Workers that have been less busy than this for so long are worth a word.


def idle_advice(parallel: str) -> str:
    """Say how a sweep with this setting of `parallel` could use more workers."""
    if parallel == "runs":
        return 'With parallel = "runs" each run has one worker. Leave that key out, or set it to "async".'
    return (
        'Each batch waits for its slowest simulation. Set parallel = "async" at the top of the sweep file, or raise '
        "`batch` in the grid."
    )


class Idleness:
    """Adds up the workers' time, and the part of it in which they had a task."""

    def __init__(self, parallel: str) -> None:
        self._parallel, self._last = parallel, time.monotonic()
        self._elapsed = self._offered = self._used = 0.0
        self._is_said = parallel == "async"

    def note(self, slots: int, in_flight: int, could_use_more: bool) -> str | None:
        """Count the time since the last call. The advice is returned once, when it is due."""
        now = time.monotonic()
        seconds, self._last = (now - self._last) * (could_use_more and slots > 1), now
        self._elapsed += seconds
        self._offered += seconds * slots
        self._used += seconds * min(slots, in_flight)
        if self._is_said or self._elapsed < SECONDS or self._used > SHARE * self._offered:
            return None
        self._is_said = True
        share = f"{self._used / self._offered:.0%}"
        return f"The {plural(slots, 'worker')} have been busy {share} of the time. {idle_advice(self._parallel)}"

"""What a sweep file needs if its repeats are to go on until the comparison is decided."""

from collections.abc import Sequence

from ..sweepfile.schema import Goal, SweepFile
from .runs import Run

MAX_CONTENDERS = 500


def check_race(file: SweepFile, runs: Sequence[Run], is_sampled: bool) -> None:
    """Refuse a race that has two scores to go by, nothing to compare, or too much."""
    if file.goal is not Goal.MATCH:
        raise file.error("repeats", "may be a table only if there is a target to match; give a number")
    if file.race and "metric" in file.race.model_fields_set and file.race.metric != file.score:
        raise file.error("repeats.metric", f"is {file.race.metric}, and metrics.score is {file.score}; keep one")
    if not all(run.budget for run in runs):
        raise file.error("repeats", "may be a table only if every budget is above 0")
    settings = {id(run.setting): run.setting for run in runs}.values()
    first = next(iter(settings)).model_key
    count = len({one.method if is_sampled else one.key() for one in settings if one.model_key == first})
    if count < 2:
        what = "two methods, since settings_per_repeat averages over the settings" if is_sampled else "two settings"
        raise file.error("repeats", f"may be a table only if the grid has at least {what}; give a number")
    if count > MAX_CONTENDERS:
        cause = (
            f"may be a table for up to {MAX_CONTENDERS} settings, and the grid has {count:,}; set settings_per_repeat"
        )
        raise file.error("repeats", cause)

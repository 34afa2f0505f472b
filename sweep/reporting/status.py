"""How far a store has come, and what went wrong in it, as text."""

from collections import Counter
from collections.abc import Sequence

from ..base.terminal import printable, table
from ..compare.scoring import METRICS, default_metric
from ..errors import SEED_DOES_NOT_REPEAT, joined, plural
from ..inference.searches import is_fit, is_ranked
from ..plan.runs import Run
from ..store.format.ledger import Ledger, State
from ..store.format.loose import Loose
from ..store.mixtures import mixtures_in
from ..store.problems import problems_in
from ..store.thresholds import thresholds_note

MAX_FAILURES_LISTED = 20
MAX_EARLIER_LISTED = 12
_STATES: tuple[State, ...] = ("done", "failed", "missing")


def _planned(ledgers: Sequence[Ledger]) -> list[tuple[Ledger, Run]]:
    return [(ledger, run) for ledger in ledgers for run in ledger.planned]


def status(ledgers: Sequence[Ledger], errors: bool = False, earlier_problems: Sequence[str] = ()) -> str:
    runs = _planned(ledgers)
    states = [ledger.state(run) for ledger, run in runs]
    totals, by_method = Counter(states), Counter(zip((run.setting.method for _, run in runs), states, strict=True))
    methods = dict.fromkeys(run.setting.method for _, run in runs)
    lines = [
        f"{ledgers[0].manifest.name}: {plural(len(runs), 'run')}: " + ", ".join(f"{totals[k]:,} {k}" for k in _STATES),
        "",
        table([["method", *_STATES], *([name, *(f"{by_method[name, k]:,}" for k in _STATES)] for name in methods)]),
        "",
    ]
    if len(problems := problems_in(ledgers)) > 1:
        lines += [table([["problem", *_STATES, "inherited"], *map(_problem_row, problems)]), ""]
    inherited = f", and {count:,} inherited" if len(problems) == 1 and (count := _inherited(problems[0])) else ""
    lines.append(f"{plural(sum(map(_stored, ledgers)), 'simulation')} stored{inherited}.")
    if begun := sum(one.state(run) == "missing" and one.record(run).stored > 0 for one, run in runs):
        lines.append(f"Of the missing runs, {begun:,} will go on from stored simulations.")
    lines += cautions(ledgers, in_full=errors)
    if earlier := sum(map(earlier_runs, ledgers)):
        lines.append(f"The store also keeps {plural(earlier, 'run')} that the latest sweep file does not ask for.")
    if earlier_problems:
        names = joined(earlier_problems[-MAX_EARLIER_LISTED:])
        names = f"..., {names}" if len(earlier_problems) > MAX_EARLIER_LISTED else names
        lines.append(f"It keeps {plural(len(earlier_problems), 'earlier problem')}, which --problem opens: {names}")

    failed = [(ledger, run) for ledger, run in runs if ledger.state(run) == "failed"]
    for ledger, run in failed if errors else failed[:MAX_FAILURES_LISTED]:
        error = str(ledger.record(run).error).splitlines()
        place = f", on {ledger.problem}" if len(ledgers) > 1 else ""
        lines += ["", f"{run.id}  {run.describe()}{place}", *(f"  {line}" for line in (error if errors else error[:1]))]
    if failed and not errors:
        lines += ["", "--errors lists every failed run with its traceback. `sweep run FILE --only ID` retries one."]
    return printable("\n".join(lines))


def _stored(ledger: Ledger) -> int:
    loose, counts = Loose(ledger.files, ledger.manifest), {run.id: ledger.record(run).stored for run in ledger.planned}
    return sum(count + len(loose.read(run_id, start=count)) for run_id, count in counts.items())


def _inherited(ledger: Ledger) -> int:
    return max((ledger.record(ledger.manifest.runs[row]).stored for row in ledger.inherited_rows()), default=0)


def _problem_row(ledger: Ledger) -> list[str]:
    states = Counter(map(ledger.state, ledger.planned))
    return [ledger.problem, *(f"{states[kind]:,}" for kind in _STATES), f"{_inherited(ledger):,}"]


def cautions(ledgers: Sequence[Ledger], only_planned: bool = True, in_full: bool = False) -> list[str]:
    """What anyone who reads the results should know of how the runs went."""
    unseeded = [SEED_DOES_NOT_REPEAT] if any(ledger.manifest.seed_repeats is False for ledger in ledgers) else []
    notes = [_exhaustion(ledgers), _failed_simulations(ledgers, in_full)]
    return [*filter(None, notes), *mixtures_in(ledgers, only_planned), *unseeded]


def _exhaustion(ledgers: Sequence[Ledger]) -> str | None:
    ended = [(run, record) for ledger, run in _planned(ledgers) if (record := ledger.record(run)).exhausted]
    stopped = Counter(record.stopped for _, record in ended if record.stopped)
    notes = [f"{plural(count, 'run')} stopped at {reason}." for reason, count in stopped.items()]
    if dry := Counter(run.setting.method for run, record in ended if not record.stopped):
        methods = ", ".join(f"{method}: {count:,}" for method, count in dry.items())
        notes.append(f"{plural(dry.total(), 'run')} ended early with no candidate left ({methods}).")
    return " ".join(notes) or None


def _failed_simulations(ledgers: Sequence[Ledger], in_full: bool) -> str | None:
    records = [ledger.record(run) for ledger, run in _planned(ledgers)]
    if not (count := sum(record.failed for record in records)):
        return None
    causes = [(record.run, place, cause) for record in records for place, cause in record.failures.items() if cause]
    examples = "".join(
        f"\n  run {run}, evaluation {place}: {' '.join(cause.split())}"
        for run, place, cause in causes[: MAX_FAILURES_LISTED if in_full else 1]
    )
    total = plural(sum(record.stored for record in records), "simulation")
    return (
        f"{count:,} of {total} failed. They spent budget, and have an infinite discrepancy. If the cause has passed, "
        f"`sweep run --redo-failed` simulates them again.{(' For example:' if examples else '')}{examples}"
    )


def closing_notes(ledgers: Sequence[Ledger]) -> list[str]:
    compared = (one for one in ledgers if is_ranked(one) and not all(map(is_fit, problems_in([one]))))
    compared = (one for one in compared if getattr(METRICS.get(default_metric(one.manifest)), "uses_thresholds", False))
    return [*filter(None, [thresholds_note(*compared)]), *cautions(ledgers)]


def earlier_runs(ledger: Ledger) -> int:
    """Whole runs that the latest sweep file does not ask for."""
    return len(ledger.shown_rows()) - len(ledger.shown_rows(only_planned=True))

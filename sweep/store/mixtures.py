"""Noticing that a method's runs were made by an earlier version of it, or by several, and so are not one sample."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from ..errors import plural
from ..plan.runs import Run
from .format.ledger import Ledger

VERSION = "method version"  # The coordinate that tells such runs apart. With its space, no option has its name.
_CODE = re.compile(r", (file|code) [0-9a-f]{8}(, imports [0-9a-f]{8})?")


def _remedy(method: str) -> str:
    return f"`sweep run FILE --redo {shlex.quote(method)}` replaces them."


def is_outdated(ledger: Ledger, run: Run) -> bool:
    """Tell whether a user's method has been edited since it made a run, as of the latest `sweep run`."""
    if not (now := ledger.manifest.declared.get(run.setting.method, {}).get("stamp")):
        return False
    # An older format has only the start of a stamp.
    stamps = filter(None, map(_CODE.search, ledger.record(run).method_versions))
    return any(not now.startswith(then[0]) for then in stamps)


def edit_notes(ledgers: Iterable[Ledger]) -> list[str]:
    """Give a sentence for each method that has been edited since it made some of the planned runs."""
    counts = Counter(run.setting.method for one in ledgers for run in one.planned if is_outdated(one, run))
    return [
        f"The code of {method} has changed since it made {plural(count, 'stored run')}. {_remedy(method)}"
        for method, count in counts.items()
    ]


def mixture_notes(methods: Iterable[str], versions: Iterable[str]) -> list[str]:
    """A sentence for each method whose runs differ in their versions. A run with no simulation has none."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for method, version in zip(methods, versions, strict=True):
        if version:
            counts[method][version] += 1
    return [
        f"The runs of {method} are a mixture, and may not score alike: "
        + "; ".join(f"{plural(count, 'run')} of {version}" for version, count in found.items())
        + f". {_remedy(method)}"
        for method, found in counts.items()
        if len(found) > 1 or " then " in next(iter(found))
    ]


def mixtures_in(ledgers: Sequence[Ledger], only_planned: bool = True) -> list[str]:
    """Give the notes on edited methods, and on mixtures."""
    runs = [(one, one.manifest.runs[row]) for one in ledgers for row in one.shown_rows(only_planned)]
    versions = (" then ".join(one.record(run).method_versions) for one, run in runs)
    return edit_notes(ledgers) + mixture_notes((run.setting.method for _, run in runs), versions)

"""What a store keeps of a backtest besides its forecasts: the final data, other teams' forecasts, and notes.

They stand among the root's answers. Each `sweep run` writes them afresh from the user's files.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..base.streams import digest
from ..forecasts.series import Observed
from ..hubs.model_output import TeamForecasts
from ..runner.messages import Answer
from ..store.answers import keep_answer, read_answer
from ..store.format.ledger import Ledger

STAMP = "backtest"


def _keep(root: Ledger, name: object, answer: Answer) -> None:
    keep_answer(root, digest([STAMP, name]), STAMP, answer)


def _read(root: Ledger, name: object) -> Answer | None:
    return read_answer(root, digest([STAMP, name]), STAMP)


def keep_final(root: Ledger, series: tuple[str, str], final: Mapping[str, Observed]) -> None:
    _keep(root, series, Answer({}, {name: np.array([one.ends, one.values]) for name, one in final.items()}))


def read_final(root: Ledger, series: tuple[str, str]) -> dict[str, Observed] | None:
    """Give the final data of a model's outputs at a place, or None if the store has lost them."""
    found = _read(root, series)
    return {name: Observed(*one) for name, one in found.arrays.items()} if found else None


def keep_teams(root: Ledger, teams: Mapping[str, TeamForecasts]) -> None:
    facts = {name: {"places": one.places, "outputs": one.outputs} for name, one in teams.items()}
    _keep(root, "teams", Answer(facts, {name: one.rows for name, one in teams.items()}))


def read_teams(root: Ledger) -> dict[str, TeamForecasts]:
    found = _read(root, "teams") or Answer()
    return {name: TeamForecasts(rows=rows, **found.facts[name]) for name, rows in found.arrays.items()}


def keep_notes(root: Ledger, notes: Sequence[str], left_out: Mapping[str, Sequence[str]]) -> None:
    _keep(root, "notes", Answer({"notes": list(notes), "left_out": dict(left_out)}))


def read_notes(root: Ledger) -> tuple[list[str], dict[str, list[str]]]:
    """Give sentences on the whole backtest, and the names of the forecasts that could not be placed, by the cause."""
    facts = (_read(root, "notes") or Answer()).facts
    return facts.get("notes", []), facts.get("left_out", {})

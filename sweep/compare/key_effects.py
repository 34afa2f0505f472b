"""What each key of a grid changes, when every repeat has only a few of the settings.

No two runs need then be alike in all other keys, so the scores are fitted by least squares as a sum of one term for
each key's value. In a balanced sample that gives each value's mean effect over the whole grid, whether or not the
keys interact. The fit is done again without each repeat in turn, for the jackknife.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..contracts import Floats
from .repeat_statistics import pseudo_values


def in_order(values: Sequence[object]) -> list[object]:
    """Give each value once: numbers in rising order, and anything else as it first comes."""
    unique = list({repr(value): value for value in values}.values())
    return sorted(unique, key=lambda x: x) if all(isinstance(x, int | float) for x in unique) else unique  # type: ignore[arg-type, return-value]


class KeyEffects:
    """The fit for one method.

    Parameters
    ----------
    settings
        The values of the keys that vary, for each of its settings.
    scores : (repeats, settings)
        With NaN where a repeat does not have a setting.

    Attributes
    ----------
    changes
        For each effect: the key, its first value, and the value that it changes to.
    predicted : (settings,)
        The fitted score of each setting.
    """

    def __init__(self, settings: Sequence[Mapping[str, object]], scores: Floats) -> None:
        levels = {key: in_order([one[key] for one in settings]) for key in settings[0]}
        self.changes = [(key, first, value) for key, (first, *rest) in levels.items() for value in rest]
        terms = np.array([[1, *(repr(one[key]) == repr(x) for key, _, x in self.changes)] for one in settings], float)
        self._terms, self._scores = terms, scores
        self._gram, self._moment = self._sums(scores)
        self.predicted = terms @ np.linalg.pinv(self._gram, hermitian=True) @ self._moment

    def _sums(self, scores: Floats) -> tuple[Floats, Floats]:
        counts = np.isfinite(scores).sum(axis=0)
        terms = self._terms[counts > 0]
        return (terms.T * counts[counts > 0]) @ terms, np.nansum(scores, axis=0) @ self._terms

    def by_repeat(self) -> Floats:
        """Give (repeats, changes) values whose means are the effects. An effect that the runs leave open is NaN."""
        repeats = [row[None] for row in self._scores if np.isfinite(row).any()]
        whole = _effects(self._gram, self._moment)
        left_out = np.array([_effects(self._gram - a, self._moment - b) for a, b in map(self._sums, repeats)])
        values = np.full((len(self._scores), len(self.changes)), np.nan)
        is_known = np.isfinite(left_out).all(axis=0)
        values[np.isfinite(self._scores).any(axis=1)] = np.where(is_known, pseudo_values(whole, left_out), np.nan)
        return values


def _effects(gram: Floats, moment: Floats) -> Floats:
    inverse = np.linalg.pinv(gram, hermitian=True, rcond=1e-10)
    is_identified = np.abs(np.diag(inverse @ gram) - 1) < 1e-6
    return np.where(is_identified, inverse @ moment, np.nan)[1:]

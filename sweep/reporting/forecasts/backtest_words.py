"""A backtest in plain words: who forecasts best, how sure that is, and where the winner loses."""

import math

from ...backtests.record import Backtest
from ...backtests.standings import Ratio, Standings
from ...errors import plural
from ...plan.origins import BASELINE, ENSEMBLE
from ..comparisons.verdicts import listed
from ..fits.fit_words import some_of

SCALES = {"wis": "in the data's units", "log_wis": "on logs"}
_UNITS = {"place": ("at", "place"), "origin": ("from", "date"), "horizon": ("at", "horizon")}
LOPSIDED = 2.0  # One kind of miss is worth a word if it costs so many times the other.
MAX_CAUSES = 6


def _shown(ratio: Ratio) -> str:
    interval = f" (95% interval {ratio.low:.2f} to {ratio.high:.2f})" if math.isfinite(ratio.high) else ""
    return f"{ratio.value:.2f}{interval}"


def _named(forecaster: str) -> str:
    return f"the {forecaster}" if forecaster in (ENSEMBLE, BASELINE) else forecaster


def _opening(text: str, forecaster: str) -> str:
    return text[0].upper() + text[1:] if _named(forecaster) != forecaster else text


def verdict(standings: Standings) -> list[str]:
    """Give paragraphs on the leader: against the baseline and its rivals, its bands, and where it loses."""
    if not standings.count:
        return ["No forecast can be scored yet: none has been followed by data."]
    leader, rivals = standings.ranked[0], [name for name in standings.ranked[1:] if name != BASELINE]
    first = _opening(f"{_named(leader)} forecasts best, over {plural(standings.count, 'forecast')}.", leader)
    if leader != BASELINE:
        each = (f"{_shown(standings.ratio(leader, BASELINE, one))} {SCALES[one]}" for one in standings.kinds)
        first += f" Its weighted interval score, as a share of the baseline's, is {' and '.join(each)}."
    others = [*rivals[:1], *standings.others[:3]]
    paragraphs = [first, " ".join(filter(None, (_against(standings, leader, one) for one in others)))]
    return list(filter(None, [*paragraphs, _bands(standings), _losses(standings) if leader != BASELINE else ""]))


def _against(standings: Standings, leader: str, rival: str) -> str:
    if not (count := int(standings.cells_of(leader, rival).sum())):
        return ""
    ratio = standings.ratio(leader, rival, standings.score)
    which = "" if rival in standings.ranked else f" on the {plural(count, 'forecast')} that they share"
    if ratio.high < 1 or ratio.low > 1:
        sureness = f"so it is {'ahead' if ratio.high < 1 else 'behind'} by more than chance"
    else:
        sureness = "which may be chance" if math.isfinite(ratio.high) else "and the dates are too few for an interval"
    return f"Over that of {_named(rival)}{which}, its score {SCALES[standings.score]} is {_shown(ratio)}, {sureness}."


def _bands(standings: Standings) -> str:
    row = standings.table.iloc[0]
    text = f"Its 50% and 90% bands hold {row.inside_50:.0%} and {row.inside_90:.0%} of the data."
    for ours, other, word in ((row.too_low, row.too_high, "low"), (row.too_high, row.too_low, "high")):
        if ours > LOPSIDED * other:
            text += f" It is mostly too {word}, which makes up {ours / row.wis:.0%} of its score."
    return text


def _losses(standings: Standings) -> str:
    """Say at which places, dates and horizons the leader is behind the baseline, and behind its closest rival."""
    leader, sentences = standings.ranked[0], []
    each = {dimension: scores for dimension in _UNITS if len(scores := standings.by(dimension)) > 1}
    for rival in [BASELINE, *[name for name in standings.ranked[1:] if name != BASELINE][:1]]:
        clauses = []
        for dimension, scores in each.items():
            ratios, (preposition, unit) = scores[leader] / scores[rival], _UNITS[dimension]
            if count := int((ratios > 1).sum()):
                worst = f"{'most ' if count > 1 else ''}{preposition} {ratios.idxmax()}, {ratios.max():.2f} to 1"
                clauses.append(f"{preposition} {count:,} of {plural(len(scores), unit)} ({worst})")
        if clauses:
            sentences.append(f"It loses to {_named(rival)} {listed(clauses)}.")
    return " ".join(sentences) or "It is ahead at every place, date and horizon."


def warnings_of(backtest: Backtest, standings: list[Standings], date: str = "") -> list[str]:
    """Name what was left out and why, and count the forecasts that have each kind of warning, on any date or on one."""
    sentences = list(backtest.notes)
    causes = [(k, own) for k, names in backtest.lacking.items() if (own := [x for x in names if x.endswith(date)])]
    for cause, names in causes[:MAX_CAUSES]:
        sentences.append(f"There is no forecast for {some_of(names)}: {cause.rstrip('.')}.")
    if others := [name for _, names in causes[MAX_CAUSES:] for name in names]:
        sentences.append(f"For other causes, there is none for {some_of(others)}. `sweep check` gives them.")
    if left_out := sum(one.left_out for one in standings):
        sentences.append(f"The ranking leaves out {plural(left_out, 'forecast')} that not every model has made.")
    kinds = ({name: text for name, text in one.items() if name.endswith(date)} for one in backtest.doubts.values())
    for texts in filter(None, kinds):
        name, text = next(reversed(texts.items()))
        sentences.append(f"For {name!r}{f' and {len(texts) - 1:,} more' if len(texts) > 1 else ''}: {text}")
    return sentences

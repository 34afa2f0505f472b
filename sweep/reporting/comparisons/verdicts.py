"""The sentences that say who is best, how sure that is, and what it would take to be sure."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...compare.comparison import Comparison
from ...compare.metric import HIGHER, LOWER, Metric
from ...compare.race import Race, Verdict, usual_margin
from ...compare.ranking import Ranking, is_sure, race_leads
from ...compare.repeat_statistics import ALPHA, mean
from ...compare.search_metrics import PROPORTION
from ...errors import joined, plural

POWER = 0.8
MAX_NAMED = 6


def listed(words: list[str]) -> str:
    if len(words) > MAX_NAMED + 1:
        words = [*words[:MAX_NAMED], f"{len(words) - MAX_NAMED} others"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def signed(value: float, metric: Metric) -> str:
    return metric.shown(value).replace("-", "\u2212")


def interval(low: float, high: float, metric: Metric) -> str:
    return f" (95% interval {signed(low, metric)} to {signed(high, metric)})" if np.isfinite(low) else ""


def scores_best(metric: Metric) -> str:
    return {HIGHER: "scores highest", LOWER: "scores lowest"}.get(metric.ideal, f"scores nearest to {metric.ideal:g}")


def verdict(comparison: Comparison) -> str:
    """Say how the leader of a problem's comparison stands against the others."""
    if comparison.stored_race:
        return race_verdict(
            comparison.stored_race.race, [one.name for one in comparison.ranked] if comparison.race else []
        )
    if len(comparison.ranked) == 1:
        return ""
    return " ".join(
        filter(
            None,
            [lead(comparison, comparison.metric, comparison.unit), "" if comparison.looks else _advice(comparison)],
        )
    )


def lead(ranking: Ranking, metric: Metric = PROPORTION, unit: str = "repeat") -> str:
    return lead_in(ranking.leads.iloc[: len(ranking.ranked) - 1], ranking.repeats, metric, unit)


def _nearest(leads: pd.DataFrame, metric: Metric) -> str:
    nearest = leads.iloc[0]
    return (
        f"Its lead over {nearest.rival} is {signed(nearest.lead, metric)}{interval(nearest.low, nearest.high, metric)}."
    )


def lead_in(leads: pd.DataFrame, repeats: int, metric: Metric, unit: str = "repeat") -> str:
    """Put into words a table of the leader's lead over each other method."""
    leads = leads.dropna(subset="lead")
    if leads.empty:
        return "No other method has a run yet in the same held-out repeats."
    sentence, beaten = _nearest(leads, metric), leads[is_sure(leads) & (leads.lead > 0)]
    close = leads.drop(beaten.index).rival.tolist()
    if leads.p.isna().all() and leads.low.isna().all():
        return sentence + (" There are too few held-out repeats to test it." if repeats > 1 else "")
    if not close:
        return f"{sentence} It beats {'it' if len(leads) == 1 else 'every other method'} by more than chance."
    clear = (
        f"It beats {listed(beaten.rival.tolist())} by more than chance, but" if len(beaten) else "This may be chance:"
    )
    return f"{sentence} {clear} {plural(int(leads.repeats.iloc[0]), unit)} cannot tell it from {listed(close)}."


def repeats_to_tell(difference: float, spread: float, pairs: int) -> float:
    """Give the repeats at which a true difference is found 80% of the time, when it is one of so many that are tested.

    That is n = ((z(1 - alpha / 2 pairs) + z(0.8)) spread / difference)^2, with Guenther's z^2 / 2 more for Student's t.
    """
    z = ndtri(1 - ALPHA / 2 / pairs)
    return float(((z + ndtri(POWER)) * spread / difference) ** 2 + z**2 / 2) if difference else math.inf


def _about(count: float) -> str:
    return f"{float(f'{math.ceil(max(count, 1)):.2g}'):,.0f}"


def _advice(comparison: Comparison) -> str:
    """Say about how many more repeats a sweep needs, if its fixed repeats cannot tell."""
    leads = comparison.leads.iloc[: len(comparison.ranked) - 1].dropna(subset="low")
    by_name, pairs = {entrant.name: entrant for entrant in comparison.ranked}, len(comparison.all_leads)
    margin, needs = usual_margin(comparison.metric, float(mean(comparison.by_repeat(comparison.ranked[0])))), []
    for row in leads[~is_sure(leads)].itertuples():
        ours, theirs = (comparison.merit(comparison.by_repeat(by_name[name])) for name in (row.method, row.rival))
        spread = float(np.nanstd(ours - theirs, ddof=1))
        to_tie = repeats_to_tell(max(0.0, margin - abs(row.lead)), spread, pairs)
        to_win = repeats_to_tell(row.lead, spread, pairs)
        needs.append((min(to_tie, to_win) * comparison.repeats / row.repeats, to_tie < to_win, row.rival))
    if not needs or not comparison.repeats < max(needs)[0] < math.inf:
        return ""
    total, is_tie, rival = max(needs)
    shown = f"that it and {rival} differ by less than {margin:g}" if is_tie else f"its lead over {rival}"
    more = f"{_about(total - comparison.repeats)} more {comparison.unit}s"
    advice = f"If the scores stay as they are, about {more} would show {shown}."
    if comparison.unit != "repeat":
        return advice
    return f"{advice} A table such as repeats = {{ max = 400, margin = {margin:g} }} adds them only as needed."


def race_verdict(race: Race, shown: Sequence[str] = ()) -> str:
    """Say how a race ended, or how it stands. `shown` has its sides in the order of the scores that are shown."""
    if not race.looks_taken:
        return f"No verdict yet: the first look needs {race.next_look} whole repeats."
    order, margin, metric = list(shown) or [race.names[side] for side in race.order()], race.margin, race.metric
    left, caveat = [name for name in order if name in race.names_in], ""
    if race.rule.decide == "best" and order[0] not in left:
        caveat = f" The score of {order[0]} is over fewer repeats, on which it was behind."
        order = [*left, *(name for name in order if name not in left)]
    leads = race_leads(race, order)
    nearest = _nearest(leads, metric)
    opening = {
        Verdict.DECIDED: f"Verdict, after {race.repeats} repeats:",
        Verdict.OUT_OF_REPEATS: f"No full verdict within the limit of {race.rule.max} repeats:",
        Verdict.OPEN: f"No verdict yet, after {race.repeats} repeats:",
    }[race.verdict]
    is_tied = ~is_sure(leads) & (leads.low > -margin) & (leads.high < margin)
    if race.rule.decide == "ranking":
        return f"{opening} {_whole_ranking(race, order, leads, is_tied)} {order[0]} comes first. {nearest}"
    if len(left) == 1:
        return f"{opening} {order[0]} is the best. {nearest}{caveat}"
    rest = " Every other is behind by more than chance." if len(left) < len(race.names) else ""
    if race.verdict is Verdict.DECIDED:
        return f"{opening} {listed(left)} lead, and differ by less than {margin:g}.{rest}{caveat}"
    among = leads[leads.method.isin(left) & leads.rival.isin(left)]
    widest = metric.shown(max(among.high.max(), -among.low.min()))
    more = " A higher max goes on from here." if race.verdict is Verdict.OUT_OF_REPEATS else ""
    return f"{opening} the best is one of {listed(left)}, which differ by at most {widest}.{rest}{caveat}{more}"


def _whole_ranking(race: Race, order: list[str], leads: pd.DataFrame, is_tied: pd.Series) -> str:
    def pairs(rows: pd.DataFrame) -> str:
        return listed([f"{row.method} against {row.rival}" for row in rows.itertuples()])

    parts = [f"the order is {joined(order)}."]
    if is_tied.any():
        parts.append(f"Tied, within {race.margin:g}: {pairs(leads[is_tied])}.")
    if (is_reversed := is_sure(leads) & (leads.high < 0)).any():
        parts.append(f"The other way round on the repeats that both have: {pairs(leads[is_reversed])}.")
    if (is_open := ~is_tied & ~is_sure(leads)).any():
        parts.append(f"Still open: {pairs(leads[is_open])}.")
    return " ".join(parts)

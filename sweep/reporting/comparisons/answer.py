"""The report's opening sentences, and what it must say of the runs that are not in it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr, bdtrc, betaincinv

from ...compare.answer_metrics import LEVEL
from ...compare.comparison import Comparison
from ...compare.ranking import is_sure
from ...compare.repeat_statistics import ALPHA
from ...compare.search_metrics import BEST, PROPORTION, RAUC
from ...errors import plural, told_apart
from ...store.format.ledger import Ledger
from ..status import cautions, earlier_runs
from .verdicts import interval, listed, scores_best, signed, verdict

MAX_ERRORS_SHOWN = 5
MOSTLY_COPIES = 0.5


def answer(comparison: Comparison) -> list[str]:
    evidence, best, metric = comparison.scored, comparison.standings.iloc[0], comparison.metric
    if comparison.found_nothing:
        closest = float(np.fmin.reduce(evidence.score(BEST.name)))
        return [
            f"No run found a trajectory below the loosest threshold, {evidence.thresholds[-1]:g}, so the methods "
            f"cannot be ranked. The closest has a discrepancy of {closest:.4g}. Try looser thresholds, a larger "
            "budget or a wider search box."
        ]
    settings = f" with {best.best_settings}" if best.best_settings else ""
    score = f"{signed(best.score, metric)}{interval(best.low, best.high, metric)}"
    if comparison.is_sampled:
        settings, score = "", f"{score}, averaged over its sampled settings"
    if len(comparison.ranked) == 1:
        opening = f"{best.method} is the only method here" + (f", and does best{settings}" if settings else "")
        sentences = [f"{opening}. It scores {score}.", verdict(comparison)]
    else:
        sentences = [
            f"{best.method}{settings} {scores_best(metric)}: {score}.",
            verdict(comparison),
            _untuned(comparison),
        ]
    if comparison.is_sampled and best.best_settings:
        sentences.append(f"By the effects of each key, its best settings are {best.best_settings}.")
    if comparison.repeats == 1 and not comparison.looks:
        flattered = ", and the best settings are flattered by being chosen on it" if comparison.has_choice else ""
        sentences.append(f"With one repeat there is no telling how much of this is chance{flattered}.")
    failures = _failures(comparison) if metric.uses_thresholds and not evidence.is_family else ""
    return [" ".join(filter(None, [*sentences, about_copies(comparison)])), failures, about_coverage(comparison)]


def about_copies(comparison: Comparison) -> str:
    """Say so if the leader owes its score to repeating itself."""
    leader, metric = comparison.ranked[0], comparison.metric
    if metric not in (PROPORTION, RAUC) or (share := comparison.distinct_share(leader)) >= MOSTLY_COPIES:
        return ""
    return (
        f"Most of {leader.name}'s matches are copies or near copies of each other: only {share:.0%} are distinct. "
        'With score = "distinct" in [metrics], each counts once.'
    )


def about_coverage(comparison: Comparison) -> str:
    """Say for each method whether its intervals hold as often as they should, as far as the truths can tell."""
    table, sentences = comparison.coverage, []
    for method, own in table.groupby("method", sort=False) if len(table) and comparison.scored.is_family else ():
        inside, count = (own.coverage * own["count"]).round(), own["count"]
        least = ALPHA / 2 / len(own)  # So that a method with sound intervals is doubted once in twenty times.
        narrow, wide = (
            own.parameter[p < least].tolist() for p in (bdtr(inside, count, LEVEL), bdtrc(inside - 1, count, LEVEL))
        )
        faults = [
            f"too {how} for {listed(told_apart(names))}" for how, names in (("narrow", narrow), ("wide", wide)) if names
        ]
        shares = (
            f"{own.coverage.min():.0%} to {own.coverage.max():.0%}" if len(own) > 1 else f"{own.coverage.min():.0%}"
        )
        verdict = f"They are {', and '.join(faults)}." if faults else "Chance explains any gap to 90%."
        sentences.append(f"The 90% intervals of {method} hold the truth {shares} of the time. {verdict}")
    return " ".join(sentences)


def _untuned(comparison: Comparison) -> str:
    leads = comparison.leads_untuned.iloc[: len(comparison.ranked) - 1]
    sure = leads[is_sure(leads)] if len(leads) else leads
    if sure.empty:
        return ""
    sides = ("beats", sure[sure.lead > 0]), ("loses to", sure[sure.lead < 0])
    parts = [f"{verb} {listed(rows.rival.tolist())}" for verb, rows in sides if len(rows)]
    return f"Averaged over all settings, it {', and '.join(parts)} by more than chance."


def _failures(comparison: Comparison) -> str:
    evidence, best, entrant = comparison.scored, comparison.standings.iloc[0], comparison.ranked[0]
    runs, missed, strictest = int(best.runs), int(best.missed), evidence.thresholds[0]
    sentences = []
    if runs:
        # Clopper and Pearson's upper limit, because "none of eight" sounds surer than it is.
        limit = betaincinv(missed + 1, runs - missed, 1 - ALPHA) if missed < runs else 1.0
        sentences.append(
            f"Of its {plural(runs, 'held-out run' if comparison.choosing else 'run')}, {missed or 'none'} missed the "
            f"target's region, finding no trajectory below {strictest:g} (the true rate could be up to {limit:.0%})"
            + (f", and {best.stalled or 'none'} stalled at under half of a good run's score." if runs > 1 else ".")
        )
    if len(entrant.settings) > 1:
        share = (evidence.scores(PROPORTION.name)[entrant.places, -1, 0] == 0).mean()
        stalled = comparison.stalled(comparison.score[entrant.places]).mean()
        sentences.append(
            f"Over all its settings, {share:.0%} of {len(entrant.places):,} runs missed and {stalled:.0%} stalled."
        )
    return " ".join(sentences)


def gaps(ledgers: Sequence[Ledger], all_runs: bool) -> list[str]:
    runs, lines = [(ledger, run) for ledger in ledgers for run in ledger.planned], []
    for state, verb in (("failed", "failed"), ("missing", "not finished")):
        if counts := Counter(x.manifest.display.method(run.setting.method) for x, run in runs if x.state(run) == state):
            methods = ", ".join(f"{method}: {count:,}" for method, count in counts.items())
            lines.append(
                f"{counts.total():,} of {plural(len(runs), 'run')} {verb} ({methods}). "
                "They are left out, and never counted as zero."
            )
    errors = Counter(
        str(ledger.record(run).error).partition("\n")[0].partition(" (while simulating")[0]
        for ledger, run in runs
        if ledger.state(run) == "failed"
    )
    lines += [f"{plural(count, 'run')} failed with: {error}" for error, count in errors.most_common(MAX_ERRORS_SHOWN)]
    earlier = sum(map(earlier_runs, ledgers))
    if earlier and not all_runs:
        lines.append(f"The store keeps {plural(earlier, 'run')} of earlier sweep files, which --all adds.")
    return [*lines, *cautions(ledgers, only_planned=not all_runs), *inheritance_notes(ledgers, all_runs)]


def inheritance_notes(ledgers: Sequence[Ledger], all_runs: bool) -> list[str]:
    counts = [one.inherited_by(one.manifest.runs[row]) for one in ledgers for row in one.shown_rows(not all_runs)]
    if not any(counts):
        return []
    note = f"{plural(sum(map(bool, counts)), 'run')} started from up to {plural(max(counts), 'inherited simulation')}. "
    unfair = " The others started with fewer or none, so this is no fair comparison." if len(set(counts)) > 1 else ""
    return [f"{note}The metrics count only the new ones.{unfair}"]

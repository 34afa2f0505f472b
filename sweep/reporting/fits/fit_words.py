"""A fit in plain words. They rest on the data and on the model's noise, and never on a threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...contracts import Floats, Range
from ...errors import plural, told_apart
from ...fits.box_checks import Edge, open_parameters, tied_pairs
from ...fits.fit import CLOSE, ROUGH, Fit, OutputMiss
from ...inference.draws import Draws
from ...inference.intervals import label_of
from ...simulators.output import UNNAMED
from ...store.format.ledger import Ledger
from ..comparisons.answer import gaps, inheritance_notes, listed

MAX_NAMED = 8


@dataclass(frozen=True)
class FitGrade:
    """How good a fit is: as a grade for its colour, in a word or two for a table, and as a sentence."""

    grade: Literal["good", "fair", "poor"]
    word: str
    sentence: str


FITS = FitGrade("good", "fits", "The model fits the data.")
NOISY = FitGrade("fair", "within large noise", "The model could have given these data, but its noise is large.")
NEAR = FitGrade("fair", "close, beyond noise", "The model comes close to the data, but not within its own noise.")
MATCHED = FitGrade("good", "close match", "The search found a close match to the data.")
ROUGHLY = FitGrade("fair", "rough", "The model follows the data only roughly.")
MISSES = FitGrade("poor", "does not fit", "The model does not fit the data.")
NOT_FOUND = FitGrade("poor", "no fit found", "The search has found no simulation that fits the data.")


def verdict_of(fit: Fit) -> FitGrade:
    """Judge a fit by its worst output: against the size of the data, and against the noise if that is known."""
    share, check = fit.worst.share, fit.check
    # Data far from zero, such as temperatures, are large beside any miss, so a match must also follow their changes.
    follows = all(one.follows for one in fit.misses)
    is_close, is_rough = share <= CLOSE and follows, share <= ROUGH and follows
    if check and not check.reaches_data:
        if is_close:
            return NEAR if fit.has_noise else MATCHED
        return ROUGHLY if is_rough else MISSES
    if check and check.is_sound and fit.has_noise:
        return FITS if share <= CLOSE else NOISY
    return MATCHED if is_close else ROUGHLY if is_rough else NOT_FOUND


def amount(value: float) -> str:
    """Write a number in about three digits, and without an exponent unless it is very large or very small."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def percent(share: float) -> str:
    return (
        "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}" if 0 < share < 0.1 else f"{amount(round(100 * share))}%"
    )


def output_name(name: str) -> str:
    return "model output" if name == UNNAMED else name


def headline(fit: Fit) -> list[str]:
    """Give the verdict, then the miss against the size of the data, and then against the noise."""
    return [verdict_of(fit).sentence, _against_size(fit), _against_noise(fit)]


def _against_size(fit: Fit) -> str:
    worst, count = fit.worst, len(fit.misses)
    opening = f"In {worst.name}, the worst of its {count:,} outputs, the" if count > 1 else "The"
    if not worst.miss:
        return "The closest simulation gives every observation exactly."
    sentence = f"{opening} closest simulation misses a typical observation by {amount(worst.miss)}"
    if not worst.size:
        return f"{sentence}, where the data are all zero."
    sentence += f", which is {percent(worst.share)} of the data's typical size, {amount(worst.size)}."
    flat = [one for one in fit.misses if one.variation <= one.miss and not one.follows]
    if flat and verdict_of(fit) not in (FITS, NOISY):
        which = f" of {flat[0].name}" if count > 1 else ""
        sentence += f" A flat line through the data{which} would be closer."
    return sentence


def _against_noise(fit: Fit) -> str:
    if not fit.has_noise:
        return "The model has no randomness, and [calibrate] adds no noise, so there is none to measure that against."
    if not ((learnt := fit.learnt) and (check := fit.check)):
        return "The model's own noise is not known, since there is no posterior."
    one = max(fit.misses, key=_times_the_noise)
    ratio, reaches = _times_the_noise(one), check.reaches_data
    whose = "noise, with that of the observations," if learnt.adds_noise else "own noise"
    sentence = (
        f"{f'In {one.name}, the' if len(fit.misses) > 1 else 'The'} model's {whose} moves a simulation "
        f"{amount(one.noise)} from its mean curve, and the data lie {amount(one.mean_miss)} from that curve"
    )
    if reaches:
        sentence += ": no further than chance explains."
    elif 1.5 <= ratio < np.inf:
        sentence += f": {amount(round(ratio, 1))} times as far, which chance does not explain."
    else:
        sentence += ", in a pattern that chance does not explain."
    return sentence if check.is_sound else f"{sentence} That noise is a rough figure, since few simulations show it."


def _times_the_noise(one: OutputMiss) -> float:
    return one.mean_miss / one.noise if one.noise else np.inf if one.mean_miss else 0.0


def about_band(of_simulations: Floats, shown: Floats | None) -> str:
    """Say what the band that is shown stands for."""
    if shown is None or np.array_equal(of_simulations, shown, equal_nan=True):
        return "The band is that of new simulations from the posterior, and should hold nine in ten of the data."
    return "The band is conditioned on the data: an observation that was made again would fall in it nine times in ten."


def some_of(names: list[str]) -> str:
    """List names in a sentence, and only count those past the first few."""
    names = told_apart(names)
    return listed(names if len(names) <= MAX_NAMED else [*names[:MAX_NAMED], plural(len(names) - MAX_NAMED, "other")])


def box_warnings(fit: Fit) -> list[str]:
    """Warn of the edges that the matches press on, and of the parameters that the data do not pin down."""
    left_open = openness_warnings(fit.learnt) if fit.learnt else []
    return [*fit.subject.notes, *_about_weights(fit), *edge_warnings(fit.box, fit.edges), *left_open]


def _about_weights(fit: Fit) -> list[str]:
    if fit.share_of_closest <= max(ROUGH, 2 * fit.worst.share):
        return []
    return [
        "The discrepancy gives some outputs next to no say, so the fit is judged by the simulation that is closest in "
        'all of them. To search for such simulations, set discrepancy = "scaled" in [target].'
    ]


def edge_warnings(box: Mapping[str, Range], edges: Sequence[Edge], opening: str = "The matches press") -> list[str]:
    """Name every edge that is pressed on, with its parameter and its value."""
    named = [f"the {one.end} edge of {one.parameter} ({label_of(box[one.parameter], one.value)})" for one in edges]
    advice = "A better fit may lie outside the box: widen it there, in [parameters], if the model allows."
    return [f"{opening} on {listed(named)}. {advice}"] if named else []


def openness_warnings(posterior: Draws) -> list[str]:
    """Name the parameters that stay open, and the tied pairs. The data are blamed only on a sound posterior."""
    box, points, warnings = posterior.box, posterior.flat_points, []
    names, pairs = open_parameters(box, points), tied_pairs(box, points)
    more = " More simulations may change that."
    doubt = "" if posterior.is_trusted else more
    if not posterior.reaches_data:
        doubt = " That may change once the model can reach the data."
    if names:
        rest = "their posteriors are much like their priors" if names[1:] else "its posterior is much like its prior"
        if posterior.is_trusted and posterior.reaches_data and (not posterior.check or posterior.check.is_thorough):
            warnings.append(f"The data do not pin down {listed(names)}: {rest}.")
        else:
            warnings.append(f"The search has not learnt {listed(names)}: {rest}.{doubt or more}")
    if named := [f"{first} and {second}" for first, second in pairs[:MAX_NAMED]]:
        warnings.append(
            f"The data do not pin down {', nor '.join(named)}, but only their combination: a change in one is made up "
            f"for by the other.{doubt}"
        )
    return warnings


def posterior_warnings(fit: Fit) -> list[str]:
    """Say why the intervals should be doubted, or why there are none."""
    if fit.learnt:
        return fit.learnt.warnings
    return [f"There is no posterior: {fit.failures['posterior'].rstrip('.')}."]


def about_runs(ledger: Ledger) -> list[str]:
    """Say what went wrong in a fit's runs. What they inherited matters only to a comparison."""
    return [note for note in gaps([ledger], all_runs=True) if note not in inheritance_notes([ledger], all_runs=True)]


def grouped_warnings(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """Give each problem's warnings with its name. One that several problems share is given once."""
    problems: dict[str, list[str]] = {}
    for problem, sentences in warnings.items():
        for sentence in sentences:
            problems.setdefault(sentence, []).append(problem)
    return [f"{some_of(names)}: {sentence}" for sentence, names in problems.items()]

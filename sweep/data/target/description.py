"""Saying what was read from the user's data, so that a wrong reading is seen before anything is simulated."""

import numpy as np

from ...base.readings import INCOMPLETE, Readings
from ...errors import plural
from ...sweepfile.schema import SweepFile
from .target import Target


def what_was_read(file: SweepFile, target: Target) -> list[str]:
    """Describe each observed series: where it came from, how its times were matched, and its first and last values.

    There is one text for each series. Its first line is a summary, and its other lines are indented.
    """
    labels, texts = target.dates or [f"{time:.10g}" for time in target.time_axis], []
    for i, name in enumerate(target.outputs):
        if not len(steps := np.flatnonzero(target.observed[:, i])):
            continue
        own = target.readings[target.readings.rows_of(i)]
        if name in (target.scalars or ()):
            texts.append(f"{name}: one number, {_shown(own, 0)}, compared with the model's last value")
            continue
        low, high = target.span[steps, i].min(), target.span[steps, i].max()
        sizes = f"{low} to {high}" if low < high else high
        totals = f", totals of {sizes} steps" if high > 1 else ""
        lines = [f"{name}: {plural(len(own), 'observation')} from {labels[steps[0]]} to {labels[steps[-1]]}{totals}"]
        if origin := (target.origins or {}).get(name):
            lines.append(f"read from {origin}")
        if kinds := _kinds(own, len(steps)):
            lines.append(kinds)
        for word, step, row in (("first", steps[0], 0), ("last", steps[-1], -1)):
            first = max(step - target.span[step, i] + 1, 0)
            period = f"at {labels[step]} (step {step})"
            if first < step:
                period = f"for {labels[first]} to {labels[step]} (steps {first} to {step})"
            lines.append(f"{word}: {_shown(own, row)} {period}")
        if later := sum(output == i for _, output, _ in target.held_out or ()):
            lines.append(f"held out: {plural(later, 'observation')} after {file.content.target.until}")
        texts.append("\n    ".join(lines))
    return texts


def _shown(own: Readings, row: int) -> str:
    relation, value, trials, error = own.relations[row], own.values[row], own.trials[row], own.errors[row]
    text = f"{value:.4g} ({value * trials:.6g} of {trials:.0f})" if trials > 0 else f"{value:.10g}"
    text = {"=": "", INCOMPLETE: "at least "}.get(relation, relation) + text
    return f"{text} with a standard error of {error:.3g}" if error > 0 else text


def _kinds(own: Readings, times: int) -> str:
    """Count the readings that are not one exact number for each time."""
    late = int((own.relations == INCOMPLETE).sum())
    counts = {"below a limit": (own.sides < 0).sum(), "above a limit": (own.sides > 0).sum() - late, INCOMPLETE: late}
    parts = [f"{count:,} {kind}" for kind, count in counts.items() if count]
    if times < len(own):
        parts.append(f"replicates at {plural(times, 'time')}")
    return ", ".join(parts)

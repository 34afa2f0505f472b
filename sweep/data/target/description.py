"""Saying what was read from the user's data, so that a wrong reading is seen before anything is simulated."""

import numpy as np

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
        if name in (target.scalars or ()):
            texts.append(f"{name}: one number, {target.values[-1, i]:.10g}, compared with the model's last value")
            continue
        low, high = target.span[steps, i].min(), target.span[steps, i].max()
        sizes = f"{low} to {high}" if low < high else high
        totals = f", totals of {sizes} steps" if high > 1 else ""
        lines = [f"{name}: {plural(len(steps), 'observation')} from {labels[steps[0]]} to {labels[steps[-1]]}{totals}"]
        if origin := (target.origins or {}).get(name):
            lines.append(f"read from {origin}")
        for word, step in (("first", steps[0]), ("last", steps[-1])):
            first = max(step - target.span[step, i] + 1, 0)
            period = f"at {labels[step]} (step {step})"
            if first < step:
                period = f"for {labels[first]} to {labels[step]} (steps {first} to {step})"
            lines.append(f"{word}: {target.values[step, i]:.10g} {period}")
        if later := sum(output == i for _, output, _ in target.held_out or ()):
            lines.append(f"held out: {plural(later, 'observation')} after {file.content.target.until}")
        texts.append("\n    ".join(lines))
    return texts

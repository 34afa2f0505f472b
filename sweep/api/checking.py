"""`sweep.check`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..driver.check import Checker, Checks
from ..plan.planner import make_plans
from ..plan.problem_tables import Names
from ..sweepfile.reading import Source


def check(
    file: Source,
    *,
    model: Callable[..., Any] | None = None,
    problem: Names = None,
    plot: str | os.PathLike[str] | None = None,
) -> Checks:
    """Try a sweep's model and its data on this machine, without making a store.

    The model is simulated at up to 20 points of the box, for about 20 s. The result says how the data was read, what
    failed, how long a call takes, and whether a seed gives the same output again.

    Parameters
    ----------
    file
        A sweep file, or a mapping of its content.
    model
        A function to use as the model, in place of the file's.
    problem
        The name of the only problem to check. By default all are checked, and a model that they share is tried once.
    plot
        A PNG, PDF or SVG file in which to draw the observations over what the priors predict. The model is then
        simulated at up to 200 points.

    Returns
    -------
    Checks
        It prints as `sweep check` does. Its attribute `ok`, which is also its truth value, is False if the model
        never works or a seed does not repeat. Its `findings` each have a `verdict`, a `topic` and a `text`.

    Raises
    ------
    InputError
        If the file or the data cannot be used at all.

    Examples
    --------
    >>> search = {"budget": 40, "model": {"name": "sir"}}
    >>> search["target"] = {"parameters": {"beta": 0.35, "gamma": 0.2}, "seed": 50}
    >>> sweep.check(search).ok
    True
    """
    if plot is not None:  # Only then, because Matplotlib is slow to import.
        from ..reporting.figures import trial_simulations

        trial_simulations.format_of(Path(plot))
    plans, checker = make_plans(file, model, problem), Checker(predicts=plot is not None)
    checker.check_all(plans)
    if plot is not None:
        trial_simulations.save_trials(checker.fits, Path(plot))
    return checker.checks

"""Errors that are the user's or the environment's, and so never show a traceback."""

import difflib
import shlex
import sys
from collections.abc import Iterable
from importlib.util import find_spec


class SweepError(Exception):
    """The sweep cannot go on. What is stored stays stored.

    Examples
    --------
    >>> issubclass(sweep.InputError, sweep.SweepError)
    True
    """


class InputError(SweepError):
    """A file, an argument or a store is not what it must be. The message names the place and the cause.

    Examples
    --------
    >>> sweep.open("absent.zarr")
    Traceback (most recent call last):
    sweep.errors.InputError: absent.zarr: no store there yet; `sweep run` makes one
    """


class BudgetTooSmall(ValueError):
    """A method cannot start from nothing on this budget. A run that inherits simulations is excused."""


SEED_DOES_NOT_REPEAT = (
    "The model gave two different outputs for the same parameters and seed, so the stored seeds do not reproduce their "
    "trajectories. Take all its randomness from the seed; `sweep check` tests that."
)
NO_TARGET = (
    "it has no target to match; `sweep emulate` reads a design, and `sweep report` and `sweep.fronts` two objectives"
)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, and suggest the nearest."""
    by_lower = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {by_lower[nearest[0]]!r}?"
    return f"unknown {kind} {name!r}; choose from: {joined(by_lower.values()) or '(none)'}"


def joined(names: Iterable[str]) -> str:
    """List names with commas between them. If any has a comma of its own, they are all put in quotes."""
    return ", ".join(told_apart(names))


def told_apart(names: Iterable[str]) -> list[str]:
    names = list(names)
    return [f"'{name}'" for name in names] if any("," in name for name in names) else names


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def require(package: str, extra: str | None = None) -> None:
    """Raise the ValueError that says how to install an optional package, unless it is there."""
    if find_spec(package.replace("-", "_")) is None:
        command = shlex.join([sys.executable, "-m", "pip", "install", package])
        raise ValueError(f"needs the package {package}{f' (the extra `{extra}`)' if extra else ''}: {command}")


def check_platform() -> None:
    if sys.platform == "win32":
        raise SweepError("trajsweep needs POSIX file locks and process groups. On Windows, install it inside WSL.")

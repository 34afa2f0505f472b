"""A prior as a sweep file writes it, and the `Range` that it stands for."""

import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ..errors import unknown
from .distributions import checked_ends, scipy_distribution
from .ranges import Range, normal_on_scale

PRIOR_WIDTHS = 4  # Where a normal prior is cut off, unless low and high are given.


class PriorTable(BaseModel):
    """The keys of one prior. One that has a `distribution` is checked as a `_ScipyTable` instead."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    low: float | None = None
    high: float | None = None
    scale: Literal["linear", "log"] = "linear"
    integer: bool = False
    mean: float | None = None
    sd: Annotated[float, Field(gt=0)] | None = None
    step: Annotated[int, Field(ge=1)] | None = None
    choices: list[Any] | None = None
    distribution: str | None = None


class _ScipyTable(BaseModel):
    """The keys of a prior that is one of SciPy's distributions. Any others are its arguments."""

    model_config = PriorTable.model_config | ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float]

    distribution: str
    low: float | None = None
    high: float | None = None
    scale: float | Literal["linear", "log"] = "linear"
    integer: bool = False


def prior_from(given: object) -> Range:
    """Turn a pair such as `[0, 1]`, or a table such as `{ distribution = "beta", a = 2, b = 8 }`, into a `Range`.

    What is wrong is raised as a ValueError. So this can serve as a Pydantic validator, whose errors name the key.
    """
    table = as_table(given)
    if "choices" in table:
        return _of_choices(table)
    if "distribution" in table:
        return _checked(_of_distribution(_ScipyTable.model_validate(table)))
    for key in (key for key in ("prior", "dist", "family") if isinstance(table.get(key), str)):
        raise ValueError(f'unknown key {key!r}; write distribution = "{table[key]}"')
    for key in (key for key in table if key not in PriorTable.model_fields):
        raise ValueError(unknown("key", str(key), [*PriorTable.model_fields, "size"]))
    if "step" in table:
        if isinstance(table["step"], float) or table.get("integer") is False:
            raise ValueError("step is for whole numbers; list other values as { choices = [0.25, 0.5, 0.75] }")
        table = {**table, "integer": True}
    return _checked(_of_numbers(PriorTable.model_validate(table)))


def as_table(given: object) -> dict[str, Any]:
    """Spell out a pair of ends as a table, and refuse what is neither."""
    if isinstance(given, list) and len(given) == 2 and not all(isinstance(one, str | bool) for one in given):
        return {"low": given[0], "high": given[1]}
    if not isinstance(given, dict):
        raise ValueError(
            'should be a number, [low, high] or { low = ..., high = ..., scale = "log" }. '
            "To search a list of values, write { choices = [...] }; to fix text or an array, put it in [model]"
        )
    return given


def _of_numbers(table: PriorTable) -> Range:
    """Make a uniform, normal or lognormal prior."""
    keys = table.model_dump(exclude_none=True)
    if table.step == 1:  # It is the default, so it must not make another box.
        del keys["step"]
    if (table.mean is None) != (table.sd is None):
        raise ValueError("a normal prior needs both mean and sd")
    if table.step and (table.scale == "log" or table.mean is not None):
        raise ValueError("step goes with neither a log scale nor a normal prior")
    if table.mean is not None and table.sd is not None:
        if table.scale == "log" and table.mean <= 0:
            raise ValueError("mean must be positive on a log scale")
        centre, width = normal_on_scale(table.mean, table.sd, table.scale)
        for key, end in (("low", centre - PRIOR_WIDTHS * width), ("high", centre + PRIOR_WIDTHS * width)):
            value = math.exp(end) if table.scale == "log" else end
            keys.setdefault(key, float(round(value)) if table.integer else value)
    for key in (key for key in ("low", "high") if key not in keys):
        raise ValueError(f"{key} is required, unless the prior has mean and sd, a distribution or choices")
    return Range(**keys)


def _of_distribution(table: _ScipyTable) -> Range:
    name, arguments = table.distribution, dict(table.model_extra or {})
    if isinstance(table.scale, float):
        arguments["scale"] = table.scale
    _check_whole(table.integer, table.low or 0, table.high or 0)
    low, high = checked_ends(name, arguments, table.low, table.high, 0.5 if table.integer else 0.0)
    if table.integer:
        low, high = float(round(low)), float(round(high))
    # With these, a log scale could as well mean that the value's logarithm has the distribution.
    if table.scale == "log" and (name == "uniform" or scipy_distribution(name, arguments).support()[0] < 0):
        raise ValueError(
            f'scale = "log" changes only the axis that a distribution is drawn on, and does not suit {name}. For a '
            'prior on the logarithm, use the distribution "lognorm" or "loguniform"'
        )
    scale: Literal["linear", "log"] = "log" if table.scale == "log" else "linear"
    return Range(low, high, scale, table.integer, distribution=name, arguments=arguments)


def _of_choices(table: dict[str, Any]) -> Range:
    """Make the range of the choices' indices."""
    choices = table["choices"]
    for key in sorted(table.keys() - {"choices"}):
        raise ValueError(f"choices does not go with {key}")
    if not isinstance(choices, list) or len(choices) < 2:
        raise ValueError("choices should list two or more values; to fix one, put it in [model]")
    if not all(isinstance(one, str) or (isinstance(one, int | float) and math.isfinite(one)) for one in choices):
        raise ValueError("each of the choices should be text, a finite number, true or false")
    if len(set(choices)) < len(choices) or len(set(map(str, choices))) < len(choices):
        raise ValueError("choices has a value twice")
    return Range(0.0, len(choices) - 1.0, integer=True, choices=list(choices))


def _check_whole(integer: bool, low: float, high: float) -> None:
    if integer and (low % 1 or high % 1 or max(-low, high) > 2**53):
        raise ValueError("an integer parameter needs whole numbers for low and high")


def _checked(side: Range) -> Range:
    if not 0 < side.high - side.low < math.inf:
        raise ValueError(f"low must be below high, and they are {side.low:g} and {side.high:g}")
    if side.scale == "log" and side.low <= 0:
        raise ValueError("a log scale needs a positive low")
    _check_whole(side.integer, side.low, side.high)
    if side.mean is not None and not side.low <= side.mean <= side.high:
        raise ValueError("mean must lie between low and high")
    if side.step and (over := (side.high - side.low) % side.step):
        below = side.high - over
        raise ValueError(f"steps of {side.step} from low miss high; make it {below:.0f} or {below + side.step:.0f}")
    return side

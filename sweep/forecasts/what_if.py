"""The changes of a what-if: reading their values, and applying them to a model's options and parameters."""

import contextlib
import json
import math
import numbers
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, unknown

_TRUTHS = {"true": True, "false": False, "yes": True, "no": False}


@dataclass(frozen=True)
class WhatIf:
    """New values for some of a model's `options` and `parameters`. An array's element is named like `rates[0]`."""

    options: dict[str, Any]
    parameters: dict[str, Any]

    @classmethod
    def read(cls, changes: Mapping[str, Any], options: Mapping[str, Any], parameters: Mapping[str, Any]) -> "WhatIf":
        """Check the changes against a simulation's present values, whose types say how text is to be read."""
        elements = {
            f"{name}[{place}]": element
            for name, value in parameters.items()
            if isinstance(value, np.ndarray)
            for place, element in enumerate(value.tolist())
        }
        present, values = {**options, **parameters, **elements}, {}
        for name, value in changes.items():
            if name not in present:
                raise InputError(f"changes: {unknown('parameter or option', name, present)}")
            values[name] = _like(present[name], name, value, may_be_infinite=name in options)
        return cls(*({k: v for k, v in values.items() if (k in options) == wanted} for wanted in (True, False)))

    def __bool__(self) -> bool:
        return bool(self.options or self.parameters)

    def __str__(self) -> str:
        return ", ".join(f"{name} = {_shown(value)}" for name, value in (self.parameters | self.options).items())

    def applied_to(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Give a simulation's parameters with the new values in their places."""
        changed = dict(parameters)
        for name, value in self.parameters.items():
            array, _, place = name.removesuffix("]").rpartition("[")
            if name not in parameters and array in parameters:
                elements = changed[array].tolist()
                elements[int(place)] = value
                name, value = array, np.array(elements)
            changed[name] = value
        return changed


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else json.dumps(np.asarray(value, dtype=object).tolist(), default=str)


def _from_text(text: str) -> Any:
    """Read a number, a truth value or a list. Anything else stays text."""
    for read in (int, float, lambda one: tomllib.loads(f"value = {one}")["value"]):
        with contextlib.suppress(ValueError):
            if isinstance(value := read(text), int | float | list | dict | str):
                return value
    return _TRUTHS.get(text.strip().lower(), text)


def _like(present: Any, name: str, value: Any, may_be_infinite: bool) -> Any:
    """Give a new value the type of the present one, so that "false" or "0.3" never reaches a model as text."""
    if isinstance(value, str) and not isinstance(present, str):
        value = _from_text(value)
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(present, bool):
        if value not in (True, False):
            raise InputError(f"changes: {name} should be true or false (got {value!r})")
        return bool(value)
    if isinstance(present, numbers.Real):
        if not isinstance(value, numbers.Real) or math.isnan(value) or (math.isinf(value) and not may_be_infinite):
            raise InputError(f"changes: {name} should be a finite number (got {value!r})")
        return int(float(value)) if isinstance(present, int) and float(value).is_integer() else float(value)
    if isinstance(present, np.ndarray):
        if not isinstance(value, list | tuple) or len(value) != len(present):
            raise InputError(f"changes: {name} should be a list of {len(present)} values (got {value!r})")
        pairs = zip(present.tolist(), value, strict=True)
        return np.array([_like(old, name, new, may_be_infinite) for old, new in pairs])
    return value

"""What a method declares of itself, as a value that a store can keep."""

from dataclasses import dataclass

from ..contracts import Method
from .options import option_names


@dataclass(frozen=True)
class Traits:
    """The class attributes of `sweep.Method` that readers of a store go by, and the names of its options."""

    gives_posterior: bool
    steers: bool
    only_prepares: bool
    calibrate_keys: list[str]
    options: list[str]
    has_own_posterior: bool
    stamp: str = ""  # It changes with the code of a user's method.

    @classmethod
    def of(cls, method: type[Method], stamp: str = "") -> "Traits":
        return cls(
            bool(method.gives_posterior),
            bool(method.steers),
            bool(method.only_prepares),
            list(method.calibrate_keys),
            option_names(method.Options),
            method.own_posterior is not Method.own_posterior,
            stamp,
        )

"""The observations on the model's time axis, and how a trajectory is compared with them."""

from .target import NONE, UNNAMED, Target

__all__ = ["NONE", "UNNAMED", "Target"]

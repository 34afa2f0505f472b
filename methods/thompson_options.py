"""The options of the Thompson-sampling methods."""

from typing import Annotated, Literal

from pydantic import Field

from sweep.contracts import Options
from sweep.errors import BudgetTooSmall

MAX_CANDIDATES = 250_000
_REFIT = "refit once the data has grown by this share; 0 refits from scratch each time"


class DesignOptions(Options):
    initial_points: int = Field(5, ge=1, le=10_000, description="points in the initial Latin hypercube")
    replicates: int = Field(10, ge=1, le=1_000, description="seeds that each initial point is run with")
    batch: int = Field(20, ge=1, le=1_000, description="posterior samples in each iteration")
    grid_size: int = Field(100, ge=1, le=5_000, description="points in the candidate Latin hypercube")


def check_budget(budget: int, limit: int) -> None:
    if budget > limit:
        raise ValueError(f"budget {budget:,} is above this method's limit of {limit:,}")


def check_size(options: DesignOptions, budget: int, limit: int) -> None:
    check_budget(budget, limit)
    if options.grid_size * options.replicates > MAX_CANDIDATES:
        raise ValueError(f"grid_size x replicates is above the limit of {MAX_CANDIDATES:,} candidates")


def check_design_fits(initial_points: int, replicates: int, budget: int) -> None:
    """This must be a method's last check, because a run that inherits simulations is excused from it."""
    if budget < (design := initial_points * replicates):
        raise BudgetTooSmall(
            f"budget {budget} is below the initial design of {design} simulations "
            f"(initial_points {initial_points} x replicates {replicates})"
        )


class ThompsonOptions(DesignOptions):
    refit_growth: float = Field(0.25, ge=0, description=_REFIT)
    surrogate: Literal["native", "hetgpy"] = Field(
        "native", description="hetgpy is the slow baseline, and always refits from scratch"
    )


class AdaptiveOptions(ThompsonOptions):
    variant: Literal["experiment", "paper"] = Field(
        "experiment", description="the adaptive grid of the authors' experiment, or of the paper's text"
    )
    reference: Annotated[float, Field(ge=-1e6, le=1e6)] | Literal["lowest"] = Field(
        -2.0, description='the standardised value that the grid aims at, or "lowest" for the lowest seen'
    )
    reference_sd: float = Field(0.5, ge=1e-6, description="how sharply the grid aims at the reference")
    proposal_sd: float = Field(0.3, gt=0, description="the step of a proposal, in unit coordinates")
    keep_share: float = Field(0.5, gt=0, le=1, description="the share of accepted pairs that is kept")


class AdaptiveHetOptions(AdaptiveOptions):
    # Its fits take most of its time, and halving their number costs it nothing (docs/study.md).
    refit_growth: float = Field(0.5, ge=0, description=_REFIT)

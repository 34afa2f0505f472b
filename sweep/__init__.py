"""trajsweep: find the simulations that match your data, and the search method that finds them soonest."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import errors
from .errors import InputError, SweepError

if TYPE_CHECKING:
    from .api.calibration import calibrate
    from .api.checking import check
    from .api.emulation import emulate
    from .api.exporting import export
    from .api.forecasting import forecast
    from .api.measuring import measure
    from .api.reporting import report
    from .api.running import run
    from .compare.fronts import fronts
    from .contracts import Batch, Method, Model, Options, Posterior, Problem, Range, Results
    from .loop_method import LoopMethod
    from .store.reader import open_store as open
    from .version import __version__

__all__ = [
    "Batch",
    "InputError",
    "LoopMethod",
    "Method",
    "Model",
    "Options",
    "Posterior",
    "Problem",
    "Range",
    "Results",
    "SweepError",
    "__version__",
    "calibrate",
    "check",
    "emulate",
    "export",
    "forecast",
    "fronts",
    "measure",
    "open",
    "report",
    "run",
]

# Loaded on use, so that help answers at once, and plug-ins and their processes never import Dask, Zarr or xarray.
_HOMES = {
    **dict.fromkeys(["Batch", "Method", "Model", "Options", "Posterior", "Problem", "Range", "Results"], "contracts"),
    "LoopMethod": "loop_method",
    "__version__": "version",
    "calibrate": "api.calibration",
    "check": "api.checking",
    "emulate": "api.emulation",
    "export": "api.exporting",
    "forecast": "api.forecasting",
    "fronts": "compare.fronts",
    "measure": "api.measuring",
    "open": "store.reader",
    "report": "api.reporting",
    "run": "api.running",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    errors.check_platform()
    return getattr(import_module(f".{_HOMES[name]}", __name__), "open_store" if name == "open" else name)


def __dir__() -> list[str]:
    return __all__

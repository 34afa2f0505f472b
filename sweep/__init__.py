"""trajsweep: find the simulations that match your data, and the search method that finds them soonest."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .contracts import Batch, Method, Model, Options, Problem, Range, Results
from .errors import InputError, SweepError
from .version import __version__

if TYPE_CHECKING:
    from .analyses.calibration import calibrate
    from .analyses.emulation import emulate
    from .analyses.fronts import fronts
    from .api import run
    from .forecasting import forecast
    from .matches import export
    from .metrics import measure
    from .reporting.report import report
    from .store.reader import open_store as open

__all__ = [
    "Batch",
    "InputError",
    "Method",
    "Model",
    "Options",
    "Problem",
    "Range",
    "Results",
    "SweepError",
    "__version__",
    "calibrate",
    "emulate",
    "export",
    "forecast",
    "fronts",
    "measure",
    "open",
    "report",
    "run",
]

# Loaded on use, so that plug-ins and the processes that run them never import Dask, Zarr or xarray.
_LAZY = {
    "run": (".api", "run"),
    "open": (".store.reader", "open_store"),
    "measure": (".metrics", "measure"),
    "report": (".reporting.report", "report"),
    "calibrate": (".analyses.calibration", "calibrate"),
    "emulate": (".analyses.emulation", "emulate"),
    "fronts": (".analyses.fronts", "fronts"),
    "forecast": (".forecasting", "forecast"),
    "export": (".matches", "export"),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    module, attribute = _LAZY[name]
    return getattr(import_module(module, __name__), attribute)

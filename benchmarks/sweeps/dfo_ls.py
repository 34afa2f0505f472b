"""DFO-LS (Cartis, Fiala, Marteau and Roberts, 2019) as a plug-in: it fits the curve with one seed, then with the next.

DFO-LS is under the GPL, so trajsweep does not depend on it and no test runs it. Install it yourself, with
`pip install DFO-LS`, and name this method in a grid as "PATH/dfo_ls.py:DFOLS".
"""

import warnings
from collections.abc import Callable

import numpy as np

import sweep
from sweep.errors import require

FAILED = 1e10  # Each residual of a simulation that failed.


class DFOLS(sweep.LoopMethod):
    """Derivative-free least squares on the curve's residuals, started again with a fresh seed whenever it stops.

    With its seed fixed a model has no noise, so the solver keeps its defaults. Its manual asks for the best estimate
    as the start: that is the centre of the box at first, and then the best point so far.
    """

    libraries = ("DFO-LS",)

    class Options(sweep.Options):
        rhoend: float = 1e-8  # The radius of the trust region at which the solver stops. This is its own default.

    @classmethod
    def check(cls, options: Options, budget: int) -> None:
        require("dfols")

    def run(self, simulate: Callable[[sweep.Batch], sweep.Results], rng: np.random.Generator) -> None:
        import dfols

        warnings.filterwarnings("ignore", module="dfols")
        problem, box = self.problem, (np.zeros(self.problem.dimensions), np.ones(self.problem.dimensions))
        best, lowest = np.full(problem.dimensions, 0.5), np.inf
        known: dict[bytes, np.ndarray] = {}  # This seed's residuals, by the point as the model gets it.

        def residuals(point: np.ndarray, seed: int) -> np.ndarray:
            nonlocal best, lowest
            points = point.clip(0, 1)[None]
            if (key := problem.snap(points).round(10).tobytes()) not in known:
                results = simulate(sweep.Batch(points, np.array([seed])))
                if (discrepancy := results.discrepancies[0]) < lowest:
                    best, lowest = points[0], discrepancy
                errors = ((results.trajectories[0] - problem.target) * problem.scale)[np.isfinite(problem.target)]
                known[key] = errors if np.isfinite(discrepancy) else np.full(len(errors), FAILED)
            return known[key].copy()

        settings = {"rhoend": self.options.rhoend, "scaling_within_bounds": True, "do_logging": False}
        while True:
            known.clear()
            dfols.solve(residuals, best.copy(), argsf=(int(rng.integers(1, 2**31)),), bounds=box, **settings)

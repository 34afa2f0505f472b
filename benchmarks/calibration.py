"""The checks of docs/calibrate.md, on the example's 1,000 runs: the paper's claims, coverage, and surmise.

Usage: python benchmarks/calibration.py [claims] [coverage] [surmise]    The last needs `pip install surmise`.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from common import ROOT
from sweep.methods.calibration.calibrator import Calibrator
from sweep.methods.calibration.classifier import Classifier
from sweep.methods.calibration.component_emulator import ComponentEmulator
from sweep.models.seir import SEIR
from threadpoolctl import threadpool_limits

import sweep
from sweep.inference.acceptance import accepted_by
from sweep.inference.design import read_design, scaled
from sweep.store.ledger import read_ledger

TRUTHS = 100


def flat(points: np.ndarray) -> np.ndarray:
    return np.zeros(len(points))


class Example:
    def __init__(self, store: Path) -> None:
        self.design = design = read_design(read_ledger(store))
        table = design.content.calibrate
        self.points = scaled(design.box, design.parameters)
        self.accepted = design.worked & accepted_by(table.accept, design.trajectories, design.target, "accept")
        self.outputs = design.trajectories[:, design.target.observed]
        self.observed = design.target.values[design.target.observed]
        self.variances = np.array(
            [table.error[design.target.outputs[i]] ** 2 for i in design.target.observed.nonzero()[1]]
        )
        self.model = SEIR(SEIR.Options(**design.ledger.manifest.model_options))
        began = time.process_time()
        self.system = Calibrator(self.points, self.outputs, self.accepted)
        self.fit_seconds, self.rng = time.process_time() - began, np.random.default_rng(1)
        self.all_test_points = self.rng.random((2000, len(design.box)))
        outputs, self.test_accepted = self.simulate(self.all_test_points)
        self.test_points, self.test_outputs = self.all_test_points[self.test_accepted], outputs[self.test_accepted]

    def simulate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design, (rule,) = self.design, self.design.content.calibrate.accept
        named = (
            {name: float(side.unscaled(x)) for (name, side), x in zip(design.box.items(), point, strict=True)}
            for point in points
        )
        runs = [self.model.simulate(design.ledger.manifest.fixed | one, 1) for one in named]
        checked = np.array([run[rule.output][int(rule.time)] for run in runs])
        outputs = np.array([np.column_stack(list(run.values()))[design.target.observed] for run in runs])
        return outputs, (checked >= rule.min) & (checked <= rule.max)

    def test_error(self, predicted: np.ndarray) -> float:
        return float(np.sqrt(np.mean((predicted - self.test_outputs) ** 2)))

    def claims(self) -> None:
        print(f"{self.accepted.sum()} runs accepted; test set of {len(self.test_points)} accepted points")
        for name, emulator in (
            ("all runs", ComponentEmulator(self.points, self.outputs)),
            ("accepted", self.system.emulator),
        ):
            error = self.test_error(emulator.predict(self.test_points))
            print(f"{name}: {len(emulator.basis)} components, RMSE {error:.0f}")
        for quadratic in (False, True):
            guesses = Classifier(self.points, self.accepted, quadratic).log_chance(self.all_test_points) > np.log(0.5)
            print(f"quadratic {quadratic}: accuracy {np.mean(guesses == self.test_accepted):.1%}")
        for filtered in (False, True):
            draws = self.system.sample(self.observed, self.variances, flat, 1000, self.rng, filtered)
            rejected = 1 - self.simulate(draws[:, ::5].reshape(-1, draws.shape[2]))[1].mean()
            print(f"acceptance factor {filtered}: {rejected:.1%} of the posterior is rejected when simulated")

    def coverage(self) -> None:
        covered = []
        for truth, outputs in zip(self.test_points[:TRUTHS], self.test_outputs, strict=False):
            draws = self.system.sample(
                self.rng.normal(outputs, np.sqrt(self.variances)), self.variances, flat, 100, self.rng
            )
            low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
            covered.append((low <= truth) & (truth <= high))
        print(
            f"of {TRUTHS} truths, 90% intervals cover",
            dict(zip(self.design.box, np.sum(covered, axis=0).tolist(), strict=True)),
        )

    def surmise(self) -> None:
        import surmise
        from surmise.calibration import calibrator
        from surmise.emulation import emulator

        rng, dimensions = self.rng, self.points.shape[1]
        surmise.set_RNG(rng)

        class Prior:
            lpdf = staticmethod(lambda x: np.where(((x >= 0) & (x <= 1)).all(axis=1), 0.0, -np.inf)[:, None])
            rnd = staticmethod(lambda count: rng.random((count, dimensions)))

        cells, began = np.arange(len(self.observed))[:, None], time.process_time()
        theirs = emulator(x=cells, theta=self.points[self.accepted], f=self.outputs[self.accepted].T, method="PCGP")
        print(f"fit: surmise {time.process_time() - began:.1f} s, ours {self.fit_seconds:.1f} s")
        errors = (
            theirs.predict(x=cells, theta=self.test_points).mean().T,
            self.system.emulator.predict(self.test_points),
        )
        print("test RMSE: surmise {:.0f}, ours {:.0f}".format(*map(self.test_error, errors)), flush=True)

        def rate(name: str, chains: np.ndarray, seconds: float) -> float:
            size = min(float(array_stats.ess(one, method="bulk")) for one in chains.transpose(2, 0, 1))
            print(
                f"{name}: least effective sample size {size:.0f} in {seconds:.1f} s, {size / seconds:.2f} a second",
                flush=True,
            )
            return size / seconds

        began = time.process_time()
        draws = self.system.sample(self.observed, self.variances, flat, 1000, rng, filtered=False)
        ours, began = rate("ours", draws, time.process_time() - began), time.process_time()
        # Its Metropolis sampler, helped by a start and step sizes from our posterior.
        arguments = {"sampler": "metropolis_hastings", "theta0": draws[0, -1:], "nSamples": 10_000, "nBurnSamples": 500}
        arguments |= {"stepType": "normal", "stepParam": 0.3 * draws.std(axis=(0, 1)), "verbose": False}
        data = {"x": cells, "y": self.observed, "yvar": self.variances, "thetaprior": Prior, "emu": theirs}
        fitted = calibrator(**data, method="directbayes", args=arguments)
        their_rate = rate("surmise", fitted.info["thetarnd"][None], time.process_time() - began)
        print(f"ratio {ours / their_rate:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        sweep.run(ROOT / "sweeps/calibrate.toml", store := Path(scratch, "calibrate.zarr"), workers=1)
        example = Example(store)
        for name in sys.argv[1:] or ["claims", "coverage", "surmise"]:
            getattr(example, name)()

"""The published calibration on its example of 1,000 runs: the paper's claims, coverage, and the package surmise."""

import time
from functools import cache
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from sweep.methods.calibration.calibrator import Calibrator
from sweep.methods.calibration.classifier import Classifier
from sweep.methods.calibration.component_emulator import ComponentEmulator
from sweep.models.seir import SEIR
from threadpoolctl import threadpool_limits

from sweep.inference.acceptance import accepted_by
from sweep.inference.design import read_design, scaled
from sweep.store.format.ledger import read_ledger

from .common import Bench, Rows, measure, require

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
        self.system, self.rng = Calibrator(self.points, self.outputs, self.accepted), np.random.default_rng(1)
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

    def claims(self) -> Rows:
        emulators = ComponentEmulator(self.points, self.outputs), self.system.emulator
        errors = [f"{self.test_error(one.predict(self.test_points)):,.0f}" for one in emulators]
        accuracies, rejected = [], []
        for is_on in (False, True):
            guesses = Classifier(self.points, self.accepted, is_on).log_chance(self.all_test_points) > np.log(0.5)
            accuracies.append(f"{np.mean(guesses == self.test_accepted):.0%}")
            draws = self.system.sample(self.observed, self.variances, flat, 1000, self.rng, is_on)
            rejected.append(f"{1 - self.simulate(draws[:, ::5].reshape(-1, draws.shape[2]))[1].mean():.1%}")
        return [
            ["The paper's step", "Judged by", "Without it", "With it"],
            ["Emulating only the accepted runs", "Test RMSE", *errors],
            ["Quadratic terms in the classifier", "Its accuracy", *accuracies],
            ["The factor P(accepted)", "Draws that are rejected when simulated", *rejected],
        ]

    def coverage(self) -> Rows:
        covered = []
        for truth, outputs in zip(self.test_points[:TRUTHS], self.test_outputs, strict=False):
            draws = self.system.sample(
                self.rng.normal(outputs, np.sqrt(self.variances)), self.variances, flat, 100, self.rng
            )
            low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
            covered.append((low <= truth) & (truth <= high))
        return [
            ["Parameter", *(f"`{name}`" for name in self.design.box)],
            ["Covered", *map(str, np.sum(covered, axis=0))],
        ]

    def surmise(self) -> Rows:
        import surmise
        from surmise.calibration import calibrator
        from surmise.emulation import emulator

        rng, dimensions = self.rng, self.points.shape[1]
        surmise.set_RNG(rng)

        class Prior:
            lpdf = staticmethod(lambda x: np.where(((x >= 0) & (x <= 1)).all(axis=1), 0.0, -np.inf)[:, None])
            rnd = staticmethod(lambda count: rng.random((count, dimensions)))

        cells = np.arange(len(self.observed))[:, None]
        theirs = emulator(x=cells, theta=self.points[self.accepted], f=self.outputs[self.accepted].T, method="PCGP")
        predictions = (
            self.system.emulator.predict(self.test_points),
            theirs.predict(x=cells, theta=self.test_points).mean().T,
        )

        def rate(chains: np.ndarray, seconds: float) -> str:
            size = min(float(array_stats.ess(one, method="bulk")) for one in chains.transpose(2, 0, 1))
            return f"{size / seconds:.3g}, from {size:,.0f}"

        began = time.process_time()
        draws = self.system.sample(self.observed, self.variances, flat, 1000, rng, filtered=False)
        ours, began = rate(draws, time.process_time() - began), time.process_time()
        # Its Metropolis sampler, helped by a start and step sizes from our posterior.
        arguments = {"sampler": "metropolis_hastings", "theta0": draws[0, -1:], "nSamples": 10_000, "nBurnSamples": 500}
        arguments |= {"stepType": "normal", "stepParam": 0.3 * draws.std(axis=(0, 1)), "verbose": False}
        data = {"x": cells, "y": self.observed, "yvar": self.variances, "thetaprior": Prior, "emu": theirs}
        fitted = calibrator(**data, method="directbayes", args=arguments)
        rates = ours, rate(fitted.info["thetarnd"][None], time.process_time() - began)
        return [
            ["On the same accepted runs", "Ours", "surmise (PCGP, Metropolis)"],
            ["Test RMSE", *(f"{self.test_error(one):,.0f}" for one in predictions)],
            ["Least effective samples a second, on one core", *rates],
        ]


@cache
def example(bench: Bench) -> Example:
    return Example(bench.run("sweeps/calibrate.toml"))


@measure("calibrate.md")
def filtering(bench: Bench) -> Rows:
    return example(bench).claims()


@measure("calibrate.md")
def filtered_coverage(bench: Bench) -> Rows:
    return example(bench).coverage()


@measure("calibrate.md")
def surmise(bench: Bench) -> Rows:
    require("surmise")
    with threadpool_limits(1):
        return example(bench).surmise()

"""`sweep.emulate`: the outputs' joint distribution at any parameters, and where its variance comes from."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from .. import plugins
from ..base.streams import stream
from ..contracts import Floats
from ..errors import InputError, plural, unknown
from ..inference.acceptance import find, within
from ..inference.design import DesignRuns, read_design, scaled
from ..plan.problem_tables import Names
from ..reporting.document import Document, brief
from ..reporting.figures.emulation_plots import emulation_drawings
from ..reporting.spreadsheet import write_data
from ..store.problems import StoreLike
from ..store.reader import read_group
from ..sweepfile.analysis_tables import Summary

SOURCES = ("intrinsic", "parametric", "emulator")
FEWEST_REPLICATES, MAX_REPLICATES, MAX_POINTS = 5, 2000, 150
PRIOR_DRAWS, MAX_SAMPLES = 2000, 10**7

# Each is over a simulation's own steps: it is NaN past its end, if others are longer.
_TAKE: dict[str, Callable[[Floats, Floats], Floats]] = {
    "max": lambda series, times: np.fmax.reduce(series, axis=1),
    "min": lambda series, times: np.fmin.reduce(series, axis=1),
    "mean": lambda series, times: np.nansum(series, axis=1) / _lengths(series),
    "sum": lambda series, times: np.nansum(series, axis=1),
    "last": lambda series, times: series[np.arange(len(series)), _lengths(series) - 1],
    "time_of_max": lambda series, times: times[np.nan_to_num(series, nan=-np.inf).argmax(axis=1)],
    "time_above_half": lambda series, times: (series > np.fmax.reduce(series, axis=1)[:, None] / 2) @ _widths(times),
}


def _lengths(series: Floats) -> np.ndarray:
    return np.asarray(series.shape[1] - np.isfinite(series)[:, ::-1].argmax(axis=1))


def _widths(times: Floats) -> Floats:
    return np.gradient(times) if len(times) > 1 else np.ones(1)


def named_outputs(design: DesignRuns) -> dict[str, Floats]:
    """Those of [emulate], or else each of the model's numbers, or each series' largest value and sum."""
    target, wanted = design.target, design.content.emulate.outputs
    if len(target.values) == 1:
        wanted = wanted or {name: Summary(series=name) for name in target.outputs}
    wanted = wanted or {
        f"{name} {take}": Summary(series=name, take=take) for name in target.outputs for take in ("max", "sum")
    }
    found = {}
    for name, summary in wanted.items():
        key = f"emulate.outputs.{name}"
        series = design.trajectories[..., design.output(summary.series, key)]
        if summary.time is None:
            taken = _TAKE[summary.take or "last"](series, target.time_axis.astype(float))
            has_gaps = np.isfinite(series).sum(axis=1) < _lengths(series)
            found[name] = np.where(has_gaps & (summary.take not in (None, "last")), np.nan, taken)
        else:
            found[name] = series[:, design.step(summary.time, key)]
    return found


def emulate(store: StoreLike, seed: int = 1, *, problem: Names = None) -> "Emulator":
    """Fit an emulator of the outputs' joint distribution to a design with replicates. Nothing is simulated.

    Parameters
    ----------
    store
        The store of a sweep with the method ``design``, or what `sweep.open` gave.
    seed
        Of the analysis. The same store and seed give the same emulator.
    problem
        The problem's name, if the store has several.

    Returns
    -------
    Emulator
        It has the ``answer``, ``tables`` and ``figures`` of a report, and ``shares``: how much of each output's
        variance comes from each source.

    Raises
    ------
    InputError
        If the store has no design, or too few replicates that can be used.

    Examples
    --------
    >>> len(sweep.emulate("design.zarr").shares) > 0
    True
    """
    with threadpool_limits(1):
        return Emulator(read_design(read_group(store, problem)), seed)


class Emulator(Document):
    """`shares` has each output's share of variance from each source, with the parameters drawn from their priors."""

    def __init__(self, design: DesignRuns, seed: int) -> None:
        outputs = named_outputs(design)
        self._box, self._names, values = design.box, list(outputs), np.column_stack(list(outputs.values()))
        kept = design.worked & np.isfinite(values).all(axis=1)
        for rule in design.content.emulate.accept:
            if rule.time is not None:
                raise InputError(f"{design.place} emulate.accept: a rule takes no time; name an output at that time")
            kept &= within(values[:, find(rule.output, self._names, f"{design.place} emulate.accept")], rule)
        points, groups, notes = _grouped(design, values, kept)
        rng = stream("emulate", seed)
        self._system = plugins.analysis("emulate")(scaled(self._box, points), groups, rng)

        variances = self._system.variances(self._from_priors(PRIOR_DRAWS, rng)[1])
        total = variances.sum(axis=0)
        labels = {"source": list(SOURCES), "output": self._names}
        self.shares = xr.DataArray(variances / np.where(total > 0, total, 1), labels, name="share")
        for flags, text in (
            (~self._system.varies, "These outputs are constant, so their shares are all zero: {}."),
            (
                self._system.multimodal,
                "The replicates have more than one mode in: {}. The emulator assumes one, so keep one with "
                "emulate.accept.",
            ),
        ):
            notes += [text.format(", ".join(np.array(self._names)[flags]))] if flags.any() else []
        table = pd.DataFrame({"output": self._names, **dict(zip(SOURCES, self.shares.values, strict=True))})
        table = table.assign(mean=self._system.centre, sd=np.sqrt(total))
        largest = self.shares.mean("output").idxmax().item()
        answer = (
            f"The emulator rests on {sum(map(len, groups)):,} of {plural(len(kept), 'simulation')}, at "
            f"{plural(len(points), 'point')}. "
            f"Over the priors, the largest source of variance is the {largest} one, with "
            f"{float(self.shares.sel(source=largest).mean()):.0%} "
            f"on average. The emulator's own share is at most {float(self.shares.sel(source='emulator').max()):.1%}."
        )
        drawings = emulation_drawings(self.shares, np.concatenate(groups), self.sample)
        super().__init__(brief(design.ledger.manifest, "emulator"), answer, notes, {"shares": table}, drawings)

    def _from_priors(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        values = np.column_stack([side.from_unit(rng.random(count)) for side in self._box.values()])
        return values, scaled(self._box, values)

    def sample(
        self,
        count: int = 1000,
        parameters: Mapping[str, float] | None = None,
        *,
        intrinsic: bool = True,
        parametric: bool = True,
        emulator: bool = True,
        seed: int = 1,
    ) -> xr.Dataset:
        """Joint samples of the outputs. A parameter that is not given comes from its prior, or is at its median."""
        given, rng = dict(parameters or {}), stream("sample", seed)
        if not 1 <= count <= MAX_SAMPLES:
            raise InputError(f"samples: should be from 1 to {MAX_SAMPLES:,} (got {count})")
        for name, value in given.items():
            if name not in self._box:
                raise InputError(unknown("parameter", name, self._box))
            if not (side := self._box[name]).low <= value <= side.high:
                raise InputError(f"{name}: {value} is outside the design, which spans {side.low:g} to {side.high:g}")
        rows = count if parametric and len(given) < len(self._box) else 1
        values = np.column_stack(
            [
                np.full(rows, given[name])
                if name in given
                else side.from_unit(rng.random(rows) if parametric else np.full(1, 0.5))
                for name, side in self._box.items()
            ]
        )
        found = self._system.sample(scaled(self._box, values), count, intrinsic, emulator, rng)
        return xr.Dataset(
            {
                "outputs": (("sample", "output"), found),
                "parameters": (("sample", "parameter"), np.broadcast_to(values, (count, len(self._box)))),
            },
            {"output": self._names, "parameter": list(self._box)},
        )


def _grouped(design: DesignRuns, values: Floats, kept: np.ndarray) -> tuple[Floats, list[Floats], list[str]]:
    points, first, index = np.unique(design.parameters, axis=0, return_index=True, return_inverse=True)
    index, notes = index.ravel(), []
    if np.bincount(index).max() < FEWEST_REPLICATES:
        raise InputError(
            f"{design.place} grid.replicates: the emulator needs at least {FEWEST_REPLICATES} at each point, and works "
            "best with a hundred or more"
        )
    usable = np.flatnonzero(np.bincount(index[kept], minlength=len(points)) >= FEWEST_REPLICATES)
    if len(usable) < (needed := len(design.box) + 3):
        raise InputError(
            f"{design.place} emulate.accept: {kept.sum():,} of {plural(len(kept), 'simulation')} are accepted, and "
            f"{plural(len(usable), 'point')} kept {FEWEST_REPLICATES} of them, where the emulator needs {needed}; "
            "widen the rule or enlarge the design"
        )
    if len(usable) < len(points):
        notes.append(
            f"Left out, with under {FEWEST_REPLICATES} accepted replicates: "
            f"{plural(len(points) - len(usable), 'point')}."
        )
    if len(usable) > MAX_POINTS:
        notes.append(f"The emulator uses the first {MAX_POINTS} of the {len(usable):,} points.")
    usable = usable[np.argsort(first[usable])][:MAX_POINTS]
    return points[usable], [values[kept & (index == point)][:MAX_REPLICATES] for point in usable], notes


def save_samples(samples: xr.Dataset, path: Path) -> None:
    columns = [samples[name].to_pandas() for name in ("parameters", "outputs")]
    write_data(path, samples, lambda: pd.concat(columns, axis=1))

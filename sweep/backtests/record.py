"""All the forecasts of a backtest, read from its store and set side by side with the data that followed."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from ..contracts import Floats
from ..errors import InputError, SweepError
from ..forecasts.ensemble import Round, ensembles
from ..forecasts.scores import LEVELS, baseline_quantiles, is_running_total
from ..forecasts.series import Observed, observed_in
from ..hubs.model_output import ONLY
from ..hubs.submission import Forecast
from ..inference.questions import Asked, Subject
from ..plan.origins import BASELINE, ENSEMBLE, RESERVED, TREND
from ..runner.messages import Answer
from ..store.format.ledger import Ledger
from . import extras
from .question import question_for

CELLS = ("place", "origin", "output", "horizon")
Cell = tuple[int, int, int]  # The numbers of a place, an origin and an output.


class Backtest:
    """The problems of a backtest, all of them, since the ensemble of one place draws on the others.

    Have `asked` worked out before anything else is read.

    Attributes
    ----------
    lacking
        The names of the forecasts that there should be and are not, by the cause.
    doubts
        For each kind of warning, the sentence of each forecast that has it.
    """

    def __init__(self, subjects: Sequence[Subject], root: Ledger) -> None:
        self._subjects = {one.ledger.manifest.origin: one for one in subjects if one.ledger.manifest.origin}
        self.root, self.manifest, tables = root, subjects[0].ledger.manifest, subjects[0].tables
        self.has_ensemble = tables.has_ensemble
        self.models = list(dict.fromkeys(origin.model for origin in self._subjects))
        self.places = sorted({origin.place for origin in self._subjects})
        self.origins = sorted({x.moment: x for x in self._subjects}.values(), key=lambda origin: origin.moment)
        self.outputs = list(observed_in(self.manifest.posed_target))
        self.has_dates = self.manifest.posed_target.dates is not None
        self.notes, left_out = extras.read_notes(root)
        self.lacking: dict[str, list[str]] = defaultdict(list, left_out)
        self.doubts: dict[str, dict[str, str]] = defaultdict(dict)

    @property
    def asked(self) -> Asked:
        done = (one for one in self._subjects.values() if one.ledger.state(one.ledger.planned[0]) == "done")
        return [(one, [question_for(one)]) for one in done]

    def _answer(self, subject: Subject) -> Answer | None:
        ledger, run = subject.ledger, subject.ledger.planned[0]
        if ledger.state(run) != "done":
            error = ledger.record(run).error
            cause = (
                f"its search failed with {error.splitlines()[0].partition(' (while simulating')[0]}" if error else ""
            )
            self.lacking[cause or "its search has not finished"].append(ledger.problem)
            return None
        try:
            answer = subject.answer(question_for(subject))
        except SweepError as error:
            self.lacking[str(error).removeprefix(f"{ledger.files.shown}: ").splitlines()[0]].append(ledger.problem)
            return None
        for kind, text in answer.facts["doubts"].items():
            self.doubts[kind][ledger.problem] = text
        return answer

    def _numbered(self, names: Sequence[str]) -> dict[int, str]:
        """Give a model's names for the outputs, by their numbers. If there is only one, its name does not matter."""
        if len(names) == len(self.outputs) == 1:
            return {0: names[0]}
        return {number: name for number, name in enumerate(self.outputs) if name in names}

    @cached_property
    def final(self) -> dict[tuple[int, int], Observed]:
        """The data that the forecasts are scored on, by the numbers of the place and the output."""
        final: dict[tuple[int, int], Observed] = {}
        for series in dict.fromkeys(origin.series for origin in self._subjects):
            if (found := extras.read_final(self.root, series)) is None:
                raise InputError(f"{self.root.files.shown}: it lacks the backtest's final data; `sweep run` adds them")
            for output, name in self._numbered(list(found)).items():
                final.setdefault((self.places.index(series[1]), output), found[name])
        return final

    @cached_property
    def dataset(self) -> xr.Dataset:
        """`quantiles` over forecaster, the `CELLS` and quantile, with each period's `end` and what was `observed`."""
        ends, models, known, totals = self._parts
        forecasts = dict(zip(self.models, models, strict=True))
        if self.has_ensemble:
            ensemble, trend = self._ensembles(ends, models, known, totals)
            forecasts = {ENSEMBLE: ensemble, **forecasts, TREND: trend}
        forecasts |= {BASELINE: _baselines(ends, known, totals), **self._teams(ends)}
        observed = np.full(ends.shape, np.nan)
        for (place, output), series in self.final.items():
            observed[place, :, output] = series.at(ends[place, :, output])
        coordinates = {
            "forecaster": list(forecasts),
            "place": self.places,
            "origin": [origin.label for origin in self.origins],
            "output": self.outputs,
            "horizon": 1 + np.arange(ends.shape[-1]),
            "quantile": LEVELS,
        }
        variables = {
            "quantiles": (("forecaster", *CELLS, "quantile"), np.array(list(forecasts.values()))),
            "end": (CELLS, self.as_times(ends)),
            "observed": (CELLS, observed),
        }
        return xr.Dataset(variables, coordinates, {"name": self.manifest.name})

    @property
    def teams(self) -> list[str]:
        own = {*self.models, *RESERVED}
        return [name for name in self.dataset.forecaster.values.tolist() if name not in own]

    def as_times(self, ends: Floats) -> np.ndarray:
        """Turn the ends of periods into dates, if the data have any."""
        return (86400 * ends).round().astype("datetime64[s]") if self.has_dates else ends

    def for_hub(self, forecaster: str, places: Collection[str], labels: Collection[str]) -> list[Forecast]:
        """Give one forecaster's forecasts for some places and dates, each with the day on which its data were known."""
        ends, _, known, _ = self._parts
        quantiles, found = self.dataset.quantiles.sel(forecaster=forecaster).values, []
        days = [origin.moment if origin.is_date else -np.inf for origin in self.origins]
        for (_, origin, _), data in known.items():
            days[origin] = max(days[origin], data.known)
        for cell, data in known.items():
            place, output = self.places[cell[0]], self.outputs[cell[2]]
            is_wanted = place in places and self.origins[cell[1]].label in labels
            if is_wanted and (made := np.isfinite(quantiles[cell]).all(axis=1)).any():
                found.append(
                    Forecast(place, output, days[cell[1]], data.known, ends[cell][made], quantiles[cell][made])
                )
        return found

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, dict[Cell, Observed], set[int]]:
        """The periods' ends, each model's quantiles, the data of each forecast, and the outputs that never fall."""
        found, known, may_fall = list[tuple[int, Cell, Floats, Floats]](), dict[Cell, Observed](), set[int]()
        moments = [origin.moment for origin in self.origins]
        for origin, subject in self._subjects.items():
            answer, data = self._answer(subject), observed_in(subject.ledger.manifest.posed_target)
            for output, name in self._numbered(list(data)).items():
                cell = self.places.index(origin.place), moments.index(origin.moment), output
                known.setdefault(cell, data[name])
                if answer and f"ends {name}" in answer.arrays:
                    own = answer.arrays[f"ends {name}"], answer.arrays[f"quantiles {name}"]
                    found.append((self.models.index(origin.model), cell, *own))
                    may_fall |= set() if name in answer.facts["never_fall"] else {output}
        shape = len(self.places), len(moments), len(self.outputs), max([1, *(len(one[2]) for one in found)])
        ends, models = np.full(shape, np.nan), np.full((len(self.models), *shape, len(LEVELS)), np.nan)
        for _, cell, own_ends, _ in found:
            ends[cell][: len(own_ends)] = np.fmin(ends[cell][: len(own_ends)], own_ends)
        for model, cell, own_ends, quantiles in found:
            periods, rows = np.nonzero(np.isclose(ends[cell][:, None], own_ends, rtol=0, atol=1e-6))
            models[model][cell][periods] = quantiles[rows]
        return ends, models, known, set(range(len(self.outputs))) - may_fall

    def _ensembles(self, ends: Floats, models: Floats, known: dict[Cell, Observed], totals: set[int]) -> Floats:
        made = np.full((2, *models.shape[1:]), np.nan)
        for output in range(len(self.outputs)):
            rounds, there = [], []
            for origin in range(len(self.origins)):
                there.append([p for p in range(len(self.places)) if (p, origin, output) in known])
                data = {self.places[p]: known[p, origin, output] for p in there[-1]}
                own = (slice(None), there[-1], origin, output)
                rounds.append(Round(data, ends[own[1:]], models[own], output in totals))
            for origin, both in enumerate(ensembles(rounds)):
                made[:, there[origin], origin, output] = both
        return made

    def _teams(self, ends: Floats) -> dict[str, Floats]:
        teams, moments = {}, {origin.moment: number for number, origin in enumerate(self.origins)}
        for name, team in extras.read_teams(self.root).items():
            teams[name] = np.full((*ends.shape, len(LEVELS)), np.nan)
            places = [self.places.index(one) if one in self.places else None for one in team.places]
            outputs = [self._output_for(one) for one in team.outputs]
            for place, output, moment, end, *quantiles in team.rows.tolist():
                cell = places[int(place)], moments.get(moment), outputs[int(output)]
                if None not in cell:
                    teams[name][cell][ends[cell] == end] = quantiles
        return teams

    def _output_for(self, name: str) -> int:
        if name not in self.outputs and not (name == ONLY and len(self.outputs) == 1):
            cause = (
                f'write target = {{ {self.outputs[0]} = "NAME" }} in [backtest], with the hub\'s name for the output'
            )
            raise InputError(f"{self.root.files.shown}: the teams' forecasts fit none of its outputs; {cause}")
        return self.outputs.index(name) if name in self.outputs else 0


def _baselines(ends: Floats, known: dict[Cell, Observed], totals: set[int]) -> Floats:
    quantiles = np.full((*ends.shape, len(LEVELS)), np.nan)
    for cell, data in known.items():
        if (is_due := np.isfinite(ends[cell])).any() and data.has_level:
            is_total = cell[2] in totals and is_running_total(data.values)
            own = baseline_quantiles(data.ends, data.values, ends[cell][is_due], is_total).T
            quantiles[cell][is_due] = own.clip(max=1 if data.is_share else np.inf)
    return quantiles


def is_backtest(ledgers: Sequence[Ledger]) -> bool:
    """Tell whether some problems are several forecasts of a backtest. One of them alone is a fit like any other."""
    return len(ledgers) > 1 and all(one.manifest.origin for one in ledgers)

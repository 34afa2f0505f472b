"""Simulations that have ended while others of their batch have not. They join the arrays once the batch is whole."""

import base64
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ...base.streams import digest
from ...plan.runs import Evaluations
from .files import Files, append_durably, remove, sync_folder
from .ledger import LEDGER
from .lines import decode_line, encode_line
from .manifest import Manifest

_FLOATS = ("unit_parameters", "parameters", "trajectory", "discrepancy", "seconds")
PREFIX, SUFFIX = "loose-", ".jsonl"


def loose_key(run_id: str) -> str:
    return f"{LEDGER}/{PREFIX}{run_id}{SUFFIX}"


def _stamp(manifest: Manifest) -> str:
    """A line counts only for the very model and target that made it."""
    model = [manifest.model, manifest.model_files, manifest.box, manifest.fixed]
    details = {key: value for key, value in manifest.target_details.items() if key not in ("held_out", "origins")}
    return digest([model, manifest.outputs, manifest.target_values, details])


class Loose:
    def __init__(self, files: Files, manifest: Manifest) -> None:
        self.files, self.stamp, self.outputs = files, _stamp(manifest), len(manifest.outputs)
        self.runs = {name[len(PREFIX) : -len(SUFFIX)] for name in files.names(LEDGER) if name.startswith(PREFIX)}

    def read(self, run_id: str, start: int = 0) -> dict[int, Evaluations]:
        """By their place in the run, from `start` on."""
        found = {}
        for line in (self.files.read(loose_key(run_id)) or b"").split(b"\n") if run_id in self.runs else ():
            if (entry := decode_line(line)) and entry["stamp"] == self.stamp and entry["place"] >= start:
                point, parameters, curve, discrepancy, seconds = (
                    np.frombuffer(base64.b64decode(entry[name]), "<f8") for name in _FLOATS
                )
                found[entry["place"]] = Evaluations(
                    iteration=np.array([entry["iteration"]]),
                    unit_parameters=point[None],
                    parameters=parameters[None],
                    seed=np.array([entry["seed"]]),
                    trajectory=curve.reshape(1, -1, self.outputs),
                    discrepancy=discrepancy,
                    seconds=seconds,
                    error=np.array([entry["error"]], dtype=object),
                )
        return found

    def add(self, run_id: str, simulations: Mapping[int, Evaluations]) -> None:
        lines = [b"\n"]  # In case a crash cut the last line short.
        for place, one in simulations.items():
            entry = {name: base64.b64encode(getattr(one, name).astype("<f8").tobytes()).decode() for name in _FLOATS}
            labels = {"place": place, "iteration": int(one.iteration[0]), "seed": int(one.seed[0])}
            lines.append(encode_line({"stamp": self.stamp, **labels, "error": one.error[0], **entry}))
        path: Path = self.files.folder / loose_key(run_id)
        append_durably(path, b"".join(lines))
        if run_id not in self.runs:
            self.runs.add(run_id)
            sync_folder(path.parent)

    def drop(self, run_ids: Iterable[str]) -> None:
        gone = self.runs.intersection(list(run_ids))
        remove(self.files.folder / loose_key(run_id) for run_id in gone)
        self.runs -= gone

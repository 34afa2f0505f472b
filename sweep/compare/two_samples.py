"""Comparing a posterior's draws with a reference's, by the classifier two-sample test of the benchmark sbibm."""

import bz2
import contextlib
import gzip
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..contracts import Floats, Range
from ..data.tables.table import Table, TableError
from ..data.tables.workbook import load_table
from ..plan.planner import Plan
from ..simulators.sources import file_hash
from ..sweepfile.decoding import MAX_BYTES

FEWEST_DRAWS, MOST_DRAWS = 100, 10_000
UNITS_PER_PARAMETER, FOLDS = 10, 5
BANDWIDTHS = np.geomspace(0.02, 0.8, 12)  # As shares of the draws' own spread.
_UNPACKERS: dict[str, Callable[[Path], Any]] = {".gz": gzip.open, ".bz2": bz2.open}


def read_reference(plan: Plan) -> Floats:
    """Read the draws (n, dimensions) that `reference` in [target] names, as parameters are stored."""
    file, name = plan.file, plan.file.content.target.reference
    if name is None:
        raise file.error(
            "target.reference", "is required for c2st: a file of true draws, with a column for each parameter"
        )
    with file.at("target.reference"):
        path = file.folder / Path(name.replace("\\", "/")).expanduser()
        try:
            return _draws_in(_table_in(path, file_hash(path), tuple(plan.box)), plan.box)
        except (OSError, EOFError) as error:
            raise ValueError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}") from None
        except TableError as error:
            raise ValueError(f"{name}: {error}") from None


@lru_cache(maxsize=4)
def _table_in(path: Path, stamp: str, names: tuple[str, ...]) -> Table:
    if path.suffix not in _UNPACKERS:
        return load_table(path, names)
    with _UNPACKERS[path.suffix](path) as packed, tempfile.TemporaryDirectory() as scratch:
        Path(scratch, path.stem).write_bytes(packed.read(MAX_BYTES + 1))
        return load_table(Path(scratch, path.stem), names)


def _draws_in(table: Table, box: Mapping[str, Range]) -> Floats:
    columns = []
    for name, side in box.items():
        bare = [re.sub(r"[$\\{}]", "", one) for one in table.names]  # A name may be written for LaTeX.
        column = bare.index(name) if name in bare else table.find(name)
        values = table.numbers(column) if side.choices is None else _places_of(table, column, side)
        for place in np.flatnonzero(~np.isfinite(values))[:1]:
            raise TableError(f"{table.place(table.rows[place][0], column)}: has no value of {name}")
        if not ((side.low <= values) & (values <= side.high)).any():
            raise TableError(f"every draw of {name} lies outside its range, {side.low:g} to {side.high:g}")
        columns.append(values)
    if len(table.rows) < FEWEST_DRAWS:
        raise TableError(f"it has {len(table.rows)} draws, and a classifier needs at least {FEWEST_DRAWS}")
    # Evenly spaced, since the rows may be several chains, or sorted.
    return np.column_stack(columns)[np.unique(np.linspace(0, len(table.rows) - 1, MOST_DRAWS).round().astype(int))]


def _places_of(table: Table, column: int, side: Range) -> Floats:
    def key(value: object) -> object:
        with contextlib.suppress(ValueError):
            return float(str(value))
        return str(value).casefold()

    places = {key(choice): place for place, choice in enumerate(side.choices or ())}
    return np.array([places.get(key(cell), np.nan) for cell in table.cells(column)], dtype=float)


def without_repeats(points: Floats, rng: np.random.Generator) -> Floats:
    """Smooth draws (n, dimensions) of the unit cube if they are copies of far fewer, as those of a population are.

    A classifier would otherwise learn the copies by heart. The normal kernel has the draws' own shape, and the width
    at which the others predict each distinct draw best. Shrinking towards the mean keeps the draws' spread.
    """
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    if not points.shape[1] + 1 < len(distinct) < len(points) / 2:
        return points
    centre, spread = points.mean(axis=0), np.atleast_2d(np.cov(points.T)) + 1e-18 * np.eye(points.shape[1])
    root = np.linalg.cholesky(spread)
    white = np.linalg.solve(root, (distinct - centre).T).T
    tried = rng.permutation(len(white))[:500]
    squares = (white[tried] ** 2).sum(axis=1)[:, None] + (white**2).sum(axis=1) - 2 * white[tried] @ white.T
    squares[np.arange(len(tried)), tried] = np.inf

    def likelihood(width: float) -> float:
        logs = np.logaddexp.reduce(np.log(counts) - squares / (2 * width**2), axis=1)
        return float(counts[tried] @ (logs - points.shape[1] * np.log(width)))

    width = max(BANDWIDTHS, key=likelihood)
    moved = centre + np.sqrt(1 - width**2) * (points - centre) + width * rng.standard_normal(points.shape) @ root.T
    return np.asarray((1 - np.abs(1 - np.abs(moved))).clip(0, 1))


def classifier_accuracy(reference: Floats, draws: Floats) -> float:
    """Give the cross-validated accuracy of a perceptron that tells two equal samples (n, dimensions) apart."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    spread, width = reference.std(axis=0, ddof=1), UNITS_PER_PARAMETER * reference.shape[1]
    both = (np.vstack([reference, draws]) - reference.mean(axis=0)) / np.where(spread > 0, spread, 1)
    classifier = MLPClassifier((width, width), max_iter=10_000, random_state=1)
    labels, folds = np.repeat([0, 1], len(draws)), KFold(FOLDS, shuffle=True, random_state=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return float(cross_val_score(classifier, both.clip(-1e6, 1e6).astype(np.float32), labels, cv=folds).mean())

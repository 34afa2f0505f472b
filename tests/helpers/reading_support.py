"""Reading a target and lining it up with a model's shape, without running any model."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import read_sweep_file

from sweep import InputError
from sweep.data.alignment.align import Shape, align
from sweep.data.observed.observations import read_observed


def steps(length, *outputs, times=None):
    return Shape(outputs or ("output",), np.arange(length, dtype=float) if times is None else np.asarray(times, float))


def dated(first, length, frequency="D"):
    dates = pd.date_range(first, periods=length, freq=frequency).values.astype("datetime64[s]").astype(float) / 86400
    return Shape(("output",), np.arange(length, dtype=float), dates)


def sweep_file(folder, content, keys=""):
    """`content` is the text of a data file, or the path of one."""
    if isinstance(content, str):
        (folder / "seen.csv").write_text(content)
    name = "seen.csv" if isinstance(content, str) else content
    (folder / "s.toml").write_text(f'[model]\nname = "sir"\n[target]\nfile = "{name}"\n{keys}')
    return read_sweep_file(folder / "s.toml")


def lined_up(folder, content, keys, shape):
    """The target, and the notes as one text."""
    file = sweep_file(folder, content, keys)
    target, notes = align(file, read_observed(file), shape)
    return target, " ".join(notes)


def periods(target, output=0):
    """Each observation as (first step, last step, value)."""
    lasts = np.flatnonzero(target.observed[:, output])
    return [(int(last - target.span[last, output] + 1), int(last), target.values[last, output]) for last in lasts]


def in_a_row(first, span, values):
    return [(first + i * span, first + (i + 1) * span - 1, value) for i, value in enumerate(values)]


def awkward(name):
    return next((Path(__file__).parents[1] / "data" / "awkward_files").glob(f"{name}.*"))


def advised(message, key):
    """The first setting of a key in a message, as a user would paste it."""
    return re.search(rf"""\b{key} = (\{{.*?\}}|\[.*?\]|".*?"|[\d-]+(\.\d+)?)""", str(message))[0]


def refusal(folder, content, keys, shape):
    with pytest.raises(InputError) as error:
        lined_up(folder, content, keys, shape)
    return str(error.value)

"""Sweeps of the model in tests/data/answers, whose posterior is a truncated gamma distribution."""

import shutil

import numpy as np
import pandas as pd
import tomli_w
from scipy import stats
from support import DATA

COUNTS = np.random.default_rng(3).poisson(5, 12)
LOW, HIGH = 1, 12
EXACT = stats.gamma(COUNTS.sum() + 1, scale=1 / len(COUNTS))  # The box holds all but 1e-9 of it.


def counting_sweep(folder, method="aPost", budget=200, name="fit", **tables):
    """Write a sweep file. Its tables are those given, on top of ones that fit the counts."""
    shutil.copy(DATA / "answers/counting.py", folder / "counts.py")
    pd.DataFrame({"time": range(len(COUNTS)), "cases": COUNTS}).to_csv(folder / "data.csv", index=False)
    usual = {
        "model": {"function": "counts.py:simulate"},
        "parameters": {"rate": [LOW, HIGH]},
        "target": {"file": "data.csv"},
        "grid": {"method": method, "budget": budget},
        "forecast": {"length": "days"},
    }
    content = tables | {key: table | tables.get(key, {}) for key, table in usual.items()}
    content["target"] = {key: value for key, value in content["target"].items() if value is not None}
    (folder / f"{name}.toml").write_text(tomli_w.dumps(content))
    return folder / f"{name}.toml"

"""The problems on which all methods are compared, as sweep content without a grid."""

import tomllib
from pathlib import Path
from typing import Any

from common import ROOT

READY = ROOT / "sweeps"
RATES = {"beta": 0.36, "to_asymptomatic": 0.1, "to_presymptomatic": 0.2}
TEN = {
    "exposed": (30, [5, 100]),
    "infectious_days": (6, [3, 10]),
    "severe_share": (0.07, [0.03, 0.15]),
    "ward_days": (6, [3, 12]),
    "critical_share": (0.3, [0.1, 0.6]),
    "contact": (0.7, [0.3, 1]),
    "response_day": (60, [30, 90]),
}
# Set before any method was compared: the discrepancy that a quarter of fresh seeds meet at the true parameters, as
# 15 is on `main`. Chicago has no truth, and takes a mean relative error of 10%.
THRESHOLDS = {
    "main": 15,
    "main-aligned": 15,
    "fast": 27,
    "faint": 2.8,
    "seir": 71,
    "agents": 20,
    "two-modes": 40,
    "seir-10": 20,
    "chicago": 14.4,
}


def _ready(name: str) -> dict[str, Any]:
    content = tomllib.loads((READY / f"{name}.toml").read_text())
    return {key: content[key] for key in ("model", "parameters", "target") if key in content}


def _sir(column: str, **options: str) -> dict[str, Any]:
    return {
        "model": {"name": "sir", **options},
        "target": {"file": str(READY / "data/sir-targets.csv"), "column": column},
    }


def problems(chicago: Path | None) -> dict[str, dict[str, Any]]:
    """`chicago` is the folder that holds the city's two files."""
    found = {
        "main": _sir("main"),
        "main-aligned": _sir("main", draws="aligned"),
        "fast": _sir("fast"),
        "faint": _sir("faint"),
        "seir": _ready("seir"),
        "agents": _ready("agents"),
        "two-modes": _ready("two-modes") | {"model": {"function": f"{READY / 'two_towns.py'}:simulate"}},
        "seir-10": {
            "model": {"name": "seir"},
            "parameters": {name: side for name, (_, side) in TEN.items()},
            "target": {
                "parameters": RATES | {name: value for name, (value, _) in TEN.items()},
                "seed": 50,
                "columns": ["hospital", "deaths"],
            },
        },
    }
    if chicago:
        found["chicago"] = _ready("chicago")
        for source in found["chicago"]["target"]["outputs"].values():
            source["file"] = str(chicago.resolve() / Path(source["file"]).name)
    return found

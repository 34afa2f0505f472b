"""Small backtests of the model in tests/data/answers/season.py."""

import datetime
import runpy
import shutil

import pandas as pd
import tomli_w
from support import DATA

WEEKS = pd.date_range("2025-10-04", periods=16, freq="7D").strftime("%Y-%m-%d").tolist()
POPULATIONS = {"01": 1000, "06": 20_000, "11": 3000}
_simulate = runpy.run_path(str(DATA / "answers/season.py"))["simulate"]
FINAL = {place: _simulate(30, 0.15, int(place), population) for place, population in POPULATIONS.items()}


def releases(lasts=(4, 5, 6, 7, 10), places=("01", "06")):
    """Give whole releases that end at some weeks. The last count of each is a tenth short, except in the final one."""
    rows = [
        (WEEKS[last], WEEKS[week], place, FINAL[place][week] * (9 if week == last < 10 else 10) // 10)
        for last in lasts
        for place in places
        for week in range(last + 1)
    ]
    return pd.DataFrame(rows, columns=["as_of", "date", "location", "cases"])


def season_sweep(folder, data=None, populations=POPULATIONS, **tables):
    """Write a backtest's files. A table or a key that is given as None is left out."""
    folder.mkdir(exist_ok=True)
    shutil.copy(DATA / "answers/season.py", folder)
    (releases() if data is None else data).to_csv(folder / "data.csv", index=False)
    pd.Series(populations, name="population").to_csv(folder / "places.csv", index_label="location")
    usual = {
        "model": {"function": "season.py:simulate"},
        "parameters": {"level": [10, 60], "growth": [0, 0.3]},
        "target": {"file": "data.csv", "column": "cases", "release": "as_of", "step": "week"},
        "grid": {"method": "aPost", "budget": 100},
        "calibrate": {"noise": "poisson"},
        "backtest": {"days": 14, "ensemble": True},
    }
    content = {"problem": [{"each": "location", "table": "places.csv"}]} | tables
    for name, table in usual.items():
        given = tables.get(name, {})
        content[name] = given if given is None else {k: x for k, x in (table | given).items() if x is not None}
    (folder / "season.toml").write_text(tomli_w.dumps({k: x for k, x in content.items() if x is not None}))
    return folder / "season.toml"


def day(week):
    return datetime.date.fromisoformat(WEEKS[week])

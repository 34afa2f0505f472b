"""The tables of docs/study.md, from the stores that `make study` fills.

Usage: python benchmarks/claims.py [FOLDER]    The folder holds the stores; by default sweeps/.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import METHODS, ROOT, markdown, rewrite_table

import sweep
from sweep.reporting.comparison import Comparison
from sweep.reporting.evidence import gather, pick
from sweep.reporting.inference import estimate, over_settings
from sweep.store.ledger import read_ledger

PAGE = ROOT / "docs/study.md"
RIVALS = METHODS[1:]
ALIKE = 0.02  # Methods this close in proportion count as not told apart.

Contrasts = dict[str, np.ndarray]  # Each is a value for every repeat, which the claim says is positive.


class Study:
    def __init__(self, store: Path) -> None:
        ledger = read_ledger(store)
        if any(ledger.state(run) != "done" for run in ledger.planned):
            sys.exit(f"{store} is not finished")
        self.evidence = gather(ledger)
        self.entrants = {entrant.name: entrant for entrant in self.evidence.entrants}
        self.levels = list(enumerate(self.evidence.thresholds))
        self.cells = [
            (b, t, f"budget {budget}, < {level:g}")
            for b, budget in enumerate(self.evidence.budgets)
            for t, level in self.levels
        ]

    def means(self, metric: str = "proportion") -> dict[str, np.ndarray]:
        """Over all settings, as in the paper's box plots: (repeat, budget, threshold)."""
        return {name: over_settings(one.take(self.evidence.scores[metric])) for name, one in self.entrants.items()}

    def held_out(self) -> dict[str, np.ndarray]:
        comparison, scores = Comparison(self.evidence), self.evidence.scores["proportion"]
        found = {name: np.empty((comparison.repeats, *scores.shape[1:])) for name in self.entrants}
        for (name, entrant), (b, t, _) in itertools.product(self.entrants.items(), self.cells):
            found[name][:, b, t] = pick(scores[:, b, t], comparison.held_out(entrant, scores[:, b, t]))
        return {name: values[comparison.choosing :] for name, values in found.items()}

    def leads(self, scores: dict[str, np.ndarray]) -> Contrasts:
        return {
            f"aCRN less {rival}, {label}": (scores["aCRN"] - scores[rival])[:, b, t]
            for rival in RIVALS
            for b, t, label in self.cells
        }

    def growth(self) -> Contrasts:
        scores = self.means()
        return {
            f"lead over {rival} at 700 less that at 300, < {level:g}": lead[:, -1, t] - lead[:, 0, t]
            for rival in RIVALS
            for lead in [scores["aCRN"] - scores[rival]]
            for t, level in self.levels
        }

    def crossing(self) -> Contrasts:
        scores = self.means()
        return {
            f"{first} less {second}, {label}": (scores[first] - scores[second])[:, b, t]
            for rival in ("aHet", "fHet")
            for b, t, label in self.cells
            for first, second in [("fgCRN", rival) if b == 0 else (rival, "fgCRN")]
        }

    def strictness(self) -> Contrasts:
        scores = self.held_out()
        # As a share, because all proportions shrink with the threshold.
        typical = np.mean(list(scores.values()), axis=0)
        return {
            f"relative lead over {rival} at < 15 less that at < 30": lead[:, -1, 0] - lead[:, -1, -1]
            for rival in RIVALS
            for lead in [(scores["aCRN"] - scores[rival]) / typical]
        }

    def designs(self) -> Contrasts:
        contrasts = {}
        for name, entrant in self.entrants.items():
            scores = entrant.take(self.evidence.scores["proportion"].mean(axis=(1, 2)))
            sizes = np.array([one["initial_points"] * one["replicates"] for one in entrant.settings])
            contrasts[f"{name}, 50 less 200 initial simulations"] = scores[:, sizes == 50].mean(1) - scores[
                :, sizes == 200
            ].mean(1)
        return contrasts

    def pairs(self) -> Contrasts:
        scores = {name: values[:, -1].mean(axis=1) for name, values in self.means().items()}
        ranked = sorted(scores, key=lambda name: -scores[name].mean())
        return {f"{a} less {b}, budget 700": scores[a] - scores[b] for a, b in itertools.combinations(ranked, 2)}


def shown(row: pd.Series) -> str:
    return f"{row['mean']:+.3f} ({row.low:+.3f} to {row.high:+.3f})".replace("-", "\u2212")


def judge(claim: str, contrasts: Contrasts, alike: bool = False) -> list[str]:
    found = estimate(np.column_stack(list(contrasts.values()))).set_axis(list(contrasts))
    if alike:
        supporting, opposing = (found.low > -ALIKE) & (found.high < ALIKE), (found.low > 0) | (found.high < 0)
        worst = found["mean"].abs().idxmax()
    else:
        supporting, opposing = found.low > 0, found.high < 0
        worst = (found[opposing] if opposing.any() else found[~supporting] if not supporting.all() else found)[
            "mean"
        ].idxmin()
    verdict = "does not hold" if opposing.any() else "holds" if supporting.all() else "cannot tell"
    counts = f"{supporting.sum()} / {(~supporting & ~opposing).sum()} / {opposing.sum()}"
    return [claim, f"**{verdict}**", counts, worst, shown(found.loc[worst])]


def claims(main: Study, fast: Study, faint: Study) -> list[list[str]]:
    return [
        ["Claim", "Verdict", "For / open / against", "Least favourable comparison", "Ours (95% interval)"],
        judge("1. aCRN has the highest proportion, at every threshold and budget", main.leads(main.means())),
        judge("2. aCRN has the highest rAUC, at every threshold and budget", main.leads(main.means("rauc"))),
        judge("3. aCRN's lead grows with the budget", main.growth()),
        judge("4. fgCRN beats both het methods at 300, and loses to them at 500 and 700", main.crossing()),
        judge("5a. With each method at its best settings, aCRN still leads", main.leads(main.held_out())),
        judge("5b. It leads most at strict thresholds", main.strictness()),
        judge("6. Smaller initial designs do better, for every method", main.designs()),
        judge("7a. aCRN also leads on `fast`", fast.leads(fast.means())),
        judge("7b. On `faint` the methods cannot be told apart", faint.pairs(), alike=True),
    ]


def levels(studies: dict[str, Study]) -> list[list[str]]:
    rows = [["Target", "Threshold", *METHODS]]
    for target, study in studies.items():
        means = study.means()
        for t, level in (study.levels[0], study.levels[-1]):
            cells = []
            for name in METHODS:
                runs = study.evidence.scores["proportion"][study.entrants[name].places, -1, t]
                cells.append(f"{means[name][:, -1, t].mean():.3f} ({np.median(runs):.3f})")
            rows.append([f"`{target}`", f"< {level:g}", *cells])
    return rows


def variants(study: Study) -> list[list[str]]:
    scores, rows, changes = study.evidence.scores, [], []
    for name in METHODS:
        entrant = study.entrants[name]
        strict, loose = (entrant.take(scores["proportion"][:, -1, t]) for t in (0, -1))
        distinct = entrant.take(scores["distinct"][:, -1, 0])
        for column, setting in enumerate(entrant.settings):
            differences = [f'{key} = "{value}"' for key, value in setting.items() if value != entrant.settings[0][key]]
            numbers = [f"{values[:, column].mean():.3f}" for values in (loose, strict, distinct)]
            stalled = (loose[:, column] < 0.5 * np.quantile(loose[:, column], 0.75)).sum()
            rows.append([name, ", ".join(f"`{one}`" for one in differences) or "as published", str(stalled), *numbers])
            changes.append(distinct[:, column] - distinct[:, 0] if column else np.full(len(distinct), np.nan))
    found = estimate(np.column_stack(changes))
    header = ["Method", "Change", "Stalled", "< 30", "< 15", "Distinct, < 15", "Gain in distinct (95% interval)"]
    return [
        header,
        *([*row, shown(one) if one.repeats else ""] for row, (_, one) in zip(rows, found.iterrows(), strict=True)),
    ]


def closest_fifty(folder: Path) -> list[list[str]]:
    rows, gains = [], []
    for name, target in (("too", "admissions"), ("too-both", "admissions and deaths")):
        runs = sweep.open(folder / f"{name}.zarr").sortby("repeat")
        best = np.sort(runs.discrepancy.values, axis=1)[:, :50].mean(axis=1)
        of = {method: best[runs.method.values == method] for method in ("TOO", "localTOO", "fHet", "aHet")}
        for method, rival in itertools.product(("TOO", "localTOO"), ("fHet", "aHet")):
            rows.append([target, f"{method}: {of[method].mean():.0f}", f"{rival}: {of[rival].mean():.0f}"])
            gains.append(np.log(of[rival] / of[method]))
    for row, (_, one) in zip(rows, estimate(np.column_stack(gains)).iterrows(), strict=True):
        verdict = "holds" if one.low > 0 else "does not hold" if one.high < 0 else "cannot tell"
        row += ["{:.2f} ({:.2f} to {:.2f})".format(*np.exp([one["mean"], one.low, one.high])), f"**{verdict}**"]
    return [["Target", "Ours", "hetGP's", "Times closer (95% interval)", "Verdict"], *rows]


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else ROOT / "sweeps"
    names = {"main": "paper", "fast": "paper-fast", "faint": "paper-faint"}
    studies = {target: Study(folder / f"{name}.zarr") for target, name in names.items()}
    tables = {
        "claims": claims(*studies.values()),
        "levels": levels(studies),
        "too": closest_fifty(folder),
        "variants": variants(Study(folder / "variants.zarr")),
    }
    for name, rows in tables.items():
        print(markdown(rows), end="\n\n")
        rewrite_table(PAGE, name, rows)

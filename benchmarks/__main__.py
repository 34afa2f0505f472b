"""Measure again, and rewrite the manual's tables and figures."""

import argparse
import sys
from pathlib import Path

from .common import ROOT, Bench, Lacking, all_measures, markdown, rewrite_table


def main() -> None:
    measures = all_measures()
    listing = "\n".join(f"  {one.name:20}{one.page or '(printed only)'}" for one in measures)
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="tables or pages, as listed below; by default all, which takes hours")
    parser.add_argument("--work", type=Path, default=ROOT / "benchmarks/work", help="for stores; stopped runs go on")
    parser.add_argument("--data", type=Path, help="the folder with the public data that some tables need")
    parser.add_argument("--release", metavar="PYTHON", help="an interpreter that has another version, to time beside")
    given = parser.parse_args()
    if unknown := set(given.names) - {name for one in measures for name in (one.name, one.page)}:
        parser.error(f"there is no table or page named {', '.join(sorted(unknown))}")

    given.work.mkdir(parents=True, exist_ok=True)
    bench, skipped = Bench(given.work.resolve(), given.data and given.data.resolve(), given.release), []
    for one in measures:
        if given.names and not {one.name, one.page} & set(given.names):
            continue
        try:
            rows = one.make(bench)
        except Lacking as lack:
            skipped.append(f"{one.name} was not measured: it needs {lack}.")
            continue
        if rows:
            print(f"\n{one.name}\n\n{markdown(rows)}\n", flush=True)
        if rows and one.page:
            rewrite_table(ROOT / "docs" / one.page, one.name, rows)
    sys.exit("\n".join(skipped) or 0)


if __name__ == "__main__":
    main()

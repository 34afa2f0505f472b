"""aPost on the plague at Eyam, beside the exact posterior, in several repeats of 1,000 simulations.

python benchmarks/posterior/eyam.py [--repeats 10]
"""

import argparse

import numpy as np
from tasks import EYAM, EYAM_DATA, EYAM_EXACT, fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=10)
    found = []
    for repeat in range(parser.parse_args().repeats):
        draws = EYAM.values(fit(EYAM, EYAM_DATA, 1000, repeat)[0].draws(4000))
        found.append(np.quantile(draws, [0.025, 0.5, 0.975], axis=0))
    low, middle, high = np.array(found).transpose(1, 0, 2)
    holds = ((low < EYAM_EXACT[1]) & (EYAM_EXACT[1] < high)).sum(axis=0)
    widths = (high - low) / (EYAM_EXACT[2] - EYAM_EXACT[0])
    print("| Rate | Exact | aPost, mean of the repeats | Repeats that hold the exact median | Width over the exact |")
    print("|---|---|---|---|---|")
    for i, name in enumerate(EYAM.names):
        exact = "{1:.3g} ({0:.3g} to {2:.3g})".format(*EYAM_EXACT[:, i])
        ours = f"{middle[:, i].mean():.3g} ({low[:, i].mean():.3g} to {high[:, i].mean():.3g})"
        ratios = f"{widths[:, i].mean():.2f}, from {widths[:, i].min():.2f} to {widths[:, i].max():.2f}"
        print(f"| {name} | {exact} | {ours} | {holds[i]} of {len(found)} | {ratios} |")


if __name__ == "__main__":
    main()

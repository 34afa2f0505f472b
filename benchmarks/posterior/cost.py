"""The CPU time and the peak memory of aPost's search and posterior, on the study's SIR, in one thread.

python benchmarks/posterior/cost.py
"""

import resource
import sys
import time

from intervals import MODELS, truth
from tasks import fit

if __name__ == "__main__":
    task = MODELS["sir"]
    target = truth(task, 1)[1]
    print("| Simulations | CPU seconds | Peak memory |\n|---|---|---|")
    for budget in (1000, 10_000):
        began = time.process_time()
        fit(task, target, budget, 1)[0].draws(4000)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(f"| {budget:,} | {time.process_time() - began:.1f} | {peak / 1e6:.0f} MB |", flush=True)

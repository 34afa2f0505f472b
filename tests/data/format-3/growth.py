def simulate(rate, seed):
    return {"cases": [(2 + seed % 3 / 4) * (1 + rate) ** day for day in range(28)]}


def last(run):
    return run.discrepancy[-1]

def simulate(rate, seed):
    if rate > 0.8:
        raise ValueError("too fast")
    return {"cases": [rate * day + seed % 3 for day in range(14)], "beds": [rate] * 14}

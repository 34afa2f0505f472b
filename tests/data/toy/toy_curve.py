def curve(height, rate, seed):
    return [height / (1 + rate * step) + (seed * (step + 3)) % 7 / 10 for step in range(6)]

import sweep


class Walker(sweep.Method):
    """Its `ask` keeps state, and it runs dry after `steps` batches."""

    class Options(sweep.Options):
        steps: int = 1000

    def __init__(self, options, problem):
        super().__init__(options, problem)
        self.asked, self.best = 0, 0.5

    def ask(self, rng):
        self.asked += 1
        if self.asked > self.options.steps:
            return None
        points = (self.best + rng.normal(size=(4, self.problem.dimensions)) / self.asked) % 1
        return sweep.Batch(points, [self.asked + 1] * 4)

    def tell(self, results):
        self.best = results.points[results.discrepancies.argmin()]

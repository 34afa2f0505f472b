"""Figures that compare methods over several problems."""

from collections.abc import Iterator

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...compare.across_problems import AcrossProblems
from ...compare.scored_runs import GOALS
from .canvas import GREY, Drawing, Palette, panels, plain, plain_log_ticks, wrapped

MAX_PROBLEMS_DRAWN = 20


class AcrossFigures:
    def __init__(self, across: AcrossProblems, palette: Palette) -> None:
        self.across, self.palette, self.methods = across, palette, across.ranked

    def drawings(self) -> Iterator[Drawing]:
        if self.across.counted:
            caption = "Overall scores, and the leader's lead over each other method, with 95% intervals."
            yield Drawing("overall", caption, self.overall)
        if len(self.across.goals_reached):
            counts = ", ".join(map(str, GOALS[:-1]))
            yield Drawing(
                "goals-reached",
                f"A goal is {counts} or {GOALS[-1]} matches below one threshold of one problem, near copies included. "
                "A higher line reaches more of them sooner. A problem adds nothing beyond its own budget.",
                self.goals_reached,
            )
        some = f"the first {MAX_PROBLEMS_DRAWN} problems" if len(self.across.comparisons) > MAX_PROBLEMS_DRAWN else ""
        yield Drawing("by-problem", f"Scores on {some or 'each problem'}, with 95% intervals.", self.by_problem)

    def overall(self) -> Figure:
        count = len(self.methods)
        figure, ((left, right),) = panels(1, 2, 0.3 + 0.3 * count, sharey=True)
        for row, own in enumerate(self.across.overall.itertuples()):
            self.palette.interval(left, row, own.method, own.score, own.low, own.high)
        for row, lead in enumerate(self.across.leads.iloc[: count - 1].itertuples(), 1):
            self.palette.interval(right, row, lead.rival, lead.lead, lead.low, lead.high)
        left.set_yticks(range(count), [plain(name) for name in self.methods])
        left.set(ylim=(count - 0.4, -0.6), xlabel=f"mean {plain(self.across.metric.name)}")
        if self.across.is_relative:
            left.set(xlim=(-0.02, 1.02), xlabel="mean share of the best method's score")
        right.axvline(0, color=GREY, linewidth=1)
        right.set_xlabel(f"lead of {plain(self.methods[0])}")
        return figure

    def goals_reached(self) -> Figure:
        figure, ((axes,),) = panels(1, 1, 3.4)
        figure.set_figwidth(8.5)
        curves = self.across.goals_reached.groupby("method", sort=False)
        for method, own in curves:
            axes.step(own.simulations, own.share, where="post", **self.palette.line(method))
        axes.set(xscale="log", xlabel="simulations", ylabel="share of goals reached", ylim=(0, 1))
        plain_log_ticks(axes.xaxis)
        self.palette.legend(figure, [method for method, _ in curves])
        return figure

    def by_problem(self) -> Figure:
        problems = list(self.across.by_problem.groupby("problem", sort=False))[:MAX_PROBLEMS_DRAWN]
        figure, axes = wrapped(len(problems), 4, 0.6 + 0.17 * len(self.methods), sharey=True)
        for one, (problem, rows) in zip(axes, problems, strict=True):
            for own in rows.itertuples():
                self.palette.interval(one, self.methods.index(own.method), own.method, own.score, own.low, own.high)
            one.set_title(plain(problem, 26))
            if self.across.is_relative:
                one.set_xlim(left=-0.04 * one.get_xlim()[1])
            one.xaxis.set_major_locator(MaxNLocator(4))
        axes[0].set_yticks(range(len(self.methods)), [plain(name, 16) for name in self.methods])
        axes[0].set_ylim(len(self.methods) - 0.4, -0.6)
        figure.supxlabel("score")
        return figure

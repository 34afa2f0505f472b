"""What all figures share: colours, panels, legends, and users' names as plain text."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...base.terminal import printable
from ...store.format.ledger import Ledger

# Okabe and Ito's colours without their yellow, which is faint on white, then some of Paul Tol's.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#333333", "#882255", "#999933", "#332288")
MARKERS = "osD^vP*Xhp<"
LINES = ("-", "--", ":", "-.")
GREY = "#777777"
WIDTH = 10.0
FORMATS = ("pdf", "png", "svg")
MAX_PANELS = 4  # Across, for thresholds.

_STYLE = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#e8e8e8",
    "xtick.color": "#444444",
    "ytick.color": "#444444",
    "figure.labelsize": 10,
    "legend.frameon": False,
    "svg.fonttype": "none",  # The browser has glyphs for any script.
    "svg.hashsalt": "trajsweep",
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Drawing:
    name: str
    caption: str
    draw: Callable[[], Figure]
    is_on_page: bool = True


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextlib.contextmanager
def laid_out(figure: Figure) -> Iterator[None]:
    """Place the panels now and hold them there. Matplotlib would draw the whole figure an extra time to place them."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    try:
        yield
    finally:
        figure.set_layout_engine(engine)


def plain(text: object, limit: int = 28) -> str:
    """Short enough for a panel, and never taken for mathematics."""
    words = printable(" ".join(str(text).split()))
    words = words if len(words) <= limit else f"{words[: limit // 2 - 1]}\u2026{words[-(limit // 2) :]}"
    return words.replace("$", r"\$")


class Palette:
    """By a method's first row in the store, so that its colour outlasts changes to the sweep."""

    def __init__(self, *ledgers: Ledger) -> None:
        manifests = [one.manifest for one in ledgers]
        names = (
            x.display.method(run.setting.method) for x in manifests for run in x.runs if run.id not in x.inheritances
        )
        self._numbers = {name: i for i, name in enumerate(dict.fromkeys(names))}

    def colour(self, method: str) -> str:
        return COLOURS[self._numbers[method] % len(COLOURS)]

    def line(self, method: str) -> dict[str, Any]:
        return {"color": self.colour(method), "linestyle": LINES[self._numbers[method] // len(COLOURS) % len(LINES)]}

    def dot(self, method: str, size: float = 4.5) -> dict[str, Any]:
        return {
            "color": self.colour(method),
            "marker": MARKERS[self._numbers[method] % len(MARKERS)],
            "markersize": size,
        }

    def interval(self, axes: Axes, y: float, method: str, centre: float, low: float, high: float) -> None:
        """Draw a method's estimate and its interval as a dot on a level bar."""
        axes.plot([low, high], [y, y], color=self.colour(method), linewidth=2)
        axes.plot([centre], [y], **self.dot(method, size=6))

    def legend(self, figure: Figure, methods: Sequence[str], markers: bool = False) -> None:
        styles = [self.line(name) | (self.dot(name) if markers else {"linewidth": 2.5}) for name in methods]
        legend(figure, [Line2D([], [], **style) for style in styles], [plain(name) for name in methods])


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    columns = max(1, min(len(labels), 110 // (max(map(len, labels)) + 7)))
    # A label that starts with an underscore would be dropped.
    figure.legend(
        handles, [f" {label}" for label in labels], loc="outside upper center", ncols=columns, handletextpad=0.3
    )


def panels(rows: int, columns: int, height: float = 2.5, **share: Any) -> tuple[Figure, Any]:
    """A figure, and its axes as (rows, columns)."""
    figure = Figure(figsize=(min(WIDTH, 3.4 + 3.3 * columns), 0.7 + rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **share)


def wrapped(count: int, across: int = 5, height: float = 2.5, **share: Any) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels, in as few even rows as will hold them."""
    rows = math.ceil(count / across)
    figure, axes = panels(rows, math.ceil(count / rows), height, **share)
    for place in range(count, axes.size):
        axes.flat[place].remove()
        axes.flat[place - axes.shape[1]].tick_params(labelbottom=True)
    return figure, list(axes.flat[:count])


def plain_log_ticks(axis: Axis) -> None:
    """0.01, 0.1, 1, and steps between them where the range is short."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low) if low > 0 else math.inf
    axis.set_major_locator(LogLocator(subs=(1,) if decades > 2 else (1, 3) if decades > 1.2 else (1, 2, 5), numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def below(threshold: float) -> str:
    return f"discrepancy < {threshold:g}"

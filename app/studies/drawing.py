"""The look that the figures of studies and commands share. Matplotlib is imported only to write one."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.studies.report import Report
from recordings.files import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, PINK, RED, SKY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"
BLACK, GREY = "#000000", "#b4bac2"

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.0,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.1,
    "grid.color": "#e6e8eb",
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
}


def legend_above(axes: "Axes", title: str) -> None:
    """A title, and a one-line legend between it and the data."""
    axes.set_title(title, pad=20)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=8, borderaxespad=0, borderpad=0.2)


def write_figure(report: Report, path: Path) -> None:
    with atomic_write(path) as stream:
        write_png(stream, report.draw, (12.0, 8.0), report.title)


def write_png(
    stream: Any, draw: Callable[["Figure"], None], inches: tuple[float, float], title: str = ""
) -> None:
    """With no display, and whatever the user's matplotlibrc says."""
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]):
        figure = Figure(figsize=inches, dpi=100, layout="constrained")
        if title:
            figure.suptitle(title, fontsize=11, fontweight="bold")
        draw(figure)
        FigureCanvasAgg(figure).print_png(stream)

"""The convergence plot."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

from .result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_convergence(result: Result, path: str | PathLike[str] | None = None) -> Figure:
    """The objective, the residuals and the time step by iteration, shaded by phase. Saved if `path` is given."""
    try:
        from matplotlib import pyplot, ticker
    except ImportError as error:
        raise ImportError("The convergence plot needs matplotlib, which the 'plot' extra installs.") from error
    history = result.history
    if not history:
        raise ValueError(f"There is nothing to plot: the solve ended before its first iteration. {result.message}")
    numbers = [line.number for line in history]
    figure, (top, middle, bottom) = pyplot.subplots(3, sharex=True, figsize=(7, 7), layout="constrained")
    top.plot(numbers, [line.f for line in history], "o-", color="black", markersize=3)
    top.set(ylabel="objective", title=f"{result.status.value.capitalize()} after {result.iterations} iterations")
    for name in ("stationarity", "infeasibility", "barrier"):
        values = [getattr(line, name) or float("nan") for line in history]
        if any(value > 0 for value in values):
            middle.semilogy(numbers, values, "o-", markersize=3, label=name)
    middle.set_ylabel("residual")
    bottom.semilogy(numbers, [line.time_step for line in history], "o-", color="black", markersize=3)
    rejected = [line for line in history if not line.accepted]
    if rejected:
        points = [line.number for line in rejected], [line.time_step for line in rejected]
        bottom.semilogy(*points, "x", color="crimson", markersize=8, label="after a rejected step")
    bottom.set(xlabel="iteration", ylabel="time step")
    bottom.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    for colour, phase in enumerate(dict.fromkeys(line.phase for line in history[1:])):
        spans = [(line.number - 1, 1) for line in history[1:] if line.phase == phase]
        for axes in (top, middle, bottom):
            style = {"facecolor": f"C{colour + 4}", "alpha": 0.15, "label": phase if axes is top else None}
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), antialiased=False, **style)
    for axes in (top, middle, bottom):
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
    if path is not None:
        figure.savefig(path, dpi=120)
        pyplot.close(figure)
    return figure

"""A picture of a solve: objective and violation over time."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from pyomo_dc.search.history import Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEASIBLE, _INFEASIBLE, _BEST = "tab:blue", "0.65", "tab:red"
_NEGLIGIBLE_VIOLATION = 1e-6


def plot_history(results: Any, path: str | PathLike[str] | None = None) -> "Figure":
    """Draw the objective and the violation of every step in `results.history` against time.

    With a path, the figure is saved there, in the format of its extension. Without one it is a
    pyplot figure, which a notebook or `matplotlib.pyplot.show()` displays.
    """
    figure = new_figure(for_display=path is None)
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    steps = list(results.history)
    for feasible, label, color in ((False, "infeasible", _INFEASIBLE), (True, "feasible", _FEASIBLE)):
        if chosen := [step for step in steps if step.feasible == feasible]:
            times = [step.seconds for step in chosen]
            dots: dict[str, Any] = {"color": color, "markersize": 7 if len(steps) < 200 else 3}
            above.plot(times, [step.objective for step in chosen], ".", label=f"{label} step", **dots)
            below.plot(times, [step.violation for step in chosen], ".", **dots)
    if steps:
        _draw_best(above, steps)
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
    else:
        above.text(0.5, 0.5, "no steps were taken", ha="center", transform=above.transAxes)
    above.set_ylabel("objective")
    below.set_yscale("symlog", linthresh=_NEGLIGIBLE_VIOLATION)
    below.yaxis.get_major_locator().set_params(numticks=6)
    below.set_ylim(-_NEGLIGIBLE_VIOLATION / 2, 3 * max(below.get_ylim()[1], _NEGLIGIBLE_VIOLATION))
    below.set_xlim(left=0)
    below.set(xlabel="seconds", ylabel="scaled violation")
    for axes in (above, below):
        axes.grid(alpha=0.3)
    if path is not None:
        figure.savefig(path, dpi=150)
    return figure


def new_figure(for_display: bool = False) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError('plotting needs matplotlib: pip install "pyomo-dc[plot]"') from error
    if not for_display:  # pyplot would look for a screen, and keep the figure alive
        return Figure(figsize=(8, 5.5), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(8, 5.5), layout="constrained")


def _draw_best(axes: "Axes", steps: Sequence[Step]) -> None:
    records = [step for step in steps if step.improved]
    if not records:
        return
    best = records[-1].objective
    times = [*(step.seconds for step in records), max(step.seconds for step in steps)]
    values = [*(step.objective for step in records), best]
    axes.step(times, values, where="post", color=_BEST, linewidth=2, label=f"best feasible: {best:.8g}")

    # A search has wild steps, on whose scale the good ones would be a flat line.
    by_distance = sorted((step.objective for step in steps if step.feasible), key=lambda v: abs(v - best))
    if len(by_distance) >= 50:
        low, high = sorted((best, by_distance[len(by_distance) * 9 // 10]))
        if margin := (high - low) / 10:
            axes.set_ylim(low - margin, high + margin)

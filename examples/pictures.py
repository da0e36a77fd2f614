"""Solve the examples that have a picture, and draw them. Needs matplotlib.

Its argument is the folder for the pictures: `python examples/pictures.py docs/images`.
"""

import sys
from pathlib import Path

import cable_network
import circle_packing
import clustering
import facility_location
import numpy as np
import robust_regression
import spanning_tree
import tank_control
import treatment_plant
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#c4c4c4"


def draw_depots(axes, m):
    for s, t in m.serves:
        if m.serves[s, t].value:
            axes.plot(*zip(m.site_xy[s], m.town_xy[t], strict=True), color=GREY, linewidth=1, zorder=0)
    opened = [bool(m.open[s].value) for s in m.sites]
    axes.scatter(*m.town_xy.T, s=m.demand, color=BLUE, label="town")
    axes.scatter(*m.site_xy.T, marker="s", facecolor="none", edgecolor=ORANGE, label="site")
    axes.scatter(*m.site_xy[opened].T, marker="s", color=ORANGE, label="open depot")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, columnspacing=0.5)
    axes.set_title(f"Total cost {m.cost():,.0f}")


def draw_tree(axes, m):
    for edge in m.edges:
        style = (
            {"color": BLUE, "zorder": 1} if m.used[edge].value else {"color": GREY, "lw": 0.5, "zorder": 0}
        )
        axes.plot(*m.xy[list(edge)].T, **style)
    axes.scatter(*m.xy.T, s=[12 * m.degree[v]() for v in m.nodes], color=ORANGE, zorder=2)
    axes.set_title(f"Sum of squared degrees {m.score():.0f}")


def draw_circles(axes, m):
    for i in m.circles:
        centre = m.centre[i, "x"].value, m.centre[i, "y"].value
        axes.add_patch(Circle(centre, m.radius.value, facecolor=(BLUE, 0.3), edgecolor=BLUE))
    axes.set(xlim=(0, 1), ylim=(0, 1), title=f"{len(m.circles)} circles of radius {m.radius.value:.6f}")


def draw_clusters(axes, m):
    centres = np.array([(m.x[c].value, m.y[c].value) for c in m.centres])
    nearest = np.linalg.norm(m.xy[:, None] - centres, axis=2).argmin(axis=1)
    axes.scatter(*m.xy.T, s=8, c=nearest, cmap="tab20")
    axes.scatter(*centres.T, marker="x", color="black")
    axes.set_title(f"Sum of squared distances {m.spread():,.0f}")


def draw_fits(axes, m):
    axes.scatter(m.inputs, m.outputs, s=12, color=GREY)
    axes.axline((0, m.intercept.value), slope=m.slope.value, color=BLUE, label="trimmed squares")
    slope, intercept = np.polyfit(m.inputs, m.outputs, 1)
    axes.axline((0, intercept), slope=slope, color=ORANGE, linestyle="--", label="least squares")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    axes.set_title("A line through data with outliers")


def draw_cables(axes, m):
    axes.add_collection(
        LineCollection([m.xy[list(r)] for r in m.routes if m.laid[r].value], color=BLUE, lw=0.8)
    )
    junctions = [u for u in m.houses if m.lines[u].value > 3.5]
    axes.scatter(*m.xy[junctions].T, s=14, color=ORANGE, zorder=2)
    axes.set_title(f"{len(m.houses)} houses, cost {m.cost():,.0f}")


def draw_levels(axes, m):
    hours = m.hours_a_step * np.array(m.steps)
    inflow = [sum(rate * m.pump[t, s].value for s, rate in tank_control.INFLOW.items()) for t in m.steps]
    axes.fill_between(hours, np.array(inflow) / 3, step="pre", color=GREY, linewidth=0, label="pump")
    axes.plot(hours, list(m.target.values()), color=ORANGE, linestyle="--", label="target")
    axes.plot(hours, [m.lower[t].value for t in m.steps], color=BLUE, label="level")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    axes.set(aspect="auto", ylim=(0, None), title=f"{tank_control.HOURS} hours in {len(m.steps)} steps")


def draw_loads(axes, m):
    built = [u for u in m.units if m.built[u].value]
    loads = np.array([[day.load_of[u]() for u in built] for day in m.day.values()])
    loads, bottom = loads[loads.sum(axis=1).argsort()], 0
    for u, load, colour in zip(built, loads.T, (BLUE, ORANGE, GREY, "black"), strict=False):
        axes.bar(range(len(load)), load, bottom=bottom, color=colour, label=f"unit {u}")
        bottom = bottom + load
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    axes.set(aspect="auto", title=f"Tons treated on each of {len(m.day)} days")


def main(folder=".", time_limit=3):
    drawings = {
        facility_location: draw_depots,
        spanning_tree: draw_tree,
        circle_packing: draw_circles,
        clustering: draw_clusters,
        robust_regression: draw_fits,
        cable_network: draw_cables,
        tank_control: draw_levels,
        treatment_plant: draw_loads,
    }
    for example, draw in drawings.items():
        figure = Figure(figsize=(4.2, 4.4), layout="constrained")
        draw(figure.add_subplot(aspect="equal", xticks=[], yticks=[]), example.main(time_limit))
        figure.savefig(Path(folder, f"{example.__name__}.png"), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])

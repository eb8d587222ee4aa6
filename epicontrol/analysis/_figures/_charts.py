"""Draw the bifurcation diagram, the sensitivities and contours of R0, and the effective reproduction number."""

from collections.abc import Callable, Mapping
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, NullLocator
from scipy.interpolate import RegularGridInterpolator

from epicontrol._drawing import BASELINE, Labels, Sheet, legend, panels, style
from epicontrol._numerics import Array
from epicontrol._problem import Problem

_GRID = 11  # R0 is worked out at this many values on each axis of the contour.
_FINE = 61  # It is interpolated to this many for drawing.
_LOOKS = {"stable": style(0), "unstable": style(1), "non-hyperbolic": style(2)}


def bifurcation_diagram(problem: Problem, traced: Any) -> Sheet:
    figure, (panel,) = panels(1)
    entries = {}
    for branch in traced.branches:
        for stability, segments in groupby(pairwise(branch), key=lambda pair: pair[1].stability):
            pairs = list(segments)
            values, infected, _ = zip(pairs[0][0], *(end for _, end in pairs), strict=True)
            entries[stability] = panel.plot(values, infected, **_LOOKS[stability])[0]
    free = traced.branches[0]
    if traced.threshold is not None and free[0].value <= traced.threshold <= free[-1].value:
        entries["R0 = 1"] = panel.plot(traced.threshold, 0, "o", color="black", markersize=4)[0]
    panel.xaxis.label.set(**Labels(problem).of(traced.parameter))
    quantity = " + ".join(problem.infected) if len(problem.infected) <= 4 else "infected"
    panel.set_ylabel(f"{quantity} at equilibrium", fontsize=9, parse_math=False)
    panel.set_title(f"{traced.direction} bifurcation" if traced.direction else "", fontsize=9)
    if entries:
        legend(figure, ((line, label) for label, line in entries.items()))
    return figure


def sensitivity_bars(problem: Problem, indices: Mapping[str, float]) -> Sheet:
    figure, (panel,) = panels(1)
    figure.set_figheight(0.9 + 0.2 * len(indices))
    labels = Labels(problem)
    reach = 1.1 * max(map(abs, indices.values()))
    colours = [style(1 if index > 0 else 0)["color"] for index in indices.values()]
    panel.barh(range(len(indices)), list(indices.values()), height=0.65, color=colours)
    for row, (name, index) in enumerate(indices.items()):
        label = labels.of(name, with_unit=False)
        panel.text(
            -np.sign(index) * reach / 40,
            row,
            label.pop("text"),
            ha="right" if index > 0 else "left",
            va="center",
            **label,
        )
    panel.axvline(0, color="black", linewidth=0.6)
    panel.set(xlim=(-reach, reach), ylim=(len(indices) - 0.4, -0.6))
    panel.yaxis.set_major_locator(NullLocator())
    panel.set_xlabel("sensitivity index of $R_0$", fontsize=9)
    return figure


def contour(
    problem: Problem,
    spans: Mapping[str, tuple[float, float]],
    present: list[float],
    r0: Callable[[float, float], float],
) -> Sheet:
    """Draw the contours of R0 over the two `spans`, and mark the `present` values."""
    figure, (panel,) = panels(1)
    across, up = _crowded_axes(spans, _GRID)
    table = np.array([[r0(one, other) for one in across.tolist()] for other in up.tolist()])
    if np.isfinite(table).all():
        angles = (np.linspace(0, 1, _GRID),) * 2
        fine_angles = tuple(np.mgrid[0 : 1 : _FINE * 1j, 0 : 1 : _FINE * 1j])
        smooth = RegularGridInterpolator(angles, table, "cubic")(fine_angles)
        across, up = _crowded_axes(spans, _FINE)
        table = smooth.clip(table.min(), table.max())
    entries = [(panel.plot(*present, "o", color="black", markersize=4, clip_on=False)[0], "present values")]
    if np.isfinite(table).any() and np.nanmin(table) < np.nanmax(table):
        low, high = np.nanmin(table), np.nanmax(table)
        levels = np.setdiff1d(np.round(MaxNLocator(8).tick_values(low, np.nanpercentile(table, 97)), 12), [0, 1])
        panel.clabel(panel.contour(across, up, table, levels, colors="0.4", linewidths=0.8), fontsize=8, fmt="%g")
        if low < 1:
            panel.contourf(across, up, table, [-1, 1], colors="#CFE3F1", zorder=0.1)
            entries.append((panel.plot([], color="#CFE3F1", linewidth=8)[0], "R0 < 1"))
        if low < 1 < high:
            panel.contour(across, up, table, [1], colors=style(1)["color"], linewidths=2)
            entries.append((panel.plot([], color=style(1)["color"], linewidth=2)[0], "R0 = 1"))
    for axis, name in zip((panel.xaxis, panel.yaxis), spans, strict=True):
        axis.label.set(**Labels(problem).of(name))
    panel.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    panel.grid(visible=False)
    legend(figure, entries)
    return figure


def _crowded_axes(spans: Mapping[str, tuple[float, float]], count: int) -> list[Array]:
    """Return `count` points in each span. They crowd towards the ends, where R0 may fall to 0 like a root."""
    fractions = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return [low + (high - low) * fractions for low, high in spans.values()]


def effective(problem: Problem, curves: Mapping[str, tuple[Array, Array]]) -> Sheet:
    figure, (panel,) = panels(1)
    entries = [
        (panel.plot(*curve, **look)[0], label)
        for (label, curve), look in zip(curves.items(), (style(0), BASELINE), strict=False)
    ]
    panel.axhline(1, color="black", linewidth=0.6)
    panel.set_ylabel("$R_t$", fontsize=10)
    panel.set_ylim(bottom=0)
    Labels(problem).titled(panel, "")
    legend(figure, entries)
    return figure

"""Draw the figures of a scan."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from compare._studies._sampled import Sampled
from compare._studies._sampling import FRACTIONS
from epicontrol._display import mean_bounds, wholes
from epicontrol._drawing import Labels, Sheet, legend, panels, show_bounds, style
from epicontrol._numerics import Array
from epicontrol._problem import spec_of
from epicontrol._simulation import by_name

_TITLES = {"objective": "objective", "burden": "burden", "cost": "cost", "r0": "R0"}
_SHADES = colormaps["cividis"]  # Its lightness rises evenly, so it survives printing in grey.
_MOST_CURVES = 40
_MOST_LABELS = 7


def _is_logarithmic(values: list[float]) -> bool:
    return (
        len(values) > 2
        and min(values) > 0
        and max(values) > 8 * min(values)
        and bool(np.allclose(np.diff(np.log(values), 2), 0))
    )


def _grid(result: Sampled, key: str) -> Array:
    """Return one output of the samples in the shape of the grid, with NaN where it is missing."""
    table = np.full(result._design["samples"], np.nan)
    for sample in result.samples:
        table[sample.index] = getattr(sample, key)
    return table.reshape([len(values) for values in result._design["vary"].values()])


def _colour_bar(result: Sampled, figure: Sheet, axes: list[Axes]) -> ScalarMappable:
    """Draw the colour bar of the first varied name, and return its scale."""
    name, values = next(iter(result._design["vary"].items()))
    norm = LogNorm if _is_logarithmic(values) else Normalize
    scale = ScalarMappable(norm(min(values), max(values)), _SHADES)
    bar = figure.colorbar(scale, ax=axes, aspect=30)
    bar.ax.yaxis.label.set(**Labels(result.problem).of(name))
    bar.ax.tick_params(labelsize=8)
    return scale


def outputs(result: Sampled) -> Sheet:
    grids = {title: _grid(result, key) for key, title in _TITLES.items()}
    tables = {title: table for title, table in grids.items() if np.isfinite(table).any()}
    figure, axes = panels(len(tables), height=2.5)
    labels = Labels(result.problem)
    vary = result._design["vary"]
    for panel, (title, table) in zip(axes, tables.items(), strict=True):
        if len(vary) == 1:
            panel.plot(*vary.values(), table, marker="o", markersize=3, **style(0))
            panel.set_ylabel(title, fontsize=9)
        else:
            panel.grid(visible=False)
            mesh = panel.pcolormesh(*map(_cell_edges, vary.values()), table.T, cmap=_SHADES)
            figure.colorbar(mesh, ax=panel).ax.tick_params(labelsize=8)
            panel.set_title(title, fontsize=9)
        directions = [(panel.xaxis, panel.set_xscale), (panel.yaxis, panel.set_yscale)]
        for (name, values), (axis, set_scale) in zip(vary.items(), directions, strict=False):
            axis.label.set(**labels.of(name))
            if _is_logarithmic(values):
                set_scale("log")
    return figure


def _cell_edges(values: list[float]) -> Array:
    if _is_logarithmic(values):
        return np.exp(_cell_edges(np.log(values).tolist()))
    if len(values) > 1:
        padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
    else:
        padded = values[0] + np.array([-1, 0, 1])
    return np.asarray((padded[1:] + padded[:-1]) / 2)


def controls(result: Sampled) -> Sheet:
    problem = result.problem
    solved = result._solved()
    controls = wholes(spec_of(problem), problem.controls, summed=False)
    figure, axes = panels(len(controls))
    labels = Labels(problem)
    scale = _colour_bar(result, figure, axes)
    start = problem.horizon[0]
    shown = [solved[index] for index in np.unique(np.linspace(0, len(solved) - 1, _MOST_CURVES).astype(int))]
    for panel, whole in zip(axes, controls, strict=True):
        for sample in shown:
            time = start + FRACTIONS * ((sample.end_time or start) - start)
            panel.plot(
                time,
                whole.of(by_name(problem.controls, sample.controls)),
                color=scale.to_rgba(np.array([*sample.values.values()]))[0],
                linewidth=1.1,
            )
        labels.of_whole(panel, whole)
        show_bounds(panel, mean_bounds(problem, whole))
    return figure


def tradeoff(result: Sampled) -> Sheet:
    figure, (panel,) = panels(1)
    scale = _colour_bar(result, figure, [panel])
    vary = result._design["vary"]
    first = next(iter(vary.values()))
    # The cost is at the problem's own weights, since a scanned weight must not also move the axis.
    costs = _grid(result, "base_cost").reshape(len(first), -1)
    burdens = _grid(result, "burden").reshape(len(first), -1)
    lines = panel.plot(costs, burdens, color="0.6", linewidth=1, zorder=1)
    if len(vary) == 2:  # There is a line for each value of the second name.
        name, values = list(vary.items())[1]
        shown = np.unique(np.linspace(0, len(lines) - 1, _MOST_LABELS).round().astype(int)).tolist()
        for rank, index in enumerate(shown):
            lines[index].set(**style(rank) | {"linewidth": 1.2})
        legend(figure, ((lines[index], f"{name} = {values[index]:.4g}") for index in shown))
    panel.scatter(
        costs.ravel(),
        burdens.ravel(),
        c=scale.to_rgba(np.repeat(first, costs.shape[1])),
        s=26,
        edgecolors="0.2",
        linewidths=0.4,
    )
    reweighted = any(sample.cost != sample.base_cost for sample in result.samples)
    panel.set_xlabel("cost, at the problem's own weights" if reweighted else "cost", fontsize=9)
    panel.set_ylabel("burden", fontsize=9)
    return figure

"""Draw the data against the fit, the residuals, and the profile likelihoods."""

from collections.abc import Mapping
from itertools import islice

import numpy as np
from scipy.interpolate import PchipInterpolator

from compare._fit._findings import Estimate, Series
from epicontrol import Problem
from epicontrol._drawing import BASELINE, Labels, Sheet, legend, panels, style
from epicontrol._numerics import Array
from epicontrol._problem import spec_of

_MOST_PANELS = 24
_USUAL = 1.96  # Of 100 normal residuals, 95 are smaller than this.


def data(problem: Problem, series: Mapping[str, Series], bands: Mapping[str, Array]) -> Sheet:
    figure, axes = panels(min(len(series), _MOST_PANELS))
    labels = Labels(problem)
    fit = spec_of(problem).annotations.fit
    for panel, (name, column) in zip(axes, series.items(), strict=False):
        shade = [panel.fill_between(column.time, *bands[name], color="#CFE3F1", linewidth=0)] if bands else []
        (line,) = panel.plot(*column.curve, **style(0))
        (dots,) = panel.plot(column.time, column.seen, "o", color="black", markersize=_dot_size(column), clip_on=False)
        labels.titled(panel, name)
        if fit and fit.observed[name].cumulative:
            panel.set_ylabel("rise since the row before", fontsize=9)
    legend(figure, zip([dots, line, *shade], ("data", "fit", "95% band"), strict=False))
    return figure


def residuals(problem: Problem, series: Mapping[str, Series]) -> Sheet:
    figure, axes = panels(min(len(series), _MOST_PANELS))
    labels = Labels(problem)
    colour = style(0)["color"]
    for panel, (name, column) in zip(axes, series.items(), strict=False):
        panel.axhline(0, color="black", linewidth=0.6)
        for level in (-_USUAL, _USUAL):
            panel.axhline(level, **BASELINE)
        panel.plot(column.time, column.residuals, "o", color=colour, markersize=_dot_size(column), clip_on=False)
        panel.set_ylabel("residual", fontsize=9)
        labels.titled(panel, name)
    return figure


def _dot_size(series: Series) -> float:
    return 3.5 if len(series.time) < 60 else 2


def profiles(problem: Problem, estimates: Mapping[str, Estimate], noise: Mapping[str, Estimate]) -> Sheet:
    labels = Labels(problem)
    named = [(labels.of(name), estimate) for name, estimate in islice(estimates.items(), _MOST_PANELS)]
    for name, estimate in islice(noise.items(), _MOST_PANELS):
        named.append(({"text": f"noise {name}", "fontsize": 10}, estimate))
    profiled = [(label, estimate) for label, estimate in named if estimate._profile]
    figure, axes = panels(len(profiled))
    for panel, (label, estimate) in zip(axes, profiled, strict=True):
        branches = [np.array(points).T for points in (estimate._profile, *estimate._other_branches)]
        values = np.concatenate([branch[0] for branch in branches])
        logarithmic = values.min() > 0 and values.max() > 50 * values.min()
        for branch in branches:
            panel.plot(*_smooth(branch[0], branch[1], logarithmic), **style(0))
            (computed,) = panel.plot(*branch, "o", color=style(0)["color"], markersize=3)
        limit = panel.axhline(estimate._threshold, **BASELINE)
        (dot,) = panel.plot(estimate.value, 0, "o", color="black", markersize=4, clip_on=False)
        panel.xaxis.label.set(**label)
        panel.set_ylim(0, 1.25 * estimate._threshold)
        panel.set_ylabel("rise of -log L", fontsize=9)
        if logarithmic:
            panel.set_xscale("log")
        else:
            panel.locator_params(axis="x", nbins=4)
    legend(figure, [(computed, "computed profile"), (dot, "estimate"), (limit, "95% limit")])
    return figure


def _smooth(values: Array, rises: Array, logarithmic: bool) -> tuple[Array, Array]:
    """Join the points of one branch. The signed root of the rise above its lowest point is nearly a straight line."""
    along, first = np.unique(np.log(values) if logarithmic else values, return_index=True)
    if len(along) < 2:
        return values, rises
    roots = np.sign(values - values[rises.argmin()]) * np.sqrt(rises - rises.min())
    fine = np.linspace(along[0], along[-1], 200)
    fine_values = np.exp(fine) if logarithmic else fine
    return fine_values, PchipInterpolator(along, roots[first])(fine) ** 2 + rises.min()

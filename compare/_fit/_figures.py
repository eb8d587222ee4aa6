"""The data against the fit, the residuals and the profiles."""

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
_USUAL = 1.96  # 95 in 100 normal residuals are smaller.


def data(problem: Problem, series: Mapping[str, Series], bands: Mapping[str, Array]) -> Sheet:
    figure, axes = panels(min(len(series), _MOST_PANELS))
    labels, fit = Labels(problem), spec_of(problem).annotations.fit
    for panel, (name, each) in zip(axes, series.items(), strict=False):
        shade = [panel.fill_between(each.time, *bands[name], color="#CFE3F1", linewidth=0)] if bands else []
        (line,) = panel.plot(*each.curve, **style(0))
        (dots,) = panel.plot(each.time, each.seen, "o", color="black", markersize=_dot(each), clip_on=False)
        labels.titled(panel, name)
        if fit and fit.observed[name].cumulative:
            panel.set_ylabel("rise since the row before", fontsize=9)
    legend(figure, zip([dots, line, *shade], ("data", "fit", "95% band"), strict=False))
    return figure


def residuals(problem: Problem, series: Mapping[str, Series]) -> Sheet:
    figure, axes = panels(min(len(series), _MOST_PANELS))
    labels = Labels(problem)
    for panel, (name, each) in zip(axes, series.items(), strict=False):
        panel.axhline(0, color="black", linewidth=0.6)
        for level in (-_USUAL, _USUAL):
            panel.axhline(level, **BASELINE)
        panel.plot(each.time, each.residuals, "o", color=style(0)["color"], markersize=_dot(each), clip_on=False)
        panel.set_ylabel("residual", fontsize=9)
        labels.titled(panel, name)
    return figure


def _dot(series: Series) -> float:
    return 3.5 if len(series.time) < 60 else 2


def profiles(problem: Problem, estimates: Mapping[str, Estimate], noise: Mapping[str, Estimate]) -> Sheet:
    labels = Labels(problem)
    named = [(labels.of(name), each) for name, each in islice(estimates.items(), _MOST_PANELS)]
    named += [({"text": f"noise {name}", "fontsize": 10}, each) for name, each in islice(noise.items(), _MOST_PANELS)]
    named = [(label, each) for label, each in named if each._profile]
    figure, axes = panels(len(named))
    for panel, (label, each) in zip(axes, named, strict=True):
        branches = [np.array(points).T for points in (each._profile, *each._other_branches)]
        values = np.concatenate([branch[0] for branch in branches])
        wide = values.min() > 0 and values.max() > 50 * values.min()
        for branch in branches:
            panel.plot(*_smooth(branch[0], branch[1], wide), **style(0))
            (computed,) = panel.plot(*branch, "o", color=style(0)["color"], markersize=3)
        limit = panel.axhline(each._threshold, **BASELINE)
        (dot,) = panel.plot(each.value, 0, "o", color="black", markersize=4, clip_on=False)
        panel.xaxis.label.set(**label)
        panel.set_ylim(0, 1.25 * each._threshold)
        panel.set_ylabel("rise of -log L", fontsize=9)
        panel.set_xscale("log") if wide else panel.locator_params(axis="x", nbins=4)
    legend(figure, [(computed, "computed profile"), (dot, "estimate"), (limit, "95% limit")])
    return figure


def _smooth(values: Array, rises: Array, logarithmic: bool) -> tuple[Array, Array]:
    """Join the points of one branch. The signed root of the rise above its lowest point is nearly a straight line."""
    along, first = np.unique(np.log(values) if logarithmic else values, return_index=True)
    if len(along) < 2:
        return values, rises
    roots = np.sign(values - values[rises.argmin()]) * np.sqrt(rises - rises.min())
    fine = np.linspace(along[0], along[-1], 200)
    return np.exp(fine) if logarithmic else fine, PchipInterpolator(along, roots[first])(fine) ** 2 + rises.min()

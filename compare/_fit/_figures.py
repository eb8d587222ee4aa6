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
from indirect._fit import ROOT

_MOST_PANELS = 24


def data(problem: Problem, series: Mapping[str, Series], bands: Mapping[str, Array]) -> Sheet:
    figure, axes = panels(min(len(series), _MOST_PANELS))
    labels, fit = Labels(problem), spec_of(problem).fit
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
        for level in (-ROOT, ROOT):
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
    named += [({"text": f"noise {name}", "fontsize": 10}, each) for name, each in noise.items()]
    named = [(label, each) for label, each in named if each._profile]
    figure, axes = panels(len(named))
    for panel, (label, each) in zip(axes, named, strict=True):
        values, rises = np.array(each._profile).T
        wide = values[0] > 0 and values[-1] > 50 * values[0]
        (line,) = panel.plot(*_smooth(values, rises, each.value, wide), **style(0))
        limit = panel.axhline(ROOT**2 / 2, **BASELINE)
        (dot,) = panel.plot(each.value, 0, "o", color="black", markersize=4, clip_on=False)
        panel.xaxis.label.set(**label)
        panel.set_ylim(0, 2.4)
        panel.set_ylabel("rise of -log L", fontsize=9)
        panel.set_xscale("log") if wide else panel.locator_params(axis="x", nbins=4)
    legend(figure, [(line, "profile"), (dot, "estimate"), (limit, "95% limit")])
    return figure


def _smooth(values: Array, rises: Array, best: float, logarithmic: bool) -> tuple[Array, Array]:
    """The signed root of a profile is nearly a straight line."""
    if len(values) < 2:
        return values, rises
    fine = (np.geomspace if logarithmic else np.linspace)(values[0], values[-1], 200)
    along, wanted = (np.log(values), np.log(fine)) if logarithmic else (values, fine)
    along, first = np.unique(along, return_index=True)
    return fine, PchipInterpolator(along, (np.sign(values - best) * np.sqrt(rises))[first])(wanted) ** 2

"""The bifurcation diagram."""

from itertools import groupby, pairwise

from epicontrol._display import Labels, Sheet, legend, panels, style
from epicontrol._problem import Problem
from epicontrol.analysis._bifurcation import Bifurcation

_LOOKS = {"stable": style(0), "unstable": style(1), "non-hyperbolic": style(2)}


def draw(problem: Problem, traced: Bifurcation) -> Sheet:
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
    panel.set_ylabel(
        f"{' + '.join(problem.infected) if len(problem.infected) <= 4 else 'infected'} at equilibrium",
        fontsize=9,
        parse_math=False,
    )
    panel.set_title(f"{traced.direction} bifurcation" if traced.direction else "", fontsize=9)
    if entries:
        legend(figure, ((line, label) for label, line in entries.items()))
    return figure

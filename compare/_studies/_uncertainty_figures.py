"""Draw the figures of an uncertainty study."""

from collections.abc import Mapping

from compare._studies._prcc import Correlation
from epicontrol import Problem
from epicontrol._display import mean_bounds, wholes
from epicontrol._drawing import Labels, Sheet, legend, panels, show_bounds, style
from epicontrol._numerics import Array
from epicontrol._problem import spec_of


def bands(problem: Problem, time: Array, percentiles: Mapping[str, Array], what: str) -> Sheet:
    shown = wholes(spec_of(problem), getattr(problem, what), summed=what == "states")
    figure, axes = panels(len(shown))
    labels = Labels(problem)
    for panel, whole in zip(axes, shown, strict=True):
        lowest, low, median, high, highest = percentiles[whole.name]
        outer = panel.fill_between(time, lowest, highest, color="#CFE3F1", linewidth=0)
        inner = panel.fill_between(time, low, high, color="#7FB5DA", linewidth=0)
        (line,) = panel.plot(time, median, color="black", linewidth=1.2)
        labels.of_whole(panel, whole)
        if what == "controls":
            show_bounds(panel, mean_bounds(problem, whole))
    legend(figure, [(line, "median"), (inner, "25% to 75%"), (outer, "5% to 95%")])
    return figure


def correlations(problem: Problem, prcc: Mapping[str, Mapping[str, Correlation | None]]) -> Sheet:
    tables = {output: table for output, table in prcc.items() if any(table.values())}
    names = list(next(iter(tables.values())))
    labels = Labels(problem)
    figure, axes = panels(len(tables), columns=len(tables))
    figure.set_figheight(1.2 + 0.22 * len(names))
    for panel, (output, table) in zip(axes, tables.items(), strict=True):
        for row, found in enumerate(table.values()):
            if found:
                errors = [[found.value - found.low], [found.high - found.value]]
                panel.barh(
                    row,
                    found.value,
                    xerr=errors,
                    color="#7FB5DA",
                    height=0.65,
                    error_kw={"linewidth": 0.8, "capsize": 1.5},
                )
        panel.axvline(0, color="black", linewidth=0.6)
        panel.set(xlim=(-1, 1), ylim=(len(names) - 0.4, -0.6), yticks=range(len(names)), yticklabels=[""] * len(names))
        panel.set_xlabel(f"PRCC with {output}", fontsize=9)
    texts = [labels.of(name, with_unit=False) for name in names]
    axes[0].set_yticklabels([text["text"] for text in texts], fontsize=9)
    return figure


def regret(outputs: Mapping[str, list[float]]) -> Sheet:
    figure, (panel,) = panels(1)
    if "regret_percent" in outputs:
        values = outputs["regret_percent"]
        label = "regret of the nominal plan (% of the sample's own optimum)"
    else:
        values = outputs["regret"]
        label = "regret of the nominal plan"
    panel.hist(values, bins=30, color=style(0)["color"], edgecolor="white", linewidth=0.4)
    panel.set_xlabel(label, fontsize=9)
    panel.set_ylabel("samples", fontsize=9)
    return figure

"""Draw the cost-effectiveness plane."""

from collections.abc import Sequence

from compare._studies._frontier import Strategy, name_of
from epicontrol._drawing import Sheet, legend, panels, style

_MARKS = {
    None: ("efficient", {"marker": "o", "color": style(0)["color"]}),
    "extended": ("dominated by extension", {"marker": "s", "color": "0.2", "markerfacecolor": "white"}),
    "strict": ("strictly dominated", {"marker": "x", "color": "0.2"}),
}


def draw(strategies: Sequence[Strategy], frontier: Sequence[Strategy]) -> Sheet:
    figure, (panel,) = panels(1)
    figure.set_size_inches(6.2, 4.2)
    corners = [(strategy.averted, strategy.cost) for strategy in frontier]
    # The frontier starts at no control, unless that is dominated. Then its first strategy has no ICER.
    origin = [(0.0, 0.0)] if not frontier or frontier[0].icer is not None else []
    entries = {"frontier": panel.plot(*zip(*origin, *corners, strict=True), **style(0))[0]}
    panel.plot(0, 0, marker="o", color="0.55")
    points = [("no control", 0.0, 0.0)]
    for strategy in strategies:
        if strategy.averted is not None and strategy.cost is not None:
            label, look = _MARKS[strategy.dominance]
            entries[label] = panel.plot(strategy.averted, strategy.cost, linestyle="none", **look)[0]
            points.append((name_of(strategy), strategy.averted, strategy.cost))
    efficient = {"no control", *map(name_of, frontier)}
    for name, averted, cost in points:  # The frontier is the lower edge, so its names go below and the others above.
        offset, side = ((6, -8), "left") if name in efficient else ((-5, 4), "right")
        panel.annotate(name, (averted, cost), offset, textcoords="offset points", ha=side, fontsize=8, parse_math=False)
    panel.margins(x=0.14, y=0.1)
    panel.set_xlabel("burden averted", fontsize=9)
    panel.set_ylabel("cost", fontsize=9)
    legend(figure, ((line, label) for label, line in entries.items()))
    return figure

"""The two plans, draw by draw."""

from collections.abc import Sequence

from epicontrol._drawing import Sheet, legend, panels, style


def gains(nominal: Sequence[tuple[float | None, Sequence[str]]], gained: Sequence[float]) -> Sheet:
    figure, (panel,) = panels(1)
    panel.axhline(0, color="black", linewidth=0.6)
    entries = []
    for broken, label in enumerate(("a draw", "a draw in which the nominal plan is not admissible")):
        points = [
            (value, gain) for (value, breaks), gain in zip(nominal, gained, strict=True) if bool(breaks) == broken
        ]
        if points:
            (dots,) = panel.plot(*zip(*points, strict=True), "ox"[broken], color=style(broken)["color"], markersize=4)
            entries.append((dots, label))
    panel.set_xlabel("objective under the nominal plan", fontsize=9)
    panel.set_ylabel("gain by the robust plan", fontsize=9)
    legend(figure, entries)
    return figure

"""Draw what the robust plan gains over the nominal plan in each draw."""

from collections.abc import Sequence

from epicontrol._drawing import Sheet, legend, panels, style


def gains(nominal: Sequence[tuple[float | None, Sequence[str]]], gained: Sequence[float]) -> Sheet:
    figure, (panel,) = panels(1)
    panel.axhline(0, color="black", linewidth=0.6)
    admissible: list[tuple[float | None, float]] = []
    inadmissible: list[tuple[float | None, float]] = []
    for (objective, breaks), gain in zip(nominal, gained, strict=True):
        if breaks:
            inadmissible.append((objective, gain))
        else:
            admissible.append((objective, gain))
    series = [(admissible, "o", "a draw"), (inadmissible, "x", "a draw in which the nominal plan is not admissible")]
    entries = []
    for index, (points, marker, label) in enumerate(series):
        if points:
            (dots,) = panel.plot(*zip(*points, strict=True), marker, color=style(index)["color"], markersize=4)
            entries.append((dots, label))
    panel.set_xlabel("objective under the nominal plan", fontsize=9)
    panel.set_ylabel("gain by the robust plan", fontsize=9)
    legend(figure, entries)
    return figure

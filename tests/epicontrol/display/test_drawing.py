"""The files that are drawn the quick way; and mathematics in a page."""

import io
from collections import defaultdict

import numpy as np
import pytest
from PIL import Image

from epicontrol import _drawing
from epicontrol._display import Equations, Math, Picture, html_page
from epicontrol._drawing import legend, panels, picture_files
from epicontrol._drawing._quick import flatten


def drawing():
    figure, axes = panels(3)
    for panel, top in zip(axes, (1, 12_000, 3e7), strict=True):
        (line,) = panel.plot([0, 5, 10], [0, top, top], color="red")
        panel.set_title("$5 or $6, and a long title", fontsize=9, parse_math=False)
        panel.set(xlabel="time", ylabel="$S_h$")
    legend(figure, [(line, "_a $ b $")])
    return figure


def test_ticks_lie_where_their_values_do():
    flatten(figure := drawing())
    for panel in figure.axes:
        grid, _, lettering = (patch.get_transform().transform(patch.get_path().vertices) for patch in panel.patches)
        ends = panel.transData.inverted().transform(grid).reshape(-1, 2, 2)
        level = ends[np.isclose(ends[:, 0, 1], ends[:, 1, 1]), 0, 1]
        low, high = panel.get_ylim()
        assert level == pytest.approx([tick for tick in panel.get_yticks() if low <= tick <= high], abs=1e-9 * high)
        assert len(level) > 2 and (lettering[:, 1] < figure.bbox.height).all()


def test_files_are_whole_and_repeatable():
    files, again = (picture_files([Picture("a", "", drawing)], ("png", "pdf", "svg")) for _ in range(2))
    png = Image.open(io.BytesIO(files["a.png"]))
    pixels = np.asarray(png)
    assert files == again and png.size[0] == 1400 and png.info["dpi"] == pytest.approx((200, 200), abs=0.1)
    assert all((edge == 255).all() for edge in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]))
    assert (pixels == (255, 0, 0)).all(axis=2).sum() > 1000 and b"Type3" not in files["a.pdf"]


def test_mathematics_cannot_open_a_tag():
    math = Math.of('"<b>', r"x <b> \mathrm{<img>} \le \alpha")
    page = html_page("", [Equations([(math, "=", math)])], bytes)
    assert "<b>" not in page and "<img" not in page and "α" in page and "&amp;#" not in page


@pytest.mark.parametrize("command", ["run", "report", "scan --vary B1=1:2:2 --jobs 1 --confirm 0"])
def test_results_are_printed_before_figures_are_drawn(cli, capsys, monkeypatch, command):
    printed = []
    monkeypatch.setattr(
        _drawing, "picture_files", lambda *_: printed.append(capsys.readouterr().out) or defaultdict(bytes)
    )
    done = cli(*command.split(), "sir", "--only", "u1", "--methods", "sweep", "--out", "out")
    assert done.status == 0 and "objective" in printed[0] and "objective" not in done.out

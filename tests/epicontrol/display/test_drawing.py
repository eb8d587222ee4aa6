"""These tests cover the files of figures, and mathematics in a page."""

import io
from collections import defaultdict

import numpy as np
import pytest
from PIL import Image

from epicontrol import _drawing, analyze, catalog
from epicontrol._display import EquationBlock, Math, Picture, html_page
from epicontrol._drawing import legend, panels, picture_files


def drawing():
    figure, axes = panels(3)
    for panel, top in zip(axes, (1, 12_000, 3e7), strict=True):
        (line,) = panel.plot([0, 5, 10], [0, top, top], color="red")
        panel.set_title("$5 or $6, and a long title", fontsize=9, parse_math=False)
        panel.set(xlabel="time", ylabel="$S_h$")
    legend(figure, [(line, "_a $ b $")])
    return figure


@pytest.mark.parametrize("draw", [drawing, lambda: analyze(catalog.sir()).plot("flows")])
def test_the_text_of_a_pdf_can_be_selected(draw):
    """A reader needs an embedded font, with its map back to Unicode. Text that is drawn as outlines has neither."""
    pdf = picture_files([Picture("a", "", draw)], ["pdf"])["a.pdf"]
    assert b"/FontFile2" in pdf and b"/ToUnicode" in pdf


def test_files_are_whole_and_repeatable():
    files, again = (picture_files([Picture("a", "", drawing)], ("png", "pdf", "svg")) for _ in range(2))
    png = Image.open(io.BytesIO(files["a.png"]))
    pixels = np.asarray(png.convert("RGB"))
    assert files == again and png.size[0] == 1400 and png.info["dpi"] == pytest.approx((200, 200), abs=0.1)
    assert all((edge == 255).all() for edge in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]))
    assert (pixels == (255, 0, 0)).all(axis=2).sum() > 1000 and b"Type3" not in files["a.pdf"]


def test_mathematics_cannot_open_a_tag():
    math = Math.of('"<b>', r"x <b> \mathrm{<img>} \le \alpha")
    page = html_page("", [EquationBlock([(math, "=", math)])], bytes)
    assert "<b>" not in page and "<img" not in page and "α" in page and "&amp;#" not in page


@pytest.mark.parametrize("command", ["run", "report", "scan --vary B1=1:2:2 --jobs 1 --confirm 0"])
def test_results_are_printed_before_figures_are_drawn(cli, capsys, monkeypatch, command):
    printed = []
    monkeypatch.setattr(
        _drawing, "picture_files", lambda *_: printed.append(capsys.readouterr().out) or defaultdict(bytes)
    )
    done = cli(*command.split(), "sir", "--only", "u1", "--methods", "sweep", "--out", "out")
    assert done.status == 0 and "objective" in printed[0] and "objective" not in done.out

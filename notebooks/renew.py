"""Run the notebooks and store their outputs, small: `python notebooks/renew.py [NAME.ipynb ...]`."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

COLOURS = 32  # Line drawings need no more, and take a quarter of the space.


def smaller(png: str) -> str:
    picture, packed = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    picture.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(packed, "png", optimize=True)
    return base64.b64encode(packed.getvalue()).decode("ascii")


for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False).execute(cwd=folder)
    for data in (output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())):
        if "<math" in data.get("text/html", ""):  # Typeset mathematics is large, and viewers strip it; the text stays.
            del data["text/html"]
        if "image/png" in data:
            data["image/png"] = smaller(data["image/png"])
    nbformat.write(notebook, path)

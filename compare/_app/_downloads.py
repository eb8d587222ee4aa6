"""Send files for the browser to save."""

import base64
import io
import uuid
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import streamlit as st

from compare._studies import Study
from compare._verdict import Comparison


def download(name: str, content: bytes) -> None:
    """Send a file in the run that its button started, which has seen all that was typed.

    Streamlit's own download button serves what the run before had. `name` is a slug, so it is safe in a script.
    """
    data = base64.b64encode(content).decode()
    click = uuid.uuid4().hex  # The script remembers this, so that one click sends the file once.
    st.html(
        f"""<script>if (window.lastClick !== "{click}") {{
            window.lastClick = "{click}";
            const link = document.createElement("a");
            link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob("{data}"), c => c.charCodeAt(0))]));
            link.download = "{name}";
            link.click();
        }}</script>""",
        unsafe_allow_javascript=True,
    )


def zipped(result: Comparison | Study) -> bytes:
    """Return a zip archive of the folder that --out writes."""
    data = io.BytesIO()
    with TemporaryDirectory() as folder, zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        result.save(folder)
        for path in sorted(Path(folder).rglob("*")):
            archive.write(path, path.relative_to(folder))
    return data.getvalue()

"""Fill the templates of the HTML page and the LaTeX document. The values must have been escaped already."""

from importlib import resources
from typing import Any

import jinja2


def render(name: str, **values: Any) -> str:
    source = resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    delimiters: dict[str, Any] = {"block_start_string": "<%", "block_end_string": "%>", "comment_start_string": "<#"}
    return str(jinja2.Template(source, keep_trailing_newline=True, **delimiters).render(values))

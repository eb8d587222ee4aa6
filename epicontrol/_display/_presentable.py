"""Every result shows itself through its blocks and its data. Each renderer loads when it is first needed."""

from abc import ABC, abstractmethod
from typing import Any

from epicontrol._display._blocks import Block, Picture, strict

Json = dict[str, Any]  # This is an object as `json` writes and reads it.
JSON_FORMAT = 1


class Presentable(ABC):
    """Such a result shows itself in a terminal, a notebook, LaTeX and JSON."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    @abstractmethod
    def _data(self) -> Json: ...

    def to_dict(self) -> Json:
        """Return the data that `--json` prints."""
        return dict(strict({"format": JSON_FORMAT} | self._data()))

    def to_latex(self) -> str:
        """Return a document for pdflatex, without the figures."""
        from epicontrol._display._latex import latex_document

        return latex_document([block for block in self._blocks() if not isinstance(block, Picture)])

    def __repr__(self) -> str:
        from epicontrol._display._text import as_text

        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        from epicontrol._display._html import html_fragment

        return html_fragment([block for block in self._blocks() if not isinstance(block, Picture)])

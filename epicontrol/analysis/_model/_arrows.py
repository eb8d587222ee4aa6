"""An arrow is a flow as a diagram shows it."""

from typing import NamedTuple

from epicontrol._display import Math


class Arrow(NamedTuple):
    source: str | None
    target: str | None
    rate: Math
    controlled: bool

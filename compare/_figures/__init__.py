"""Figures fit for a thesis: labelled, with units, and readable in greyscale."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazily(function: str, *arguments: Any) -> Callable[[], Any]:
    """A call of "module.function" in this package. Matplotlib loads only if the figure is wanted."""
    module, _, name = function.partition(".")
    return lambda: getattr(import_module(f"{__name__}.{module}"), name)(*arguments)

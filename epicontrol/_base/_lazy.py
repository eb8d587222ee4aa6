"""Export names lazily, so that their heavy libraries load on first use."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_attributes(package: str, **exports: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for the package.

    Each keyword is a submodule. Its value lists the names that it supplies, or is its own name to export it whole.
    """
    homes = {name: module for module, names in exports.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return find
